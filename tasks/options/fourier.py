"""A value on an even grid of log prices, and its step back in time.

A step back multiplies the value's Fourier series by the model's characteristic function, as in Fang and
Oosterlee's cosine method. Exercise and barriers cut the line into intervals, whose ends get weights that
integrate the kink or jump there; so the error falls exponentially in the number of modes. NumPy alone is used,
so that a quote needs no compiler.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.options import cuts
from tasks.options.cuts import Interval
from tasks.options.frames import Frame, Step

ACCURACY = 2e-8
"""Of a value, as a share of the strike, spot or price: twice the chance that a grid leaves out."""
TIE = 3e-9
"""Exercise must beat holding by this share of the payoff's scale, which is above the series' noise."""
EVERYWHERE: Interval = (-math.inf, math.inf)

_DECAY = 5.5  # a step damps the mode at a quarter of the sampling rate by exp(−this²/2), about 3e-7
_WIDEST = 0.12  # spacing, over which a payoff that is exponential in the position stays smooth enough to cut
_SETTLED = 1e-4  # of a cell: after so small a Newton's step, the next would be about its square
_FEWEST_POINTS = 96  # room for the weights around both ends of an interval


def spacing_for(variance: float) -> float:
    """The widest at which the product of a value and such a step's density is smooth enough to cut."""
    return min(math.pi * math.sqrt(variance) / (2 * _DECAY), _WIDEST)


def quick_size(wanted: float) -> int:
    """At least this many points, in a number with small factors, for which the transform is quick."""
    wanted = max(wanted, _FEWEST_POINTS)
    octave = 2 ** int(math.log2(wanted) - 2)
    return int(next(factor for factor in (4, 4.5, 5, 6, 8) if factor * octave >= wanted) * octave)


class Grid:
    """Positions from `start`, beyond whose end the series wraps round. It is `resolved` if no step is too short."""

    def __init__(self, frame: Frame, start: float, spacing: float, points: int, resolved: bool) -> None:
        self.frame, self.start, self.spacing, self.points, self.resolved = frame, start, spacing, points, resolved
        self.positions = start + np.arange(points) * spacing
        self.growth = np.exp(np.minimum((1 - 2 * frame.tilt) * self.positions[None], 300))  # as one layer
        self.waves = 2j * np.pi / (points * spacing) * np.arange(points // 2 + 1)

    @functools.cached_property
    def _jumps(self) -> Array:
        return self.frame.jumps(self.waves)

    def damping(self, step: Step, without_jumps: bool = False) -> Array:
        """What a step back multiplies the grid's transform by; on request, over the paths that do not jump."""
        law, exponent = self.frame.law, self.waves.imag**2 * (-step.variance / 2) - step.decay
        if law.jump_rate:
            exponent = exponent + self._jumps * step.length
        if without_jumps:
            powers = self.frame.tilt + self.waves
            one_jump = np.exp(powers * (law.jump_mean + powers * (law.jump_volatility**2 / 2)))
            exponent = exponent - law.jump_rate * step.length * one_jump
        # Modes that the model leaves undamped fade out smoothly: cut off, they would ring across the grid.
        fading = 0.0 if self.resolved else _DECAY**2 / 2 * (np.arange(len(self.waves)) * (4 / self.points)) ** 8
        return (np.exp(exponent[None] - fading) / self.points).astype(complex)

    def weights(self, *layers: list[Interval]) -> Array:
        """[layers, points]"""
        return cuts.weights(layers, self.points, self.spacing, self.start)

    def sound(self, below: Array, above: Array) -> list[tuple[int, int]]:
        """The ranges of points that lie beyond each of these distances from the ends, with room for a cubic."""
        first = np.maximum(below / self.spacing, 2).astype(int)
        last = (self.points - np.maximum(above / self.spacing, 3)).astype(int)
        return list(zip(first.tolist(), last.tolist(), strict=True))

    def where_above(self, values: Array, tie: float, sound: tuple[int, int], limits: Interval) -> list[list[Interval]]:
        """Where, within limits, each of values[layers, points] is above its count of ties, from 1.

        What holds at an end of the sound range is taken to hold beyond it.
        """
        (first, last), (lowest, highest), start, spacing = sound, limits, self.start, self.spacing
        ties = tie if len(values) == 1 else tie * np.arange(1, len(values) + 1)[:, None]
        above, size, found = (values[:, first:last] > ties).tobytes(), last - first, []
        for layer in range(len(values)):
            at, end, region = layer * size, (layer + 1) * size, []
            inside, low = above[at], lowest
            while (at := above.find(1 - inside, at, end)) > 0:
                index = last - end + at - 1
                near = values[layer, index - 1 : index + 3].tolist()
                edge = start + (index + _cubic_root(near, tie * (layer + 1))) * spacing
                if edge >= highest:
                    break
                if edge > low:
                    if inside:
                        region.append((low, edge))
                    low = edge
                inside = 1 - inside
            if inside and low < highest:
                region.append((low, highest))
            found.append(region)
        return found


@dataclass(frozen=True, eq=False)
class Holding:
    """Today's value of not exercising, as a smooth function of the price around today's."""

    grid: Grid
    series: Array
    kept: float = 1.0  # the series is read at this share of a position

    def at(self, positions: Array) -> Array:
        """[3, positions]: the value, and its first and second derivatives in the price."""
        grid, frame = self.grid, self.grid.frame
        prices, rates = frame.risky_spot * np.exp(positions), frame.tilt + self.kept * grid.waves
        terms = 2 * self.series * np.exp(np.outer(self.kept * positions - grid.start, grid.waves))
        terms[:, 0] /= 2
        factors = np.array([np.ones_like(rates), rates, rates * (rates - 1)])
        return (factors @ terms.T).real * prices ** (frame.tilt - np.arange(3)[:, None])

    @property
    def today(self) -> Array:
        return self.at(np.zeros(1))[:, 0]


def between(inside: bool, crossings: list[float]) -> list[Interval]:
    """Every other stretch between the crossings; the first, if the line begins `inside`."""
    edges = [-math.inf, *crossings, math.inf] if inside else [*crossings, math.inf]
    return [(edges[index], edges[index + 1]) for index in range(0, len(edges) - 1, 2)]


def within(intervals: list[Interval], limits: Interval) -> list[Interval]:
    lowest, highest = limits
    return [(max(low, lowest), min(high, highest)) for low, high in intervals if max(low, lowest) < min(high, highest)]


def outside(interval: Interval) -> list[Interval]:
    return [(-math.inf, interval[0]), (interval[1], math.inf)]


def _cubic_root(values: list[float], level: float) -> float:
    """Where in [0, 1] the cubic through values at −1, 0, 1 and 2 has this level, by Newton's steps."""
    before, left, right, after = values
    square = (before + right) / 2 - left
    cube = (after - before) / 6 + (left - right) / 2
    linear = right - left - square - cube
    x, left = (left - level) / (left - right), left - level
    for _ in range(3):
        slope = linear + x * (2 * square + 3 * cube * x)
        change = (left + x * (linear + x * (square + x * cube))) / slope if slope else 0.0
        x = 0.0 if change > x else 1.0 if change < x - 1 else x - change
        if -_SETTLED < change < _SETTLED:
            break
    return x
