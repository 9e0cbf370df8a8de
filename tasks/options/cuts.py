"""Weights with which a sum over an even grid is the integral of a smooth function over intervals.

Away from an interval's ends a weight is 0 or 1. Near one it is the integral, up to that end, of a sinc
under a normal window. The error is about 1e-9 for a function whose spectrum has died out by a third of the
sampling rate.
"""

import functools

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


def weights(intervals: list[Interval], points: int, spacing: float) -> Array:
    """[points], for the grid 0, spacing, and so on. The intervals do not overlap, and may pass its ends."""
    padded = np.zeros(points + 2 * _REACH)
    for low, high in intervals:
        for end, change in ((low / spacing, np.add), (high / spacing, np.subtract)):
            if end < points - 1:
                cell = int(max(end, 0))
                beyond = padded[cell + 2 * _REACH :] if end > 0 else padded
                change(beyond, 1.0, beyond)
                if end > 0:
                    near = padded[cell : cell + 2 * _REACH]
                    change(near, ((end - cell - 0.5) ** _POWERS).dot(_rise()), near)
    return padded[_REACH - 1 : points + _REACH - 1]
