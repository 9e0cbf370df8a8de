"""Given the jumps, or the path of the variance, a step of the log prices is normal. Its slopes follow."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Array


def over(numerator: Any, denominator: Array) -> Array:
    """0 where a step has no length."""
    return numerator * (denominator > 0) / np.where(denominator > 0, denominator, 1)


@dataclass
class StepLaw:
    """Of one asset, moved by the first draw. Arrays are [steps, assets, paths], or broadcast to that."""

    draws: Array
    lengths: Array
    variances: Array
    volatility: float = 0.0  # this and the rest are for the derivatives in the volatility and the maturity
    drift: float = 0.0
    jump_score: Array | float = 0.0  # the slope of the log chance of the last step's jumps in its length

    @functools.cached_property
    def pulls(self) -> Array:
        """The slope of a step's log density in its mean."""
        return over(self.draws[:, :1], np.sqrt(self.variances))

    def precision(self, direction: Array, shares: Array) -> Array | float:
        """Minus the second derivative of the log density, for a move shared among the first steps."""
        return direction[0] ** 2 * (shares**2 @ over(1, self.variances[: len(shares), 0]))

    @functools.cached_property
    def volatility_slopes(self) -> Array:
        """Of each step, with its draws held."""
        return self.volatility * self.lengths * (self.pulls - 1)

    @property
    def volatility_spread(self) -> Array:
        """[steps, paths]: the slope of the log of a step's deviation."""
        return over(self.volatility * self.lengths, self.variances)[:, 0]

    @property
    def time_slopes(self) -> Array:
        """[assets, paths]: of the last step in its length, with its draws and jumps held."""
        return self.drift + self.volatility**2 / 2 * self.pulls[-1]

    @property
    def time_spread(self) -> Array | float:
        return over(self.volatility**2 / 2, self.variances[-1, 0])
