"""Losses of a portfolio, given its obligors' returns."""

import math
from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.kernels.compiler import inline, kernel
from tasks.kernels.elementary import normal_quantile
from tasks.kernels.random import philox_block

u32 = np.uint32


@inline
def _gamma_draw(shape: float, key: Any, scenario: int, obligor: int, side: int) -> tuple[float, float]:
    """A gamma variate (Marsaglia and Tsang), from numbers addressed by scenario and obligor.

    It comes as a number and the log of a further factor, which for a small shape would underflow.
    """
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    attempt = 0
    while True:
        words = philox_block(u32(scenario), u32(obligor), u32(attempt), u32(side), key)
        z, uniform = np.float64(normal_quantile(words[0])), (words[1] + 0.5) * 2.0**-32
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and (uniform < 1 - 0.0331 * z**4 or math.log(uniform) < 0.5 * z * z + d - d * v + d * math.log(v)):
            return d * v, math.log((words[2] + 0.5) * 2.0**-32) / shape if shape < 1 else 0.0
        attempt += 1


@kernel
def add_own_risk(returns: Array, own: Array, draws: Array, direction: Array, projections: Array) -> None:
    """Complete returns[obligors, scenarios], and project them on the direction."""
    for obligor in range(len(returns)):
        row, draw, weight, share = returns[obligor], draws[obligor], own[obligor], direction[obligor]
        for scenario in range(row.size):
            row[scenario] += weight * draw[scenario]
            projections[scenario] += share * row[scenario]


@kernel
def losses(returns: Array, moves: Array, terms: Array, key: Any, out: Array) -> None:
    """terms[obligors, 6]: the share of a move, the default threshold, the exposure, and the beta's mean, a and b."""
    for obligor in range(len(returns)):
        row, share, threshold = returns[obligor], terms[obligor, 0], terms[obligor, 1]
        for scenario in range(row.size):
            if row[scenario] + share * moves[scenario] <= threshold:
                lost = terms[obligor, 3]
                if terms[obligor, 4] > 0:
                    first, first_log = _gamma_draw(terms[obligor, 4], key, scenario, obligor, 0)
                    second, second_log = _gamma_draw(terms[obligor, 5], key, scenario, obligor, 1)
                    if first_log != second_log:
                        second *= math.exp(min(second_log - first_log, 600.0))
                    lost = first / (first + second)
                out[scenario] += terms[obligor, 2] * lost
