"""An option: a model and a contract, and the paths of its state.

A state is [rows, paths]. Its rows are the model's; the `level` that is quoted (the price with its
dividends, or the basket, maximum or minimum); what the contract remembers; and, under a barrier, 1 while
the contract lives.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from tasks import kernels
from tasks.arrays import Array, power_of_two
from tasks.options.models import Model
from tasks.options.schedule import SAME_TIME, Schedule
from tasks.sampling import Block

Underlying = Literal["spot", "basket", "geometric-basket", "max", "min", "average", "lookback"]


@dataclass(frozen=True)
class Contract:
    sign: float  # 1 for a call, −1 for a put
    strike: float
    dates: tuple[float, ...]
    underlying: Underlying = "spot"
    weights: tuple[float, ...] = (1.0,)
    fixings: tuple[float, ...] = ()
    lower_barrier: float = -math.inf
    upper_barrier: float = math.inf
    payoff: Callable[[float, Array], Array] | None = None  # the user's own, in place of sign and strike

    @property
    def has_barrier(self) -> bool:
        return self.lower_barrier > -math.inf or self.upper_barrier < math.inf


@dataclass(frozen=True)
class Option:
    model: Model
    contract: Contract
    dividends: tuple[tuple[float, float], ...] = field(default=())  # (time, amount), escrowed
    halvings: int = 0  # of the time step, where the model has one

    def __reduce__(self) -> tuple[Any, ...]:
        return Option, (self.model, self.contract, self.dividends, self.halvings)  # what is cached stays behind

    def halved(self) -> "Option":
        return replace(self, halvings=self.halvings + 1)

    @property
    def assets(self) -> int:
        return len(self.model.spots)

    @property
    def dates(self) -> int:
        return len(self.contract.dates)

    @property
    def maturity(self) -> float:
        return self.contract.dates[-1]

    @property
    def level_row(self) -> int:
        return self.assets + len(self.model.factors)

    @property
    def memory_row(self) -> int:
        """A lookback's extreme; or the average, followed by the average of the log price."""
        return self.level_row + 1

    @property
    def rows(self) -> int:
        remembered = {"average": 2, "lookback": 1}.get(self.contract.underlying, 0)
        return self.memory_row + remembered + self.contract.has_barrier

    @functools.cached_property
    def schedule(self) -> Schedule:
        contract = self.contract
        return Schedule.of(contract.dates, contract.fixings, self.model.longest_step(self.maturity), self.halvings)

    @functools.cached_property
    def discounts(self) -> Array:
        """[dates]"""
        return np.exp(-self.model.rate * np.array(self.contract.dates))

    @functools.cached_property
    def escrow(self) -> Array:
        """[steps]: the value of the dividends still to come, one due at that very time included."""
        return self.escrow_at(self.schedule.times)

    def escrow_at(self, times: Array) -> Array:
        total = np.zeros(len(times))
        for time, amount in self.dividends:
            total += (times <= time + SAME_TIME) * amount * np.exp(-self.model.rate * (time - times))
        return total

    @functools.cached_property
    def risky_spots(self) -> Array:
        """[assets]: today's prices less the escrowed dividends."""
        return np.array(self.model.spots) - self.escrow_at(np.zeros(1))

    @functools.cached_property
    def volatilities(self) -> Array:
        """[assets]: of each log price, with jumps and a moving variance averaged in."""
        return np.sqrt(np.diag(self.model.covariance(self.maturity)))

    @property
    def scale(self) -> float:
        """The size of the contract in money."""
        return self.contract.strike or float(np.mean(self.model.spots))

    @property
    def runs_user_code(self) -> bool:
        return self.contract.payoff is not None

    @property
    def block_size(self) -> int:
        """Paths to a block: at most four megabytes of states, which stay in the cache."""
        numbers = len(self.schedule.times) * self.rows
        return power_of_two(2**19 / numbers, power_of_two(2**23 / numbers, 2, 256), 8192)

    @functools.cached_property
    def origin(self) -> Array:
        """[rows, 1]: today's state."""
        contract, state = self.contract, np.ones((1, self.rows, 1))
        state[0, : self.level_row, 0] = (*np.log(self.risky_spots), *self.model.factors)
        spots, weights = np.array(self.model.spots), np.array(contract.weights)
        levels = {"max": spots.max(), "min": spots.min(), "geometric-basket": np.prod(spots**weights)}
        level = state[0, self.level_row, 0] = levels.get(contract.underlying, weights @ spots)
        state[0, self.memory_row :] = level
        if contract.has_barrier:  # a rounded sum may miss a barrier that it touches
            margin = 1e-12 * abs(level)
            state[0, -1] = contract.lower_barrier + margin < level < contract.upper_barrier - margin
        return state[0]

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
        self.model.advance(start, draws, self.schedule.lengths[steps], states)
        self.fill_level(states, self.escrow[steps])
        self._fill_memory(start, states, steps)
        return Walk(self, dates, start, draws, states)

    def fill_level(self, states: Array, escrow: Array) -> None:
        underlying, row = self.contract.underlying, self.level_row
        weights = np.array(self.contract.weights, states.dtype)
        if self.dividends:  # one asset, whose price has them in it
            kernels.paths.weighted_level(states, np.ones(1, states.dtype), escrow.astype(states.dtype), row)
            if self.contract.weights != (1.0,):
                states[:, row] = self.level_of(states[:, row])
        elif underlying in ("max", "min"):
            kernels.paths.extreme_level(states, self.assets, underlying == "max", row)
        elif underlying == "geometric-basket":
            kernels.paths.geometric_level(states, weights, row)
        else:
            kernels.paths.weighted_level(states, weights, escrow.astype(states.dtype), row)

    def _fill_memory(self, start: Array, states: Array, steps: slice) -> None:
        contract, level, memory = self.contract, self.level_row, self.memory_row
        fixed = self.schedule.fixed[steps]
        if contract.underlying == "average":
            shares = (fixed / np.maximum(self.schedule.fixings_so_far[steps], 1)).astype(states.dtype)
            kernels.paths.running_mean(start, states, shares, level, memory)
            kernels.paths.running_mean(start, states, shares, 0, memory + 1)
        elif contract.underlying == "lookback":
            kernels.paths.running_extreme(start, states, fixed, contract.sign < 0, level, memory)
        if contract.has_barrier:
            barriers = contract.lower_barrier, contract.upper_barrier
            kernels.paths.survival(start, states, fixed, *barriers, level, self.rows - 1)

    def level_of(self, price: Array) -> Array:
        """On one asset."""
        weight = self.contract.weights[0]
        return price**weight if self.contract.underlying == "geometric-basket" else price * weight

    def prices(self, state: Array) -> Array:
        """[assets, paths], as quoted."""
        if not self.dividends:
            return np.exp(state[: self.assets])
        level, weight = state[self.level_row, None], self.contract.weights[0]
        return level ** (1 / weight) if self.contract.underlying == "geometric-basket" else level / weight

    def intrinsic(self, states: Array) -> Array:
        """How far in the money states[..., rows, paths] are; negative when out of it."""
        contract = self.contract
        value = states[..., self.memory_row if contract.underlying == "average" else self.level_row, :]
        strike = states[..., self.memory_row, :] if contract.underlying == "lookback" else contract.strike
        return value - strike if contract.sign > 0 else strike - value

    def payoff(self, date: int, state: Array, time: float | None = None) -> Array:
        """[paths]: what exercise pays at a date (or at another time), not discounted."""
        contract = self.contract
        if contract.payoff:
            paid = contract.payoff(
                contract.dates[date] if time is None else time, self.prices(state).T.astype(float)
            ).astype(state.dtype)
        else:
            paid = np.maximum(self.intrinsic(state), 0)
        return paid * state[-1] if contract.has_barrier else paid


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
        option = self.option
        if option.contract.payoff:
            return np.stack([option.payoff(*pair) for pair in zip(self.dates, self.at_dates, strict=True)])
        paid = option.intrinsic(self.at_dates)
        np.maximum(paid, 0, out=paid)
        return paid * self.at_dates[:, -1] if option.contract.has_barrier else paid

    @functools.cached_property
    def _columns(self) -> Array:
        return np.arange(self.paths)

    def rewards(self, stops: Array) -> Array:
        """[paths]: today's value of exercise at each path's date."""
        return self.payoffs.take(stops * self.paths + self._columns) * self.option.discounts[self.dates.start :][stops]

    def row_at(self, row: int | Array, steps: Array) -> Array:
        """A row of the state at steps[..., paths]; or several, along an axis before those."""
        return self.states.take(steps * self.start.size + (self._columns + row * self.paths))

    def last_steps(self, stops: Array) -> Array:
        """The step at which the contract ends, for dates stops[..., paths]: by exercise or by a barrier."""
        steps = self.date_steps[stops]
        if self.option.contract.has_barrier:
            return np.minimum(steps, self.states[:, -1].sum(axis=0).astype(int))
        return steps
