"""Scrambled Sobol points at any offset, for many scrambles at once."""

import functools
import importlib.resources

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.streams import Stream

MAX_DIMENSIONS = 2048  # further coordinates gain nothing from Sobol points, and are pseudo-random
MAX_POINTS = 1 << 32


@functools.cache
def _directions() -> Array:
    """Bit-reversed direction numbers, uint32[dimensions, 32], from Joe and Kuo's table as SciPy ships it.

    `scipy.stats.qmc` takes most of a second to import and draws one scramble at a time.
    """
    with (importlib.resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file:
        table = np.load(file)
        polynomials, initial = table["poly"][:MAX_DIMENSIONS], table["vinit"][:MAX_DIMENSIONS]
    degrees = np.frexp(polynomials)[1] - 1
    numbers = np.zeros((MAX_DIMENSIONS, 32), np.int64)
    numbers[:, : initial.shape[1]] = initial
    rows = np.arange(MAX_DIMENSIONS)
    for bit in range(32):
        value = numbers[rows, np.maximum(bit - degrees, 0)]
        for lag in range(1, min(bit, degrees.max()) + 1):
            used = (lag <= degrees) * (polynomials >> np.maximum(degrees - lag, 0) & 1)
            value = value ^ (used * numbers[:, bit - lag] << lag)
        numbers[:, bit] = np.where(bit < degrees, numbers[:, bit], value)
    numbers[0] = 1
    numbers <<= 31 - np.arange(32)
    return np.bitwise_or.reduce([(numbers >> bit & 1) << (31 - bit) for bit in range(32)]).astype(np.uint32)


@functools.lru_cache(maxsize=8)
def _first_points(dimensions: int, count: int) -> Array:
    points = np.zeros((dimensions, 1), np.uint32)
    for bit in range((count - 1).bit_length()):
        points = np.hstack([points, points ^ _directions()[:dimensions, bit, None]])
    return np.ascontiguousarray(points[:, :count])


def words(stream: Stream, dimensions: int, scrambles: range, start: int, count: int) -> Array:
    """uint32[dimensions, scrambles × count]: points `start` onward under each scramble in turn.

    `start` is a multiple of a power of two that is at least `count`.
    """
    covered = min(dimensions, MAX_DIMENSIONS)
    bits = [bit for bit in range(32) if start >> bit & 1]
    offsets = np.bitwise_xor.reduce(_directions()[:covered, bits], axis=1)
    seeds = stream.words(2 * covered, scrambles.start, len(scrambles))
    out = np.empty((dimensions, len(scrambles) * count), np.uint32)
    kernels.random.scramble(_first_points(covered, count), offsets, seeds, out)
    if dimensions > covered:
        for index, scramble in enumerate(scrambles):
            padding = stream.at(scramble).words(dimensions - covered, start, count)
            out[covered:, index * count : (index + 1) * count] = padding
    return out
