"""Barriers that are watched at every moment, by the method of images.

Over a step of constant parameters and no jumps, the paths that touch a barrier and come back weigh the same as those
that end at the mirror image of their last position, up to an exponential in the drift. So a value less its image,
stepped back as if there were no barrier, is exact between the barriers.
"""

import itertools
import math

import numpy as np

from tasks.arrays import Array
from tasks.options.cuts import Interval
from tasks.options.fourier import Grid
from tasks.options.frames import Step, law_of
from tasks.options.option import Option
from tasks.options.schedule import SAME_TIME

_DRIFT = 0.75  # deviations: the most in one step, which keeps an image below 1e5 times its value
DEPTH = 6.5 + _DRIFT
"""Deviations of a step: from further beyond a barrier, no image reaches back to it."""
_MOST_STEPS = 4000  # that the drift or a narrow corridor may ask for


def longest_step(option: Option) -> float:
    """At which the drift is small, and the image in one barrier is not seen in the other. It is 0 if there is none."""
    model, contract, maturity = option.model, option.contract, option.maturity
    if model.reversion or option.dividends or (model.drops and contract.lower_barrier > 0):
        return 0.0  # in the log price, such a barrier is not a straight line
    width = math.log(contract.upper_barrier / contract.lower_barrier) if contract.lower_barrier > 0 else math.inf
    longest = maturity
    for span in itertools.pairwise([0.0, *(time for time in model.knots if time < maturity - SAME_TIME), maturity]):
        law = law_of(model.between(*span), maturity)
        if not law or law.jump_rate or not law.volatility:
            return 0.0
        pace = (abs(law.drift) + law.volatility**2) / law.volatility + math.sqrt(2 * abs(law.rate))
        longest = min(longest, (_DRIFT / pace) ** 2, (width / (DEPTH * law.volatility)) ** 2)
    return longest if longest * _MOST_STEPS > maturity else 0.0


class Mirrors:
    """At the end of one step, over which the mean log price moves by `drift`."""

    def __init__(self, grid: Grid, step: Step, drift: float, band: Interval) -> None:
        self._grid, self._slope, self._depth = grid, drift / step.variance, DEPTH * math.sqrt(step.variance)
        self._rate = np.sqrt(complex(self._slope**2 + 2 * step.decay / step.variance))
        first, last = grid.start + self._depth, grid.positions[-1] - self._depth  # no path comes so near an end
        self._barriers = [(side, edge) for side, edge in zip((-1, 1), band, strict=True) if first < edge < last]

    def images(self, values: Array) -> Array | float:
        """The transform of the images of weighted values[layers, points] that are 0 beyond the barriers."""
        grid, total = self._grid, 0.0
        for _, edge in self._barriers:
            distances = grid.positions - edge
            near = np.abs(distances) < self._depth
            masses = values * (near * np.exp(2 * self._slope * distances * near))
            total = total + np.fft.rfft(masses).conj() * np.exp(-2 * (edge - grid.start) * grid.waves)
        return total

    def touches(self) -> Array | float:
        """Weighted values beyond the barriers that step back to the value of 1 paid at a touch within the step.

        They are the sum of the two exponentials that a step leaves as they are, each of which is the other's image.
        """
        total = 0.0
        for side, edge in self._barriers:
            distances = np.clip(self._grid.positions - edge, -2 * self._depth, 2 * self._depth)
            both = 2 * np.exp(-self._slope * distances) * np.cosh(self._rate * distances).real
            total = total + both * self._grid.weights(
                [(min(edge, edge + side * self._depth), max(edge, edge + side * self._depth))]
            )
        return total
