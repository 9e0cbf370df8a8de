"""Models of which only the steps are known. Pilot paths, on numbers that never change, teach them their scales.

No lesson can bias a price. A wrong one only makes a fit worse, and the bounds then show that.
"""

import abc
import itertools
import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from tasks.arrays import Array, power_of_two
from tasks.options.models.model import Factor, Model
from tasks.options.schedule import Steps
from tasks.sampling import Block
from tasks.streams import Stream

_PATHS = 4096  # a volatility is then known to about 1%
_OUTLIERS = 0.002  # the share at each end that is pulled in, so that a few wild paths do not set the scale
_NEAR_ZERO = 1e-3  # a factor that is negative on a smaller share of its steps is a variance, roughly simulated
_SKEWED = 0.02  # and its root is taken if its mean lies this many deviations above its median
_ALIKE = 1e-4  # of the largest response: those to the draws agree this well in single precision


@dataclass(frozen=True)
class Lessons:
    covariance: tuple[tuple[float, ...], ...]
    rooted: tuple[bool, ...]
    alike: bool


@dataclass(frozen=True)
class Piloted(Model):
    is_known: ClassVar[bool] = False
    learnt: Lessons | None = field(default=None, kw_only=True)

    @property
    @abc.abstractmethod
    def todays_factors(self) -> tuple[float, ...]: ...

    @property
    def factors(self) -> tuple[Factor, ...]:
        today = self.todays_factors
        rooted = self.learnt.rooted if self.learnt else [False] * len(today)
        names = ["factor"] if len(today) == 1 else [f"factor {index + 1}" for index in range(len(today))]
        return tuple(itertools.starmap(Factor, zip(names, today, rooted, strict=True)))

    def covariance(self, maturity: float) -> Array:
        """Before the pilot it is 0, which does for the checks of a spec."""
        return np.array(self.learnt.covariance) if self.learnt else np.zeros((len(self.spots), len(self.spots)))

    @property
    def has_like_assets(self) -> bool:
        return bool(self.learnt and self.learnt.alike)

    def today(self, paths: int) -> Array:
        return np.repeat(np.array([*np.log(self.spots), *self.todays_factors])[:, None], paths, axis=1)

    def stepped(self, state: Array, draws: Array, time: float, length: float) -> Array:
        """One step, from state[rows, paths] and draws[draws, paths]."""
        states = np.empty((1, *state.shape))
        self.advance(state, draws[None], Steps(np.array([time]), np.array([length])), states)
        return states[0]

    def piloted(self, steps: Steps) -> Self:
        assets, paths = len(self.spots), power_of_two(2**28 / (len(steps.lengths) * self.draws), 256, _PATHS)
        state, negative = self.today(paths), np.zeros(len(self.todays_factors))
        for index, (time, length) in enumerate(zip(*steps, strict=True)):
            draws = Block(Stream(0, 0, "pilot").at(index), "pseudo", 0, paths).normals(self.draws)
            state = self.stepped(state, draws, time, length)
            negative += (state[assets:] < 0).mean(axis=1) / len(steps.lengths)
        returns, factors = state[:assets] - np.log(self.spots)[:, None], state[assets:]
        tamed = np.clip(returns, *np.quantile(returns, [_OUTLIERS, 1 - _OUTLIERS], axis=1, keepdims=True))
        covariance = np.atleast_2d(np.cov(tamed)) / steps.lengths.sum()
        is_skewed = factors.mean(axis=1) - np.median(factors, axis=1) > _SKEWED * factors.std(axis=1)
        lessons = {
            "covariance": covariance,
            "rooted": (negative < _NEAR_ZERO) & is_skewed,
            "alike": np.array(assets > 1 and not len(factors) and self._responds_alike(steps)),
            "yields": self.rate - np.log(np.exp(tamed).mean(axis=1)) / steps.lengths.sum(),
        }
        return self.taught(lessons)

    def _responds_alike(self, steps: Steps) -> bool:
        """From equal prices, whether one step's means and covariances are the same for every asset and pair."""
        state = np.full((len(self.spots), 2 * self.draws + 1), math.log(self.spots[0]))
        units = 0.01 * np.hstack([np.eye(self.draws), -np.eye(self.draws), np.zeros((self.draws, 1))])
        moves = self.stepped(state, units, steps.starts[-1], steps.lengths[-1]) - state
        loadings = (moves[:, : self.draws] - moves[:, self.draws : -1]) / 0.02
        products = loadings @ loadings.T
        figures = moves[:, -1], products.diagonal(), products[np.triu_indices(len(products), 1)]
        return all(np.ptp(each) <= _ALIKE * np.abs(products).max() for each in figures)

    def lessons(self) -> dict[str, Array]:
        found = vars(self.learnt) | {"yields": self.yields} if self.learnt else {}
        return {name: np.array(value, float) for name, value in found.items()}

    def taught(self, lessons: dict[str, Array]) -> Self:
        if not lessons:
            return self
        covariance, rooted = tuple(map(tuple, lessons["covariance"].tolist())), tuple(map(bool, lessons["rooted"]))
        learnt = Lessons(covariance, rooted, bool(lessons["alike"]))
        return replace(self, learnt=learnt, yields=tuple(lessons["yields"].tolist()))
