"""What a level did between two steps, taken as a Brownian bridge.

That is exact for a level whose logarithm is a Brownian motion with drift. For any other it errs about in proportion to
the step, as Gobet shows in "Weak approximation of killed diffusion using Euler schemes".
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from tasks.arrays import Array
from tasks.options.schedule import Steps
from tasks.options.terms import Terms
from tasks.options.underlyings.underlying import Underlying

_LEAST_VARIANCE = 1e-20  # keeps a step with no noise finite in single precision
_LEAST_EXPONENT = -60.0  # a smaller chance counts for nothing, and would be slow to compute
_WIDEST = 10  # a variance of this many squared widths of a band leaves a chance of 1e-21 to stay in it
_IMAGES = 15  # images are taken until the next is below exp(−2 × this)
_PROBE = 0.5  # a draw that is well clear of rounding, and of the tails in which a model may put its jumps


@dataclass(frozen=True)
class Bridge:
    """Each array is [steps, paths]."""

    before: Array
    after: Array
    variances: Array
    in_logs: bool  # as they all are, unless the level can be negative
    draws: Array | None  # normal; the lower a draw, the higher its path went. With none, chances stand for events.

    @classmethod
    def of(
        cls, terms: Terms, underlying: Underlying, path: tuple[Array, Array], steps: slice, draws: Array | None
    ) -> "Bridge":
        """`path` is the start and the states, whose levels are known."""
        start, states = path
        ends = np.concatenate([start[None, : terms.level_row + 1], states[:, : terms.level_row + 1]])
        levels = np.log(ends[:, -1]) if underlying.is_positive else ends[:, -1]
        variances = np.maximum(_variances(terms, underlying, ends, steps), _LEAST_VARIANCE).astype(states.dtype)
        return cls(levels[:-1], levels[1:], variances, underlying.is_positive, draws)

    def extremes(self, highest: bool) -> Array:
        """Of the level in each step."""
        assert self.draws is not None
        side = 1 if highest else -1
        reach = (self.after - self.before) ** 2 - 2 * self.variances * scipy.special.log_ndtr(side * self.draws)
        extremes = (self.before + self.after + side * np.sqrt(reach)) / 2
        return np.exp(extremes) if self.in_logs else extremes

    def stays(self, band: tuple[float, float]) -> Array:
        """1 if a step keeps strictly within the band, and 0 if not; with no draws, the chance of that."""
        low, high = (math.log(edge) if self.in_logs and math.isfinite(edge) else edge for edge in band)
        ends = np.clip(self.before, low, high), np.clip(self.after, low, high)
        rises = self._chance((high - ends[0]) * (high - ends[1])) if high < math.inf else 0.0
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


def _variances(terms: Terms, underlying: Underlying, ends: Array, steps: slice) -> Array:
    """[steps, paths or 1]: of the level's noise between jumps, given ends[1 + steps, rows, paths]."""
    model, lengths = terms.model, terms.schedule.lengths[steps, None]
    if single := model.jump_diffusion:
        if underlying.is_log_linear and underlying.weights[0] == 1 and not terms.dividends:
            return single.volatility**2 * lengths
        covariance = np.array([[single.volatility**2]])
    elif law := model.lognormal:
        covariance = law.covariance(terms.maturity)
    else:
        return _probed(terms, underlying, ends, steps)
    risky = np.exp(ends[:, : terms.assets]).transpose(1, 0, 2)
    escrow = np.append(terms.escrow_at(terms.schedule.timing(steps).starts[:1]), terms.escrow[steps])
    exposures = underlying.slopes(risky + escrow[:, None] if terms.dividends else risky) * risky
    exposures = exposures / ends[:, -1] if underlying.is_positive else exposures
    yearly = (np.tensordot(covariance.astype(exposures.dtype), exposures, 1) * exposures).sum(axis=0)
    return (yearly[:-1] + yearly[1:]) / 2 * lengths


def _probed(terms: Terms, underlying: Underlying, ends: Array, steps: slice) -> Array:
    """For any model: from how the level at the end of a step answers to each of its draws."""
    count, paths = terms.model.draws, ends.shape[2]
    variances, state = np.zeros((len(ends) - 1, paths)), np.empty((1, ends.shape[1], 2 * paths), ends.dtype)
    starts, lengths = terms.schedule.timing(steps)
    for step, before in enumerate(ends[:-1]):
        twice, timing = np.tile(before, 2), Steps(starts[step : step + 1], lengths[step : step + 1])
        for draw in range(count):
            draws = np.zeros((1, count, 2 * paths), ends.dtype)
            draws[0, draw, :paths], draws[0, draw, paths:] = _PROBE, -_PROBE
            terms.model.evolve(twice, draws, timing, state)
            underlying.fill_level(state, terms.escrow[steps][step : step + 1])
            up, down = np.split(np.log(state[0, -1]) if underlying.is_positive else state[0, -1], 2)
            variances[step] += ((up - down) / (2 * _PROBE)) ** 2
    return variances
