"""Checks of what a user's method passes to its search. Their errors are raised in the user's own code."""

import numbers
from typing import Any

import numpy as np

from runner.errors import shown
from tasks.arrays import Array


def _finite(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:  # rows of unlike lengths
        array = np.array(None)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name}: found {shown(value)}; must be an array of numbers")
    if not np.isfinite(array).all():
        raise ValueError(f"{name}: found {'NaN' if np.isnan(array).any() else 'an infinite value'}; must be finite")
    return array.astype(float)


def point(value: Any, size: int) -> Array:
    array = _finite(value, "point")
    if array.shape != (size,):
        raise ValueError(f"point: found the shape {array.shape}; must have the shape ({size},), as `search.start` has")
    return array


def points(value: Any, size: int) -> Array:
    """One point alone stands for a table of one row."""
    array = _finite(value, "points")
    table = np.atleast_2d(array)
    if table.shape[1:] != (size,) or not len(table):
        raise ValueError(f"points: found the shape {array.shape}; must have the shape (points, {size}), and a point")
    return table


def whole(value: Any, name: str) -> int:
    if not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise TypeError(f"{name}: found {shown(value)}; must be a whole number")
    return int(value)  # type: ignore[call-overload]
