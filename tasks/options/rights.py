"""Several rights: when a policy uses them along paths, what it earns, and the dual bound on what any could.

The bound takes a martingale for each count of rights that may be left, and its pathwise maximum is a small dynamic
programme: Bender, Schoenmakers and Zhang, "Dual representations for general multiple stopping problems".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.options.option import Walk
from tasks.options.policies import LayeredPolicy, Policy, stopping_dates

Increment = Callable[[int, int], Array]
"""[rights, paths]: each count's martingale's change from one date (−1 for today) to a later one, in today's money."""


@dataclass(frozen=True)
class Exercises:
    """What a policy did on a walk's dates. Each is [dates, paths]."""

    walk: Walk
    taken: Array
    left: Array  # rights, before each date's decision
    free: Array  # whether the last exercise was long enough ago

    @classmethod
    def of(cls, policy: Policy, walk: Walk, rights: int | None = None, first: int = 0) -> "Exercises":
        """With so many rights, by default all, of which none is used before the date `first`."""
        option, shape = walk.option, walk.payoffs.shape
        if not isinstance(policy, LayeredPolicy):
            since = np.arange(shape[0])[:, None] - stopping_dates(policy, walk)
            return cls(walk, since == 0, (since <= 0).astype(int), np.ones(shape, bool))
        taken, left, free = np.zeros(shape, bool), np.empty(shape, int), np.empty(shape, bool)
        count = np.full(walk.paths, option.usable_rights[0] if rights is None else rights)
        opens = np.full(walk.paths, first)
        for index, date in enumerate(walk.dates):
            left[index], free[index], payoff = count, opens <= date, walk.payoffs[index]
            used = np.flatnonzero(free[index] & (count > 0) & (payoff > 0))
            if used.size and date < option.dates - 1:
                state = walk.at_dates[index].take(used, axis=1)
                used = used[policy.exercises_with(count[used], option, date, state, payoff[used])]
            taken[index, used], opens[used] = True, option.next_dates[date]
            count[used] -= 1
        return cls(walk, taken, left, free)

    @property
    def rewards(self) -> Array:
        """[paths], in today's money."""
        dates = self.walk.dates
        return self.walk.option.discounts[dates.start : dates.stop] @ (self.walk.payoffs * self.taken)

    def gains(self, martingales: Array) -> Array:
        """[..., paths]: from holding one of martingales[..., dates, paths] for each right that could still be used."""
        dates = self.walk.dates
        held = np.minimum(self.left, self.walk.option.usable_rights[dates.start : dates.stop, None])
        return (np.diff(martingales, axis=-2, prepend=0) * held).sum(axis=-2)

    def bounds(self, increment: Increment, upper: bool) -> Array:
        """[1 or 2, paths], on a whole walk: the rewards less the martingales, and the most of any choice."""
        walk, option = self.walk, self.walk.option
        paid, lower = walk.payoffs * option.discounts[:, None], self.rewards
        nothing = np.zeros((option.usable_rights[0], walk.paths))
        best = {option.dates: nothing}  # from each date on, by the count of rights left
        for date in reversed(range(option.dates)):
            later = int(option.next_dates[date])
            step = increment(date, date + 1) if date + 1 < option.dates else nothing
            wait = step if later == date + 1 else increment(date, later) if later < option.dates else nothing
            left, taken = self.left[date], self.taken[date]
            lower -= np.where(taken, of_those_left(wait, left - 1), self.free[date] * of_those_left(step, left))
            if upper:
                after = np.vstack([nothing[0], (best[later] - wait)[:-1]])
                best[date] = np.maximum(best[date + 1] - step, np.where(paid[date] > 0, paid[date] + after, -np.inf))
                best = {each: values for each, values in best.items() if each <= later}
        first = increment(-1, 0)[-1]
        return np.array([lower, best[0][-1]] if upper else [lower]) - first


def of_those_left(values: Array, left: Array) -> Array:
    """[paths], from values[rights, paths] for the counts from 1; and 0 where none is left."""
    return np.where(left > 0, np.atleast_2d(values)[np.maximum(left - 1, 0), np.arange(len(left))], 0)


def held_alike(walk: Walk, martingale: Array) -> Increment:
    """Of one martingale[dates, paths], held as `Exercises.gains` holds it."""
    usable, steps = walk.option.usable_rights, np.diff(martingale, axis=0, prepend=0)
    counts = np.arange(1, usable[0] + 1)[:, None]
    return lambda before, date: np.minimum(counts, usable[before + 1 : date + 1]) @ steps[before + 1 : date + 1]


def rewards(policy: Policy, walk: Walk) -> Array:
    """[paths]: today's value of what a policy earns, with one right or several."""
    return Exercises.of(policy, walk).rewards
