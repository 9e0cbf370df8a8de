"""Geometric Brownian motion, on any number of assets."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.models.laws import JumpDiffusion, Lognormal
from tasks.options.models.model import Model
from tasks.options.models.step_law import StepLaw, over
from tasks.options.schedule import Steps
from tasks.sampling import bridged

_SINGULAR = 1e-8  # an eigenvalue of the correlations below which their inverse is mostly rounding


@dataclass(frozen=True)
class Gbm(Lognormal, Model):
    @property
    def draws(self) -> int:
        return len(self.spots)

    def advance(self, start: Array, draws: Array, steps: Steps, states: Array) -> None:
        drifts = np.outer(steps.lengths, self.drifts).astype(draws.dtype)
        scales = np.outer(np.sqrt(steps.lengths), self.volatilities).astype(draws.dtype)
        kernels.paths.diffuse(start, self.correlate(draws), drifts, scales, states)

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        return self.turned(bridged(draws, lengths))

    @property
    def has_like_assets(self) -> bool:
        pairs = self.correlations[np.triu_indices(self.draws, 1)]
        return self.draws > 1 and bool(np.ptp(pairs) == np.ptp(self.volatilities) == np.ptp(self.yields) == 0)

    @property
    def is_exchangeable(self) -> bool:
        return self.has_like_assets

    @property
    def lognormal(self) -> Lognormal:
        return self

    @property
    def jump_diffusion(self) -> JumpDiffusion | None:
        return self.alone(0) if self.draws == 1 else None

    def lacks_derivative(self, name: str) -> None:
        return None

    def has_density(self, name: str) -> bool:
        return bool(min(self.volatilities) > 0 and np.linalg.eigvalsh(self.correlations)[0] > _SINGULAR)

    def step_law(self, start: Array, draws: Array, lengths: Array, states: Array) -> StepLaw:
        return _Law(self, draws, lengths)

    def moved(self, name: str, change: float) -> Self:
        return super().moved("volatilities" if name == "volatility" else name, change)


class _Law(StepLaw):
    """A parameter moves for all assets by the same amount."""

    def __init__(self, model: Lognormal, draws: Array, lengths: Array) -> None:
        self._model, self._volatilities = model, np.array(model.volatilities)[:, None]
        super().__init__(draws, lengths, self._volatilities**2 * lengths, model.volatilities[0])

    @functools.cached_property
    def _shocks(self) -> Array:
        return self._model.correlate(self.draws)

    @functools.cached_property
    def pulls(self) -> Array:
        model = self._model
        whitened = self._shocks if model.is_independent else np.linalg.inv(model.correlations) @ self._shocks
        return whitened * over(1, self._volatilities * np.sqrt(self.lengths))

    def precision(self, direction: Array, shares: Array) -> float:
        yearly = direction @ np.linalg.solve(self._model.covariance(1.0), direction)
        return float(yearly * (shares**2 @ over(1, self.lengths[: len(shares), 0, 0])))

    @functools.cached_property
    def volatility_slopes(self) -> Array:
        return np.sqrt(self.lengths) * self._shocks - self._volatilities * self.lengths

    @property
    def volatility_spread(self) -> Array:
        return (self.lengths[:, 0] > 0) * (1 / self._volatilities).sum()

    @property
    def time_slopes(self) -> Array:
        return self._model.drifts[:, None] + self._volatilities * self._shocks[-1] / (2 * np.sqrt(self.lengths[-1]))

    @property
    def time_spread(self) -> float:
        return float(len(self._volatilities) / (2 * self.lengths[-1, 0, 0]))
