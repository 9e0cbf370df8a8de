"""Exercise policies: when a path stops."""

import abc
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.option import Option, Walk
from tasks.options.underlyings.underlying import NEVER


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


def would_stop(policy: Policy, walk: Walk) -> Array:
    """bool[dates, paths]: whether the policy exercises there, had it not done so before."""
    stopped = np.ones(walk.payoffs.shape, bool)
    for date, (state, payoff) in enumerate(zip(walk.at_dates[:-1], walk.payoffs, strict=False)):
        stopped[date] = (payoff > 0) & policy.exercises(walk.option, date, state, payoff)
    return stopped


def signals(walk: Walk) -> Array:
    """[dates, paths]. Levels of a price stop short of the strike, so that signal needs no mask."""
    option, signal = walk.option, walk.option.underlying.signal(walk.at_dates)
    if option.underlying.has_offsets or option.barrier.can_end:
        np.putmask(signal, walk.payoffs <= 0, NEVER)
    return signal


@dataclass(frozen=True, eq=False)
class Thresholds:
    """One number for each date before maturity: a critical price, or an average's offset."""

    values: Array

    def levels(self, option: Option) -> Array:
        return option.underlying.signal_levels(self.values)

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        return option.underlying.signal(state) <= option.underlying.signal_levels(self.values[date])


@dataclass(frozen=True, eq=False)
class SlopedBoundary:
    """For an average: with u = (average − strike) and v = (price − strike), both negated for a put,
    exercise when u ≥ floor and u ≥ intercept + slope·v. Offsets are floor = intercept and slope 1."""

    values: Array  # [dates − 1, 3]: floor, intercept, slope

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        floor, intercept, slope = self.values[date]
        price = option.contract.sign * (state[option.level_row] - option.contract.strike)
        return option.underlying.intrinsic(state) >= np.maximum(floor, intercept + slope * price)


@dataclass(frozen=True, eq=False)
class Regions:
    """Exercise where the price lies in an interval: bounds[dates − 1, intervals, 2], padded with NaN."""

    bounds: Array

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        price = state[option.level_row]
        return ((price >= self.bounds[date, :, :1]) & (price <= self.bounds[date, :, 1:])).any(axis=0)


@dataclass(frozen=True, eq=False)
class MovingRegion:
    """Exercise where the price lies in an interval whose ends are linear between some values of the model's factor."""

    factors: Array
    bounds: Array  # [dates − 1, 2, factors]; NaN where it never exercises

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        low, high = (np.interp(state[option.assets], self.factors, ends) for ends in self.bounds[date])
        return (state[option.level_row] >= low) & (state[option.level_row] <= high)


def policy_of_intervals(option: Option, bounds: Array) -> Policy:
    """Thresholds, if every date's exercise region is one interval that is open away from the money."""
    call = option.contract.sign > 0
    far, near = (bounds[:, 0, 1], bounds[:, 0, 0]) if call else (bounds[:, 0, 0], bounds[:, 0, 1])
    never = math.inf if call else 0.0
    if bounds.shape[1] > 1 or not ((far == never) | np.isnan(far)).all():
        return Regions(bounds)
    in_the_money = (np.maximum if call else np.minimum)(near, option.contract.strike)
    return Thresholds(np.where(np.isnan(near), never, in_the_money))


class LayeredPolicy(abc.ABC):
    """For several rights. As a `Policy` it decides with all of them left."""

    @abc.abstractmethod
    def exercises_with(self, left: Array, option: Option, date: int, state: Array, payoff: Array) -> Array:
        """As `Policy.exercises`, with left[paths] rights. More than can be used count as the most that can."""

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        return _WithLeft(self, option.contract.rights).exercises(option, date, state, payoff)

    def by_rights(self, option: Option) -> "ByRights":
        return ByRights(tuple(_WithLeft(self, left) for left in range(1, option.usable_rights[0] + 1)))


@dataclass(frozen=True, eq=False)
class _WithLeft:
    policy: LayeredPolicy
    left: int

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        return self.policy.exercises_with(np.full(len(payoff), self.left), option, date, state, payoff)


@dataclass(frozen=True, eq=False)
class ByRights(LayeredPolicy):
    """A policy for each count of rights that may be left, from 1."""

    policies: tuple[Policy, ...]

    def with_left(self, rights: int) -> Policy:
        return self.policies[min(rights, len(self.policies)) - 1]

    def exercises_with(self, left: Array, option: Option, date: int, state: Array, payoff: Array) -> Array:
        decisions, left = np.empty(len(left), bool), np.minimum(left, option.usable_rights[date])
        for rights in np.flatnonzero(np.bincount(left)).tolist():
            own = np.flatnonzero(left == rights)
            decisions[own] = self.with_left(rights).exercises(option, date, state.take(own, axis=1), payoff[own])
        return decisions

    def by_rights(self, option: Option) -> "ByRights":
        return self
