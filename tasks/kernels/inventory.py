"""An (s, S) inventory, run side by side in lanes. A lane starts at S and runs whole order cycles."""

import numpy as np

from tasks.arrays import Array
from tasks.kernels.compiler import inline, kernel
from tasks.kernels.elementary import exp, normal_cdf


@kernel
def realised(draws: Array, least: int, system: tuple[float, ...], out: Array) -> None:
    """out[2, lanes]: the loss and the periods, up to the first order after `least` periods."""
    reorder, base, margin, mean, spread, fixed, holding, shortage = system
    level, running = np.full(draws.shape[1], base), np.ones(draws.shape[1])
    loss, periods = out[0], out[1]
    for period in range(len(draws)):
        draw, go_on = draws[period], 1.0 if period + 1 < least else 0.0
        for lane in range(level.size):
            demand = max(mean + spread * draw[lane], 0.0)
            left = level[lane] - demand
            orders = left < reorder
            cost = max(holding * left, -shortage * left) - margin * demand + (fixed if orders else 0.0)
            loss[lane] += running[lane] * cost
            periods[lane] += running[lane]
            running[lane] *= go_on if orders else 1.0
            level[lane] = base if orders else left


@inline
def shortfall(level: float, mean: float, spread: float) -> tuple[float, float]:
    """E[(D − level)⁺] and P(D > level), for demand D = max(0, normal)."""
    z = min(max((mean - max(level, 0.0)) / spread, -37.0), 37.0)
    chance = normal_cdf(z)
    expected = (mean - max(level, 0.0)) * chance + spread * 0.3989422804014327 * exp(-0.5 * z * z)
    return expected - min(level, 0.0), chance if level >= 0.0 else 1.0


@kernel
def smoothed(draws: Array, least: int, system: tuple[float, ...], out: Array) -> None:
    """As `realised`, with each period's expected loss given its stock, and the sums that derivatives need.

    out[5, lanes]: the loss; the periods; its slope in the stock (IPA); its slope in the size of all demands
    (IPA); and the density with which a period ends exactly on s (SPA).
    """
    reorder, base, margin, mean, spread, fixed, holding, shortage = system
    spread = max(spread, 1e-150)
    sold = shortfall(0.0, mean, spread)[0]
    level, running = np.full(draws.shape[1], base), np.ones(draws.shape[1])
    cost, slope, density = np.empty(level.size), np.empty(level.size), np.empty(level.size)
    loss, periods, in_stock, in_demand, landings = out[0], out[1], out[2], out[3], out[4]
    for period in range(len(draws)):
        draw, go_on = draws[period], 1.0 if period + 1 < least else 0.0
        for lane in range(level.size):
            short, chance = shortfall(level[lane], mean, spread)
            cost[lane] = running[lane] * (holding * (level[lane] - sold) + (holding + shortage) * short - margin * sold)
            slope[lane] = running[lane] * (holding - (holding + shortage) * chance)
            z = min(abs(level[lane] - reorder - mean) / spread, 37.0)
            density[lane] = running[lane] * 0.3989422804014327 * exp(-0.5 * z * z) / spread
        for lane in range(level.size):
            # A period's loss is homogeneous in its stock and demand, and the stock is S less earlier demands.
            in_demand[lane] += cost[lane] - base * slope[lane]
            in_stock[lane] += slope[lane]
        for lane in range(level.size):
            landings[lane] += density[lane]
            periods[lane] += running[lane]
        for lane in range(level.size):
            left = level[lane] - max(mean + spread * draw[lane], 0.0)
            orders = left < reorder
            loss[lane] += cost[lane] + (running[lane] * fixed if orders else 0.0)
            running[lane] *= go_on if orders else 1.0
            level[lane] = base if orders else left


@kernel
def horizon(draws: Array, price: float, slope: float, system: tuple[float, ...], out: Array) -> None:
    """The dissertation's sums over a fixed number of periods from S, with each order paid for when it is placed.

    out[5, lanes]: the loss (equation 2.2a); its IPA slopes in the stock (2.12) and in the price (2.13); and over
    the orders, the hazard rate of the demand that caused each (2.15), alone and times its cycle's length (2.20).
    """
    reorder, base, unit, mean, spread, fixed, holding, shortage = system
    spread = max(spread, 1e-150)
    for lane in range(draws.shape[1]):
        level, before, age = base, base, 0
        for period in range(len(draws)):
            if level < reorder:
                z = min(abs(before - reorder - mean) / spread, 37.0)
                chance = max(shortfall(before - reorder, mean, spread)[1], 1e-300)
                hazard = 0.3989422804014327 * exp(-0.5 * z * z) / spread / chance
                out[0, lane] += fixed + unit * (base - level)
                out[2, lane] -= unit * age * slope
                out[3, lane] += hazard
                out[4, lane] += hazard * age
                level, age = base, 0
            demand = max(mean + spread * draws[period, lane], 0.0)
            before, level, age = level, level - demand, age + 1
            rate = holding if level > 0 else -shortage
            out[0, lane] += rate * level - price * demand
            out[1, lane] += rate
            out[2, lane] += rate * age * slope + price * slope - demand
