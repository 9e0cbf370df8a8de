"""Inventories by renewal theory: the long-run loss of any policy, and the least. Nothing here is simulated."""

import functools

import numpy as np
from scipy import optimize, signal, special


def loss(problem, solution, cells=400):
    """From the expected visits to each level between two orders, on a grid of the demand so far."""
    s, base, price = solution
    mean = problem["demand_intercept"] - problem["demand_slope"] * price
    deviation, holding, shortage = problem["demand_cv"] * mean, problem["holding_cost"], problem["shortage_cost"]

    def above(level):
        z = (mean - np.maximum(level, 0)) / deviation
        return deviation * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)) - np.minimum(level, 0)

    used = np.arange(cells) * (step := (base - s) / (cells - 0.5))
    moves = np.diff(special.ndtr((used + step / 2 - mean) / deviation), prepend=0)
    visits = signal.lfilter([1], signal.unit_impulse(cells) - moves, signal.unit_impulse(cells))
    costs = holding * (base - used - above(0)) + (holding + shortage) * above(base - used)
    return (problem["fixed_cost"] + visits @ costs) / visits.sum() - (price - problem["unit_cost"]) * above(0)


def least_loss(problem):
    """The best of local searches from each number of periods between orders."""
    low, high = problem["price_range"]
    price = np.clip((problem["demand_intercept"] / problem["demand_slope"] + problem["unit_cost"]) / 2, low, high)
    mean = problem["demand_intercept"] - problem["demand_slope"] * price

    def at(point, cells=150):
        return loss(problem, [point[0] - abs(point[1]), point[0], np.clip(point[2], low, high)], cells)

    starts = [[share * n * mean, (n - 0.5) * mean, price] for n in range(1, 25) for share in (0.7, 0.85, 1, 1.15, 1.3)]
    best = [min(starts[first : first + 5], key=at) for first in range(0, len(starts), 5)]
    search = functools.partial(optimize.minimize, at, method="Nelder-Mead", options={"xatol": 0.01, "fatol": 1e-3})
    return min(at(search(start).x, 400) for start in sorted(best, key=at)[:6])


def random_inventory(seed):
    generator = np.random.default_rng(seed)
    ranges = {
        "demand_intercept": (170, 260),
        "demand_slope": (1.5, 3.5),
        "demand_cv": (0.05, 0.35),
        "fixed_cost": (20, 400),
        "unit_cost": (15, 24),
        "holding_cost": (0.2, 3),
        "shortage_cost": (3, 25),
    }
    return {"kind": "inventory", "price_range": [25, 44]} | {
        key: generator.uniform(*each) for key, each in ranges.items()
    }
