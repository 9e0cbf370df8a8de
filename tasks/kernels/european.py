"""Closed forms on a normal variable."""

import numpy as np

from tasks.arrays import Array
from tasks.kernels.compiler import kernel
from tasks.kernels.elementary import exp, normal_cdf


@kernel
def add_black(
    log_prices: Array,
    steps: Array,
    shifts: Array,
    deviations: Array,
    weights: Array,
    sign: float,
    digital: bool,
    out: Array,
) -> None:
    """Add weight × E[(sign·(X − 1))⁺], or the chance that it is positive, for lognormal X.

    The log of X's mean is log_prices[path] + shift. Shifts, deviations and weights are [terms, steps]: a
    Merton price is a sum over the number of jumps. Each path reads them at its own step. Deviations are
    above 0, and all numbers have one precision.
    """
    tile, half = 512, np.float32(0.5)
    shift, deviation, weight = (
        np.empty(tile, log_prices.dtype),
        np.empty(tile, log_prices.dtype),
        np.empty(tile, log_prices.dtype),
    )
    for first in range(0, log_prices.size, tile):
        source, at, target = log_prices[first : first + tile], steps[first:], out[first:]
        for term in range(shifts.shape[0]):
            for path in range(source.size):
                step = np.uint32(at[path])
                shift[path], deviation[path] = shifts[term, step], deviations[term, step]
                weight[path] = weights[term, step]
            for path in range(source.size):
                forward = source[path] + shift[path]
                low = forward / deviation[path] - half * deviation[path]
                chance = normal_cdf(sign * low)
                value = sign * (exp(forward) * normal_cdf(sign * (low + deviation[path])) - chance)
                target[path] += weight[path] * (chance if digital else value)


@kernel
def add_hinge_means(centres: Array, deviations: Array, heights: Array, squared: bool, out: Array) -> None:
    """Add Σ height × E[(Y⁺)ᵖ], p = 1 or 2, for normal Y with centres[units, paths] and deviations[units]."""
    for unit in range(centres.shape[0]):
        centre, deviation, height = centres[unit], max(deviations[unit], 1e-150), heights[unit]
        for path in range(out.size):
            mean = centre[path]
            ratio = min(max(mean / deviation, -37.0), 37.0)
            chance = normal_cdf(ratio)
            first = mean * chance + deviation * 0.3989422804014327 * exp(-0.5 * ratio * ratio)
            out[path] += height * (mean * first + deviation * deviation * chance if squared else first)
