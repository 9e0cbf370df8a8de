"""Closed forms on a normal variable."""

import numpy as np

from tasks.arrays import Array
from tasks.kernels.compiler import kernel
from tasks.kernels.elementary import exp, normal_cdf


@kernel
def add_black(
    logs: Array,
    steps: Array,
    shifts: Array,
    deviations: Array,
    weights: Array,
    sign: float,
    digital: bool,
    out: Array,
) -> None:
    """Add weight × E[(sign·(X − 1))⁺], or the chance that it is positive, for lognormal X.

    The log of X's mean is logs[path] + shift. Shifts, deviations and weights are [terms, steps]: a
    Merton price is a sum over the number of jumps. Each path reads them at its own step.
    """
    shift, deviation, weight = np.empty(logs.size), np.empty(logs.size), np.empty(logs.size)
    for term in range(shifts.shape[0]):
        for path in range(logs.size):
            step = steps[path]
            shift[path], weight[path] = shifts[term, step], weights[term, step]
            deviation[path] = max(deviations[term, step], 1e-150)
        for path in range(logs.size):
            forward = logs[path] + shift[path]
            low = forward / deviation[path] - 0.5 * deviation[path]
            chance = normal_cdf(sign * low)
            value = sign * (exp(forward) * normal_cdf(sign * (low + deviation[path])) - chance)
            out[path] += weight[path] * (chance if digital else value)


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
