"""Where a boundary is known, and the points and weights of the integrals along it. The life is 1.

A boundary's depth is a polynomial in the root of the time to expiry, given by its values at Chebyshev's nodes. It is 0
at expiry. An integral over the time ahead runs over an angle whose sine is that time's root, which makes both of its
ends smooth.
"""

import functools
from typing import NamedTuple

import numpy as np

from tasks.arrays import Array


def _nodes(count: int) -> Array:
    return np.sin(np.arange(1, count + 1) * (np.pi / 2 / count)) ** 2


def _reading(count: int, places: Array, slope: bool = False) -> Array:
    """[..., nodes]: from the depths at the nodes, to the depth or its slope at these roots of the time to expiry."""
    orders, angles = np.arange(count + 1), np.maximum(np.arccos(2 * places - 1), 1e-9)[..., None]
    waves = 2 * orders * np.sin(orders * angles) / np.sin(angles) if slope else np.cos(orders * angles)
    at_nodes = np.cos(np.outer(np.pi * (1 - orders / count), orders))
    return (waves @ np.linalg.inv(at_nodes))[..., 1:]


def _gauss(count: int) -> tuple[Array, Array]:
    """Points in (0, 1), by Golub and Welsch; and [orders, points], the weights of each of Legendre's polynomials."""
    orders = np.arange(1, count)
    places, vectors = np.linalg.eigh(np.diag(orders / np.sqrt(4 * orders**2 - 1), -1))
    return (places + 1) / 2, vectors * vectors[0]


class Pasting(NamedTuple):
    """For the equation at each node. Its last point is the atom at expiry."""

    roots: Array  # [nodes, 1], of the times to expiry
    points: Array  # [4, nodes × points, 1], as the integrands take them
    reading: Array  # [2, nodes × points, nodes]: the depth at a point, and that less its node's
    spreading: Array  # [nodes, nodes, 2 × points]: from slopes in those two depths, to slopes in the nodes' depths


@functools.cache
def pasting(nodes: int, count: int, precision: type) -> Pasting:
    places, weights = _gauss(count)
    roots, angles = _nodes(nodes)[:, None], np.append(places, 1) * np.pi / 2
    ahead, atom = roots * np.sin(angles), np.broadcast_to(np.arange(count + 1) == count, (nodes, count + 1))
    spans = roots**2 * np.sin(2 * angles) * np.append(weights[0], 0) * np.pi / 2
    later = _reading(nodes, roots * np.cos(angles))
    reading = np.array([later, later - np.eye(nodes)[:, None]])
    parts = (
        roots,
        np.array([ahead, ahead**2, spans, atom]).reshape(4, -1, 1),
        reading.reshape(2, -1, nodes),
        reading.transpose(1, 3, 0, 2).reshape(nodes, nodes, -1),
    )
    return Pasting(*(np.ascontiguousarray(part, precision) for part in parts))


@functools.cache
def refining(coarse: int, fine: int, precision: type) -> Array:
    return np.ascontiguousarray(_reading(coarse, _nodes(fine)), precision)


class Pricing(NamedTuple):
    """For today's value. Its points crowd towards today, for a spot beside the boundary; the last is the atom."""

    points: Array
    reading: Array  # [2, points, nodes]: the depth, and its slope in the time to expiry
    sums: Array  # [5, points]: the integral; the next two orders in its integrand; and the two highest


@functools.cache
def pricing(nodes: int, count: int, precision: type) -> Pricing:
    places, weights = _gauss(count)
    angles, widths = np.pi / 2 * places**2 * (2 - places), np.pi / 2 * places * (4 - 3 * places)
    ahead, left = np.append(np.sin(angles), 1), np.cos(angles)
    spans = np.append(np.sin(2 * angles) * widths * weights[0], 0)
    reading = np.array([_reading(nodes, left), _reading(nodes, left, slope=True) / (2 * left[:, None])])
    parts = (
        np.array([ahead, ahead**2, spans, np.arange(count + 1) == count])[..., None],
        np.pad(reading, ((0, 0), (0, 1), (0, 0))),
        np.c_[weights[[0, 1, 2, -1, -2]] / weights[0], [1, 0, 0, 0, 0]],
    )
    return Pricing(*(np.ascontiguousarray(part, precision) for part in parts))
