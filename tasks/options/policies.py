"""Exercise policies: when a path stops."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.option import Option, Walk


class Policy(Protocol):
    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        """bool[paths], at a date before maturity, for states that are in the money."""


def stopping_dates(policy: Policy, walk: Walk) -> Array:
    """[paths]: the first of the walk's dates at which the policy exercises, or else the last."""
    stops = np.full(walk.paths, len(walk.dates) - 1)
    if isinstance(policy, Thresholds):
        if len(walk.dates) > 1:
            levels = policy.levels(walk.option)[walk.dates.start : walk.dates.stop - 1]
            kernels.thresholds.first_crossing(signals(walk)[:-1], levels, stops)
        return stops
    waiting = np.ones(walk.paths, bool)
    for index, date in enumerate(walk.dates[:-1]):
        payoff = walk.payoffs[index]
        asked = np.flatnonzero(waiting & (payoff > 0))
        if asked.size:
            state = walk.at_dates[index].take(asked, axis=1)
            stopped = asked[policy.exercises(walk.option, date, state, payoff[asked])]
            stops[stopped], waiting[stopped] = index, False
    return stops


NEVER = 1e38
"""The signal of a path out of the money: above every level, and finite in single precision."""


def _signal(option: Option, states: Array) -> Array:
    """What thresholds compare, signed so that a policy exercises at or below its level."""
    contract, price = option.contract, states[..., option.level_row, :]
    if contract.underlying != "average":
        return -contract.sign * price
    bound = np.maximum if contract.sign > 0 else np.minimum
    return contract.sign * (bound(price, contract.strike) - states[..., option.memory_row, :])


def signals(walk: Walk) -> Array:
    """[dates, paths]. A put's or call's levels stop short of the strike, so its signal needs no mask."""
    contract, signal = walk.option.contract, _signal(walk.option, walk.at_dates)
    if contract.underlying == "average" or contract.has_barrier:
        np.putmask(signal, walk.payoffs <= 0, NEVER)
    return signal


def signal_levels(option: Option, thresholds: Array) -> Array:
    """Thresholds or offsets [..., dates − 1] as levels of the signal."""
    contract = option.contract
    if contract.underlying == "average":
        return np.clip(-thresholds, -NEVER / 10, NEVER / 10)
    in_the_money = np.nextafter(-contract.sign * contract.strike, -math.inf)
    return np.clip(-contract.sign * thresholds, -NEVER / 10, in_the_money)


@dataclass(frozen=True, eq=False)
class Thresholds:
    """One number for each date before maturity: a critical price, or an average's offset."""

    values: Array

    def levels(self, option: Option) -> Array:
        return signal_levels(option, self.values)

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        return _signal(option, state) <= signal_levels(option, self.values[date])


@dataclass(frozen=True, eq=False)
class SlopedBoundary:
    """For an average: with u = (average − strike) and v = (price − strike), both negated for a put,
    exercise when u ≥ floor and u ≥ intercept + slope·v. Offsets are floor = intercept and slope 1."""

    values: Array  # [dates − 1, 3]: floor, intercept, slope

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        floor, intercept, slope = self.values[date]
        price = option.contract.sign * (state[option.level_row] - option.contract.strike)
        return option.intrinsic(state) >= np.maximum(floor, intercept + slope * price)


@dataclass(frozen=True, eq=False)
class Regions:
    """Exercise where the price lies in an interval: bounds[dates − 1, intervals, 2], padded with NaN."""

    bounds: Array

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        price = state[option.level_row]
        return ((price >= self.bounds[date, :, :1]) & (price <= self.bounds[date, :, 1:])).any(axis=0)


def policy_of_intervals(option: Option, bounds: Array) -> Policy:
    """Thresholds, if every date's exercise region is one interval that is open away from the money."""
    call = option.contract.sign > 0
    far, near = (bounds[:, 0, 1], bounds[:, 0, 0]) if call else (bounds[:, 0, 0], bounds[:, 0, 1])
    never = math.inf if call else 0.0
    if bounds.shape[1] > 1 or not ((far == never) | np.isnan(far)).all():
        return Regions(bounds)
    in_the_money = (np.maximum if call else np.minimum)(near, option.contract.strike)
    return Thresholds(np.where(np.isnan(near), never, in_the_money))
