"""Given the jumps, or the path of the variance, a step of the log prices is normal. Its slopes follow."""

import functools
from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.options.models import Gbm, Heston, Merton
from tasks.options.option import Walk


def _over(numerator: Any, denominator: Array) -> Array:
    """0 where a step has no length."""
    return numerator * (denominator > 0) / np.where(denominator > 0, denominator, 1)


class StepLaw:
    """Of one asset. Arrays are [steps, assets, paths], or broadcast to that."""

    def __init__(self, walk: Walk) -> None:
        self.walk, self.model = walk, walk.option.model
        self.lengths = walk.option.schedule.lengths[:, None, None]
        self.volatility = float(getattr(self.model, "volatility", walk.option.volatilities[0]))

    @functools.cached_property
    def jumps(self) -> Array:
        assert isinstance(self.model, Merton)
        return self.model.jumps(self.walk.draws, self.lengths.ravel())[:, None]

    @functools.cached_property
    def variances(self) -> Array:
        model = self.model
        if isinstance(model, Merton):
            return model.volatility**2 * self.lengths + model.jump_volatility**2 * self.jumps
        assert isinstance(model, Heston)
        path = np.concatenate([self.walk.start[None, 1:2], self.walk.states[:, 1:2]])
        return (1 - model.correlation**2) * self.lengths * (path[1:] + path[:-1]) / 2

    @functools.cached_property
    def pulls(self) -> Array:
        """The slope of a step's log density in its mean."""
        return _over(self.walk.draws[:, :1], np.sqrt(self.variances))

    def precision(self, direction: Array, shares: Array) -> Array | float:
        """Minus the second derivative of the log density, for a move shared among the first steps."""
        return direction[0] ** 2 * (shares**2 @ _over(1, self.variances[: len(shares), 0]))

    @functools.cached_property
    def volatility_slopes(self) -> Array:
        """Of each step, with its draws held."""
        return self.volatility * self.lengths * (self.pulls - 1)

    @property
    def volatility_spread(self) -> Array:
        """[steps, paths]: the slope of the log of a step's deviation."""
        return _over(self.volatility * self.lengths, self.variances)[:, 0]

    @property
    def time_slopes(self) -> Array:
        """[assets, paths]: of the last step in its length, with its draws and jumps held."""
        assert isinstance(self.model, Merton)
        return self.model.drift + self.volatility**2 / 2 * self.pulls[-1]

    @property
    def time_spread(self) -> Array | float:
        return _over(self.volatility**2 / 2, self.variances[-1, 0])

    @property
    def jump_score(self) -> Array | float:
        """The slope of the log chance of the last step's jumps in its length."""
        assert isinstance(self.model, Merton)
        return self.jumps[-1, 0] / self.lengths[-1, 0] - self.model.jump_rate


class _GbmLaw(StepLaw):
    """A parameter moves for all assets by the same amount."""

    model: Gbm

    @functools.cached_property
    def _shocks(self) -> Array:
        return self.model.correlate(self.walk.draws)

    @functools.cached_property
    def _volatilities(self) -> Array:
        return np.array(self.model.volatilities)[:, None]

    @functools.cached_property
    def pulls(self) -> Array:
        independent = self.model.correlation == 0 or self.model.draws == 1
        whitened = self._shocks if independent else np.linalg.inv(self.model.correlations) @ self._shocks
        return whitened * _over(1, self._volatilities * np.sqrt(self.lengths))

    def precision(self, direction: Array, shares: Array) -> float:
        yearly = direction @ np.linalg.solve(self.model.covariance(1.0), direction)
        return float(yearly * (shares**2 @ _over(1, self.lengths[: len(shares), 0, 0])))

    @functools.cached_property
    def volatility_slopes(self) -> Array:
        return np.sqrt(self.lengths) * self._shocks - self._volatilities * self.lengths

    @property
    def volatility_spread(self) -> Array:
        return (self.lengths[:, 0] > 0) * (1 / self._volatilities).sum()

    @property
    def time_slopes(self) -> Array:
        return self.model.drifts[:, None] + self._volatilities * self._shocks[-1] / (2 * np.sqrt(self.lengths[-1]))

    @property
    def time_spread(self) -> float:
        return float(self.model.draws / (2 * self.lengths[-1, 0, 0]))

    @property
    def jump_score(self) -> float:
        return 0.0


def step_law(walk: Walk) -> StepLaw:
    return _GbmLaw(walk) if isinstance(walk.option.model, Gbm) else StepLaw(walk)
