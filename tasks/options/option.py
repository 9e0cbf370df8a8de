"""An option, and the paths of its state.

A state is [rows, paths]. Its rows are the model's, then the underlying's, and then the barrier's.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tasks.arrays import Array, power_of_two
from tasks.options.barriers import BARRIERS, Barrier
from tasks.options.claims import Claim, Likeness, Moment
from tasks.options.terms import Terms
from tasks.options.underlyings import UNDERLYINGS, Underlying
from tasks.options.underlyings.own_payoff import OwnPayoff
from tasks.options.underlyings.underlying import Features
from tasks.sampling import Block

_ROUNDING = 1e-12  # of today's level: a rounded sum may miss a barrier that it touches by this much


@dataclass(frozen=True)
class Option(Terms):
    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.model, self.contract, self.dividends, self.halvings)  # what is cached stays behind

    def halved(self) -> Self:
        return replace(self, halvings=self.halvings + 1)

    @functools.cached_property
    def underlying(self) -> Underlying:
        underlying = UNDERLYINGS[self.contract.underlying](self)
        return OwnPayoff(self, underlying) if self.contract.payoff else underlying

    @functools.cached_property
    def barrier(self) -> Barrier:
        kind = next(each for each in BARRIERS if each.applies(self.contract))
        return kind(self, self.level_row + 1 + self.underlying.memory_rows)

    @property
    def rows(self) -> int:
        return self.barrier.row + self.barrier.rows

    @property
    def observes_path(self) -> bool:
        return bool(self.underlying.memory_rows or self.barrier.rows)

    @property
    def runs_user_code(self) -> bool:
        return self.model.runs_user_code or self.contract.payoff is not None

    @property
    def block_size(self) -> int:
        """Paths to a block: at most four megabytes of states, which stay in the cache."""
        numbers = len(self.schedule.times) * max(self.rows, self.model.draws)
        return power_of_two(2**19 / numbers, power_of_two(2**23 / numbers, 2, 256), 8192)

    @functools.cached_property
    def origin(self) -> Array:
        """[rows, 1]: today's state."""
        state = np.empty((self.rows, 1))
        state[: self.level_row, 0] = (*np.log(self.risky_spots), *(factor.today for factor in self.model.factors))
        state[self.level_row :] = level = self.underlying.level(np.array(self.model.spots)[:, None])[0]
        self.barrier.place(state, watched=True, margin=_ROUNDING * abs(level))
        return state

    @property
    def has_ended(self) -> bool:
        """Today, so that it is worth nothing."""
        return self.barrier.can_end and not self.barrier.alive(self.origin)[0]

    def draws(self, block: Block, dates: range, dtype: Any = np.float64) -> Array:
        """[steps, draws, paths]: the normals that carry a block's paths through `dates`."""
        lengths = self.schedule.lengths[self.schedule.steps(dates)]
        draws = block.normals(len(lengths) * self.model.draws, dtype).reshape(len(lengths), -1, block.paths)
        return self.model.arrange(draws, tuple(lengths.tolist())) if block.sampling == "sobol" else draws

    def walk(self, block: Block, dates: range | None = None, start: Array | None = None) -> "Walk":
        """Simulate through `dates` (all, by default) from the state at the date before them."""
        dates = range(self.dates) if dates is None else dates
        start = np.repeat(self.origin, block.paths, axis=1) if start is None else np.ascontiguousarray(start)
        return self.walk_on(self.draws(block, dates, start.dtype), dates, start)

    def walk_on(self, draws: Array, dates: range, start: Array) -> "Walk":
        steps = self.schedule.steps(dates)
        states = np.empty((len(draws), *start.shape), start.dtype)
        self.model.evolve(start, draws, self.schedule.timing(steps), states)
        self.underlying.fill_level(states, self.escrow[steps])
        self.underlying.fill_memory(start, states, steps)
        self.barrier.follow(start, states, steps)
        return Walk(self, dates, start, draws, states)

    def payoff(self, date: int, state: Array, time: float | None = None) -> Array:
        """[paths]: what exercise pays at a date (or at another time), not discounted."""
        times = (self.contract.dates[date] if time is None else time,)
        return self.barrier.if_alive(self.underlying.payoffs(times, state[None])[0], state)

    @property
    def feature_count(self) -> int:
        return self.underlying.feature_count() + len(self.model.factors)

    def features(self, state: Array, payoff: Array) -> Array:
        """[features, paths]: the underlying's, and then the model's factors."""
        own = self._features(state, payoff)
        return np.vstack([own, self.scaled_factors(state)]) if self.level_row > self.assets else own

    @functools.cached_property
    def _features(self) -> Features:
        return self.underlying.features()

    @functools.cached_property
    def likeness(self) -> Likeness:
        return min(self.underlying.likeness, Likeness.USEFUL) if self.barrier.can_end else self.underlying.likeness

    @functools.cached_property
    def claims(self) -> list[Claim]:
        law = self.model.jump_diffusion
        return self.underlying.claims() + (self.barrier.claims(law) if law and self.underlying.is_vanilla else [])


@functools.lru_cache(maxsize=32)
def _received(*fields: Any) -> Option:
    """A worker keeps the options that it is sent, and with them their schedules, features and claims."""
    return Option(*fields)


@dataclass(frozen=True)
class Walk:
    """Paths through some of an option's dates. Its own dates and steps count from 0."""

    option: Option
    dates: range
    start: Array  # [rows, paths]
    draws: Array  # [steps, draws, paths]
    states: Array  # [steps, rows, paths]

    @property
    def paths(self) -> int:
        return self.start.shape[1]

    @functools.cached_property
    def steps(self) -> slice:
        return self.option.schedule.steps(self.dates)

    @functools.cached_property
    def date_steps(self) -> Array:
        return self.option.schedule.date_steps[self.dates.start : self.dates.stop] - self.steps.start

    @functools.cached_property
    def at_dates(self) -> Array:
        """[dates, rows, paths]"""
        return self.states if len(self.states) == len(self.dates) else self.states[self.date_steps]

    @functools.cached_property
    def payoffs(self) -> Array:
        """[dates, paths], not discounted."""
        option, times = self.option, self.option.contract.dates[self.dates.start : self.dates.stop]
        return option.barrier.if_alive(option.underlying.payoffs(times, self.at_dates), self.at_dates)

    @functools.cached_property
    def _columns(self) -> Array:
        return np.arange(self.paths)

    def rewards(self, stops: Array) -> Array:
        """[paths]: today's value of exercise at each path's date."""
        return self.payoffs.take(stops * self.paths + self._columns) * self.option.discounts[self.dates.start :][stops]

    def at(self, steps: Array | None) -> Moment:
        return Moment(self.start, self.states, self.steps.start, steps)

    def last_steps(self, stops: Array) -> Array:
        """The step at which the contract ends, for dates stops[..., paths]: by exercise or by a barrier."""
        return self.option.barrier.last_steps(self.date_steps[stops], self.states)
