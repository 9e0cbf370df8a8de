"""Controls whose expectations are in closed form: hinges of combinations of log prices, which are normal.

With single log prices this is the martingale of Ehrlichman and Henderson, "American Options from MARS".
"""

import functools
from dataclasses import dataclass

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.option import Option, Walk
from tasks.streams import Stream


@functools.lru_cache(maxsize=32)
def _laws(option: Option) -> list[tuple[Array, float, Array]]:
    """For each date, the law of the change in the normal rows since the date before."""
    law, steps = option.model.lognormal, option.schedule.steps
    assert law
    return [option.underlying.normal_step(law, steps(range(date, date + 1))) for date in range(option.dates)]


@dataclass(frozen=True, eq=False)
class Ridges:
    """One date's function: linear·x + Σ height × ((weights·(x, 1))⁺)ᵖ, with p = 2 if `squared`."""

    weights: Array
    heights: Array
    linear: Array
    deviations: Array  # of each combination, given the date before
    squared: bool

    @classmethod
    def at(cls, option: Option, date: int, weights: Array, heights: Array, linear: Array, squared: bool) -> "Ridges":
        covariance = _laws(option)[date][2]
        if not covariance.ndim:  # a span of time: a thousand assets' matrix is not kept for every date
            covariance = covariance * option.model.covariance(option.maturity)
        variances = np.einsum("ij,ij->i", weights[:, :-1] @ covariance, weights[:, :-1])
        return cls(weights, heights, linear, np.sqrt(np.maximum(variances, 0)), squared)

    def step(self, option: Option, date: int, before: Array, after: Array) -> Array:
        """[paths]: the function at `after`, less its mean given `before`; both are normal rows."""
        drift, share, _ = _laws(option)[date]
        mean = before + drift[:, None]
        if share:
            mean[-1] += share * (before[0] - before[-1])
        slopes, offsets = self.weights[:, :-1], self.weights[:, -1:]
        hinges = np.maximum(slopes @ after + offsets, 0)
        step = self.linear @ (after - mean) + self.heights @ (hinges * hinges if self.squared else hinges)
        kernels.european.add_hinge_means(slopes @ mean + offsets, self.deviations, -self.heights, self.squared, step)
        return step


@dataclass(frozen=True, eq=False)
class RidgeControl:
    functions: tuple[Ridges, ...]  # in today's money

    def at(self, walk: Walk, stops: Array, stream: Stream) -> Array:
        option, rows = walk.option, walk.option.underlying.normal_rows()
        steps, before = np.zeros((option.dates, walk.paths)), walk.start
        for date, (function, state) in enumerate(zip(self.functions, walk.at_dates, strict=True)):
            steps[date] = function.step(option, date, before[rows], state[rows]) * option.barrier.alive(before)
            before = state
        return steps.cumsum(axis=0)[stops, np.arange(walk.paths)]
