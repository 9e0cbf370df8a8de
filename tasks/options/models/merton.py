"""Merton's jump diffusion, on one asset."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from tasks import kernels
from tasks.arrays import Array
from tasks.options.models.laws import JumpDiffusion
from tasks.options.models.model import Model
from tasks.options.models.step_law import StepLaw, over
from tasks.options.schedule import Steps
from tasks.sampling import bridged

_LARGEST_DRAW = 7  # a normal made of 32 bits stays below it


@dataclass(frozen=True)
class Merton(JumpDiffusion, Model):
    """Given the number of jumps a step is normal, so it takes two draws: the move and the count."""

    has_volatility: ClassVar[bool] = True

    @property
    def draws(self) -> int:
        return 2

    def advance(self, start: Array, draws: Array, steps: Steps, states: Array) -> None:
        counts = self.jumps(draws, steps.lengths)
        means, variances = (each[:, None].astype(draws.dtype) for each in self.diffusion(steps.lengths, steps.starts))
        deviations = np.sqrt(variances + self.jump_volatility**2 * counts)
        moves = (deviations * draws[:, 0] + self.jump_mean * counts)[:, None]
        kernels.paths.diffuse(start, moves, means, np.ones_like(means), states)

    def jumps(self, draws: Array, lengths: Array) -> Array:
        """[steps, paths]: the number of jumps in each step."""
        counts = np.empty_like(draws[:, 1], order="C")
        for step, length in enumerate(lengths):
            kernels.paths.jump_counts(draws[step, 1], *_poisson_cuts(self.jump_rate * length), counts[step])
        return counts

    def joined(self, draws: Array, steps: Steps, firsts: Array) -> Array:
        """With the very same jumps and moves."""
        whole, counts = super().joined(draws, steps, firsts), self.jumps(draws, steps.lengths)
        variances = self.diffusion(steps.lengths, steps.starts)[1][:, None] + self.jump_volatility**2 * counts + 1e-300
        moves, totals, numbers, lengths = (
            np.add.reduceat(each, firsts)
            for each in (np.sqrt(variances) * draws[:, 0], variances, counts, steps.lengths)
        )
        whole[:, 0] = moves / np.sqrt(totals)
        for step, number in enumerate(numbers.astype(int)):
            tails = np.append(1, scipy.special.pdtrc(np.arange(number.max() + 1), self.jump_rate * lengths[step]))
            whole[step, 1] = -scipy.special.ndtri((tails[:-1] + tails[1:]) / 2)[number]
        return whole

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        return np.stack([bridged(draws[:, 0], lengths), draws[:, 1]], axis=1)

    @property
    def jump_diffusion(self) -> JumpDiffusion | None:
        return self.curved_jump_diffusion if self.is_constant else None

    @property
    def curved_jump_diffusion(self) -> JumpDiffusion | None:
        return None if self.pays_cash else self

    def has_density(self, name: str) -> bool:
        return self.volatility > 0 and not self.pays_cash and not self.curves.volatilities

    def step_law(self, start: Array, draws: Array, lengths: Array, states: Array) -> StepLaw:
        jumps = self.jumps(draws, lengths.ravel())[:, None]
        variances = self.volatility**2 * lengths + self.jump_volatility**2 * jumps
        score = over(jumps[-1, 0], lengths[-1, 0]) - self.jump_rate
        return StepLaw(draws, lengths, variances, self.volatility, self.drift, score)


@functools.lru_cache(maxsize=1024)
def _poisson_cuts(expected: float) -> tuple[int, Array]:
    counts = np.arange(int(expected + 8 * math.sqrt(expected) + 10))
    cuts = -scipy.special.ndtri(scipy.special.pdtrc(counts, expected))
    return int((cuts < -_LARGEST_DRAW).sum()), cuts[np.abs(cuts) <= _LARGEST_DRAW]
