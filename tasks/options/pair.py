"""A Bermudan on two lognormal assets, backward on a square lattice of two independent Brownian motions.

A step back is then a Gaussian blur along each axis: two products of matrices. Such sums are as good as exact where the
value is smooth. Across a kink they err with its place in a cell, which averages out unless the kink runs along a
line of the lattice. So the lattice is turned away from the payoff's own directions.
"""

import functools
import math

import numpy as np

from tasks.arrays import Array
from tasks.options.option import Option

TURNS = (0.27, 0.58)
"""Radians from the direction in which the payoff has its kink: far from the axes and diagonals, and from each other."""
_SPACING = 1.1  # at most, in deviations of the shortest step: a blur then errs by under 2e-7
_NEAR = 2  # nodes on each side of today's prices, at which exercise is checked
_DEEPEST = 60  # a weight below e to the minus this is 0: no more, as a far node's price may be larger still
_AT_ONCE = 1e-4  # of the first step
_REACH = 5.5  # deviations, beyond where a call's value is centred


def can_value(option: Option) -> bool:
    is_plain = not (option.observes_path or option.has_several_rights or option.underlying.is_opaque)
    return option.assets == 2 and option.model.lognormal is not None and option.maturity > 0 and is_plain


def nodes(option: Option) -> Array:
    """Along each axis, in deviations until maturity."""
    spacing = _SPACING * math.sqrt(option.schedule.lengths.min() / option.maturity)
    if option.underlying.has_ridge:  # its kink is new and sharp at every date
        spacing /= 2
    half = math.ceil((_REACH + option.volatilities.max() * math.sqrt(option.maturity)) / spacing)
    return spacing * np.arange(-half, half + 1)


def holding(option: Option, axis: Array, turn: float) -> tuple[float, bool]:
    """Today's value of holding it, with these nodes; and whether an American is surely exercised.

    An American's boundary is about half a node from this one's, so exercise must be better for two nodes all around.
    It also holds on where no node sees it: beside the line on which the prices meet, and while the drift still pays.
    """
    law, maturity, underlying = option.model.lognormal, option.maturity, option.underlying
    assert law
    spots, angles = option.risky_spots, np.array([0, math.acos(law.correlations[0, 1])])
    rises = option.volatilities * ([1, -1] if underlying.has_ridge else underlying.slopes(spots) * spots)
    angles += turn - np.angle(rises @ np.exp(1j * angles))

    def prices_on(axis: Array) -> Array:
        across, along = (np.outer(option.volatilities * maturity**0.5 * f(angles), axis) for f in (np.cos, np.sin))
        return spots[:, None, None] * np.exp(across[:, :, None] + along[:, None, :])

    @functools.cache
    def blur(share: float) -> Array:
        depths = (axis[:, None] - axis) ** 2 / (2 * share)
        weights = np.exp(-depths, out=np.zeros_like(depths), where=depths < _DEEPEST)
        return weights / weights.sum(axis=1, keepdims=True)

    def within(time: float) -> slice:
        """The nodes that paths reach by then, from any of those near today's."""
        half = min(math.ceil(middle * math.sqrt(time / maturity)) + _NEAR, middle)
        return slice(middle - half, middle + half + 1)

    def paid(time: float, prices: Array) -> Array:
        level = underlying.level(prices * np.exp(law.drifts * time)[:, None, None])
        return contract.sign * (level - contract.strike)

    contract, middle, prices = option.contract, len(axis) // 2, prices_on(axis)
    values, times = np.zeros(prices.shape[1:]), (0.0, *contract.dates)
    for date in reversed(range(option.dates)):
        before, after = times[date : date + 2]
        reached = within(after)
        step = blur(round((after - before) / maturity, 12))[within(before), reached]
        values = step @ np.maximum(values, option.discounts[date] * paid(after, prices[:, reached, reached])) @ step.T

    near, soon = prices[:, within(0), within(0)], _AT_ONCE * times[1]
    today, leads = paid(0, near), near[0] / near[1] - 1
    may_meet = underlying.has_ridge or (underlying.leading_side and leads.min() < -1e-12 and leads.max() > 1e-12)
    waiting = law.discount(soon) * paid(soon, prices_on(np.array([-1, 1]) * math.sqrt(soon / maturity))).mean()
    return float(values[_NEAR, _NEAR]), bool((today > values).all() and waiting < today[_NEAR, _NEAR] and not may_meet)
