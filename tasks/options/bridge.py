"""What a level did between two steps, taken as a Brownian bridge.

That is exact for a level whose logarithm is a Brownian motion with drift. For any other it errs about in proportion to
the step, as Gobet shows in "Weak approximation of killed diffusion using Euler schemes".
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from tasks.arrays import Array

_LEAST_EXPONENT = -60.0  # a smaller chance counts for nothing, and would be slow to compute
_WIDEST = 10  # a variance of this many squared widths of a band leaves a chance of 1e-21 to stay in it
_MOST_GROWTH = 5.0  # of a variance within a step; a slope says nothing of more
_IMAGES = 15  # images are taken until the next is below exp(−2 × this)


@dataclass(frozen=True)
class Bridge:
    """Each array is [steps, paths]."""

    before: Array
    after: Array
    variances: Array  # midway between the ends
    skews: Array | None  # the slopes in the level of the variances' logarithms
    in_logs: bool  # as they all are, unless the level can be negative
    draws: Array | None  # normal; the lower a draw, the higher its path went. With none, chances stand for events.
    rest: "tuple[tuple[Array, ...], Bridge] | None" = (
        None  # the entries that go only as far as a jump, and what follows
    )
    swings: Array | None = None  # normal; they place each step's middle, and the chances are then given that too

    def extremes(self, highest: bool) -> Array:
        """Of the level in each step."""
        assert self.draws is not None
        if self.rest:
            (hit, rest), extremes = self.rest, replace(self, rest=None).extremes(highest)
            extremes[hit] = (np.maximum if highest else np.minimum)(extremes[hit], rest.extremes(highest))
            return extremes
        side = 1 if highest else -1
        depths = -2 * scipy.special.log_ndtr(side * self.draws)

        def reached(variances: Array) -> Array:
            return (self.before + self.after + side * np.sqrt((self.after - self.before) ** 2 + variances * depths)) / 2

        extremes = reached(self.variances)
        if self.skews is not None:
            extremes = reached(self._towards(extremes).variances)
        return np.exp(extremes) if self.in_logs else extremes

    def _towards(self, levels: Array) -> "Bridge":
        """With the deviation that a path has on average on its way to these levels, if the variance is linear."""
        assert self.skews is not None
        there = np.clip(1 + self.skews * (levels - (self.before + self.after) / 2), 0, _MOST_GROWTH)
        return replace(self, variances=self.variances * ((1 + np.sqrt(there)) / 2) ** 2, skews=None)

    def stays(self, band: tuple[float, float]) -> Array:
        """1 if a step keeps strictly within the band, and 0 if not; with no draws, the chance of that."""
        if self.rest:
            (hit, rest), chances = self.rest, replace(self, rest=None).stays(band)
            chances[hit] *= rest.stays(band)
            return chances
        low, high = (math.log(edge) if self.in_logs and math.isfinite(edge) else edge for edge in band)
        if self.skews is not None:
            nearer = np.where(self.before + self.after > low + high, high, low)
            return self._towards(nearer.astype(self.before.dtype)).stays(band)
        if self.swings is not None:
            middles = (self.before + self.after + np.sqrt(self.variances) * self.swings) / 2
            half = replace(self, variances=self.variances / 2, swings=None)
            return replace(half, after=middles).stays(band) * replace(half, before=middles).stays(band)
        ends = np.clip(self.before, low, high), np.clip(self.after, low, high)
        rises = self._chance((high - ends[0]) * (high - ends[1])) if high < math.inf else np.zeros_like(ends[0])
        if math.isfinite(high - low):
            chances = self._between(ends[0] - low, ends[1] - low, high - low)
        else:
            chances = 1 - (rises if high < math.inf else self._chance((ends[0] - low) * (ends[1] - low)))
        chances *= (low < np.minimum(*ends)) & (np.maximum(*ends) < high)
        if self.draws is None:
            return chances
        # The lowest draws touch above and the highest below, as `extremes` has it.
        ranks = scipy.special.ndtr(self.draws) - np.minimum(rises, 1 - chances)
        return ((ranks >= 0) & (ranks <= chances) & (chances > 0)).astype(chances.dtype)

    def _chance(self, distances: Array) -> Array:
        """Of touching a level, given the product of its distances from the two ends."""
        return np.exp(np.maximum(-2 * distances / self.variances, _LEAST_EXPONENT))

    def _between(self, before: Array, after: Array, width: float) -> Array:
        """The chance of staying between 0 and `width`, by the method of images."""
        largest = _WIDEST * width**2
        count = math.ceil(math.sqrt(_IMAGES * min(float(self.variances.max()), largest)) / width)
        total = np.zeros_like(before)
        for shift in (width * image for image in range(-count, count + 1)):
            total += self._chance(shift * (shift + after - before)) - self._chance((before + shift) * (after + shift))
        return np.clip(total, 0, 1) * (self.variances < largest)
