"""How a round changes the region. Every constant was set by trial, on half of SimOpt's problems and on test functions.

A wide region tells slopes through more noise, and a narrow one is fitted better by a polynomial. So it shrinks when
the residuals are more than noise would leave, or when the best point is known far more finely than the region's width.
"""

import math
from dataclasses import dataclass

import numpy as np

from runner.methods.trust_region.step import RADIUS, Outlook
from tasks.arrays import Array

_TOLERATED = 1.3  # the misfit over the noise at which the region keeps its size
_EXACT = 1e-3  # of the loss's variation: a misfit that is smaller is rounding
_FULL_STEP, _SHORT_STEP = 0.9, 0.5  # as shares of the longest
_AFTER_FAILURE, _AFTER_FULL_STEP, _WHEN_DROWNED = -0.4, 0.25, 0.3  # logarithms of the change in size
_MOST_GROWTH = 0.7  # otherwise, in units of the pace
# The slopes' error, over the curvature, below which the region shrinks. Under common random numbers a narrow region
# is no noisier than a wide one; and a limit's misfit moves the answer in the first order, not the second.
_PRECISION, _PRECISION_IF_COMMON, _PRECISION_AT_A_LIMIT = 0.03, 0.23, 0.12
# The least variation over the region, in errors of a mean over the whole budget. In a region any narrower the rare
# events that part its points might never be seen, and a limit could not be reached once its level is put right.
_FLOOR, _FLOOR_OF_A_LIMIT = 0.5, 8.0
_EVENING = 0.2  # the power of the curvatures by which one round reshapes the region
_FLATTEST = 0.05  # of the mean curvature: what every direction is taken to have
_ALONG = 0.2  # the stretch along a full step


@dataclass(frozen=True)
class Reading:
    """What the models say of the Lagrangian, once a step has been chosen."""

    outlook: Outlook
    target: Array
    has_halves: bool  # whether the round's noise is known

    @property
    def weights(self) -> Array:
        return self.outlook.weights(self.target)

    @property
    def step(self) -> Array:
        return self.outlook.region.offsets(self.target)

    @property
    def length(self) -> float:
        return math.sqrt(np.mean(self.step**2)) / RADIUS

    def _total(self, sizes: list[float]) -> float:
        return float(np.linalg.norm(self.weights * sizes)) + 1e-150

    @property
    def variation(self) -> float:
        return self._total([fit.polynomial.variation for fit in self.outlook.fits])

    @property
    def error(self) -> float:
        """Of the whole slope."""
        return self._total([fit.slope_error for fit in self.outlook.fits]) * math.sqrt(len(self.target))

    @property
    def misfit(self) -> float:
        return self._total([math.sqrt(fit.misfit) for fit in self.outlook.fits])

    @property
    def ratio(self) -> float:
        """The squared misfit, over what noise alone would leave."""
        noise = self._total([math.sqrt(fit.noise) for fit in self.outlook.fits])
        rounding = _EXACT * self.outlook.fits[0].polynomial.variation
        return (self.misfit / math.hypot(noise, rounding)) ** 2 if self.has_halves else 2.0

    def drowning(self, replications: int) -> float:
        """Above 1 where the region is too narrow for any sample that the budget could pay for."""
        floors = np.array([_FLOOR, *[_FLOOR_OF_A_LIMIT] * len(self.outlook.margins)]) * (self.weights > 0)
        shares = [fit.deviation / (fit.polynomial.variation + 1e-150) for fit in self.outlook.fits]
        return float((floors * shares).max()) / math.sqrt(replications)

    def growth(self, failed: bool, kept_promise: bool, pace: float, common: float, replications: int) -> float:
        """The logarithm of the change in size. `common` is how far the noise is common to near points, from 0 to 1."""
        if failed:
            growth = _AFTER_FAILURE
        elif self.length > _FULL_STEP and kept_promise:
            growth = _AFTER_FULL_STEP * (self.misfit < self.variation / 3 or self.ratio < _TOLERATED)
        else:
            growth = pace * min(self._for_fit(), self._for_precision(common), _MOST_GROWTH)
        drowning = self.drowning(replications)
        return max(growth, min(math.log(drowning), _WHEN_DROWNED)) if drowning > 1 else growth

    def _for_fit(self) -> float:
        doubt, growth = self.error / self.variation, -math.log(self.ratio / _TOLERATED + 1e-300)
        if growth > 0:
            return growth * (3 if doubt > 0.5 else 1)
        # A search that is still on its way, or unsure of it, shrinks slowly: ripples then average out as noise does.
        haste = max(max(1 - self.length, 0.2) / (1 + (3 * doubt) ** 2), 0.3 * (self.length < _FULL_STEP))
        is_smooth = self.misfit < self.variation / 10 and self.ratio > 10
        return max(growth, -1) * haste * (3 if is_smooth else 1)

    def _for_precision(self, common: float) -> float:
        if self.length >= _SHORT_STEP:
            return math.inf
        if self.weights[1:].any():
            return max(math.log(self.error / self.variation / _PRECISION_AT_A_LIMIT), -1)
        curvature = np.linalg.norm(self.outlook.fits[0].polynomial.curvature) / math.sqrt(2) + 1e-150
        wanted = _PRECISION + common * (_PRECISION_IF_COMMON - _PRECISION)
        return max(math.log(self.error / curvature / wanted), -1)

    def stretch(self, failed: bool) -> Array:
        """Of about the same volume: toward the shape in which the model curves alike every way, and along the step."""
        step, free, size = self.step, self.outlook.region.free, len(self.target)
        parts = list(zip(self.weights, (fit.polynomial for fit in self.outlook.fits), strict=True))
        values, vectors = np.linalg.eigh(free @ sum(weight * each.curvature for weight, each in parts) @ free)
        slope = np.linalg.norm(sum(weight * each.gradient(step) for weight, each in parts))
        doubt = self.error + slope / 3 * (self.length > _FULL_STEP)  # on a steep slope the curvature tells little
        sizes = np.log(np.abs(values) + _FLATTEST * np.abs(values).mean() + doubt / math.sqrt(size))
        stretch = (vectors * np.exp(np.clip(_EVENING * (sizes.mean() - sizes), -0.3, 0.3))) @ vectors.T
        if self.length > _SHORT_STEP and not failed:
            stretch += _ALONG * min(self.length, 1) * (np.outer(step, step) / (step @ step) - np.eye(size) / size)
        return stretch
