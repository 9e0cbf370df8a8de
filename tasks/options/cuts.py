"""Weights with which a sum over an even grid is the integral of a smooth function over intervals.

Away from an interval's ends a weight is 0 or 1. Near one it is the integral, up to that end, of a sinc
under a normal window. The error is about 1e-9 for a function whose spectrum has died out by a third of the
sampling rate.
"""

import functools
from collections.abc import Sequence

import numpy as np

from tasks.arrays import Array

Interval = tuple[float, float]

_REACH = 18  # points to each side of an end
_WINDOW = 3.0  # its deviation, in points
_POWERS = np.arange(13.0)


@functools.cache
def _rise() -> Array:
    """[powers, 2 × reach]: the weights around a lower end, as polynomials in its place within its cell."""
    places = np.cos(np.pi * (np.arange(len(_POWERS) - 1) + 0.5) / (len(_POWERS) - 1)) / 2
    distances = np.arange(-_REACH, _REACH) + 0.5 - places[:, None]
    kernel = np.sinc(distances) * np.exp(-0.5 * (distances / _WINDOW) ** 2)
    integrals = np.linalg.solve(places[:, None] ** _POWERS[:-1], kernel) / _POWERS[1:, None]
    upper, lower = 0.5 ** _POWERS[1:] @ integrals, (-0.5) ** _POWERS[1:] @ integrals
    return np.vstack([np.cumsum(upper - lower) + lower, -integrals])


def weights(layers: Sequence[list[Interval]], points: int, spacing: float, start: float = 0.0) -> Array:
    """[layers, points], for the grid from `start`. A layer's intervals do not overlap, and may pass its ends."""
    size, last = points + 2 * _REACH, points - 1
    padded = np.zeros(len(layers) * size)
    ends: list[tuple[int, np.ufunc]] = []
    places, row = [], 0
    for intervals in layers:
        for low, high in intervals:
            low, high = (low - start) / spacing, (high - start) / spacing
            if low < last and high > 0:
                first, after = row, row + size
                if low > 0:
                    first += int(low) + 2 * _REACH
                    ends.append((first, np.add))
                    places.append(low % 1 - 0.5)
                if high < last:
                    after = row + int(high) + 2 * _REACH
                    ends.append((after, np.subtract))
                    places.append(high % 1 - 0.5)
                padded[first:after] = 1.0
        row += size
    if ends:
        rises = np.power(places[0] if len(ends) == 1 else np.array(places)[:, None], _POWERS).dot(_rise())
        for index, (end, change) in enumerate(ends):
            near = padded[end - 2 * _REACH : end]
            change(near, rises if len(ends) == 1 else rises[index], near)
    return padded.reshape(-1, size)[:, _REACH - 1 : points + _REACH - 1]
