"""The terms of an option: a model, a contract and any dividends, and the times and amounts that follow from them."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.options.models.model import Model
from tasks.options.schedule import INSTANT, SAME_TIME, Schedule


@dataclass(frozen=True)
class Contract:
    sign: float  # 1 for a call, −1 for a put
    strike: float
    dates: tuple[float, ...]
    underlying: str = "spot"  # its name in `UNDERLYINGS`
    weights: tuple[float, ...] = (1.0,)
    fixings: tuple[float, ...] = ()
    lower_barrier: float = -math.inf
    upper_barrier: float = math.inf
    payoff: Callable[[float, Array, Array], Array] | None = None  # the user's own, in place of sign and strike
    knocks_in: bool = False
    rebate: float = 0.0
    continuous: bool = False  # the level is watched at every moment, and `fixings` is empty
    rights: int = 1
    refraction: float = 0.0  # the least time between two exercises
    past_weight: float = 0.0  # of an average that has begun: its fixings so far, or its years if it is continuous
    past_level: float = 0.0  # their mean, or a lookback's extreme so far; 0 if it has not begun
    stretches: bool = False  # its dates and fixings stand for every moment of its life, so all move with the maturity


@dataclass(frozen=True)
class Terms:
    model: Model
    contract: Contract
    dividends: tuple[tuple[float, float], ...] = ()  # (time, amount), escrowed, of one asset. The model pays any others
    halvings: int = 0  # of the time step, where the model has one

    @property
    def assets(self) -> int:
        return len(self.model.spots)

    @property
    def dates(self) -> int:
        return len(self.contract.dates)

    @property
    def maturity(self) -> float:
        return self.contract.dates[-1]

    @functools.cached_property
    def next_dates(self) -> Array:
        """[dates]: after exercise at each, the first date on which another right may be used; `dates` if none."""
        dates = np.array(self.contract.dates)
        return np.maximum(
            np.searchsorted(dates, dates + self.contract.refraction - SAME_TIME), np.arange(1, self.dates + 1)
        )

    @functools.cached_property
    def usable_rights(self) -> Array:
        """[dates + 1]: the most that can be used from each date on, which is 0 after the last."""
        usable = np.zeros(self.dates + 1, int)
        for date in reversed(range(self.dates)):
            usable[date] = min(1 + usable[self.next_dates[date]], self.contract.rights)
        return usable

    @property
    def has_several_rights(self) -> bool:
        return self.contract.rights > 1 and self.usable_rights[0] > 1

    @functools.cached_property
    def level_row(self) -> int:
        """The first row of a state after the model's."""
        return self.assets + len(self.model.factors)

    @property
    def longest_step(self) -> float:
        return self.model.longest_step(self.maturity) if self.maturity else math.inf

    @property
    def stops(self) -> tuple[float, ...]:
        """Times besides the dates and fixings at which a step must end."""
        return self.model.stops

    @functools.cached_property
    def schedule(self) -> Schedule:
        contract, stops = self.contract, self.stops
        if contract.continuous:  # a dividend's fall has a short step to itself, so that both sides of it are seen
            stops += tuple(side for time in self.dividend_times for side in (time, time + INSTANT))
        schedule = Schedule.of(contract.dates, contract.fixings, self.longest_step, self.halvings, stops)
        return schedule.always_fixed() if contract.continuous else schedule

    @functools.cached_property
    def discounts(self) -> Array:
        """[dates]"""
        return self.model.discount(np.array(self.contract.dates))

    @property
    def dividend_times(self) -> list[float]:
        """In order: of all cash dividends, escrowed or dropped."""
        return [time for time, _ in (*self.dividends, *self.model.drops, *self.model.escrowed)]

    @functools.cached_property
    def escrow(self) -> Array:
        """[steps]: the value of the dividends still to come, one due at that very time included."""
        return self.escrow_at(self.schedule.times)

    def escrow_at(self, times: Array) -> Array:
        total = np.zeros(len(times))
        for time, amount in self.dividends:
            total += (times <= time + SAME_TIME) * amount * self.model.discount(time, times)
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
        return self.contract.strike if self.contract.strike > 0 else float(np.mean(self.model.spots))

    def prices(self, state: Array, time: float) -> Array:
        """[assets, paths], as quoted."""
        prices = np.exp(state[: self.assets])
        return prices + self.escrow_at(np.array([time])).astype(state.dtype) if self.dividends else prices

    def scaled_factors(self, state: Array) -> Array:
        """[factors, paths], on the scales that fits and designs see."""
        scaled = state[self.assets : self.level_row].copy()
        for row, factor in zip(scaled, self.model.factors, strict=True):
            if factor.rooted:
                np.sqrt(np.maximum(row, 0), out=row)
        return scaled

    def unscaled_factors(self, scaled: Array) -> Array:
        return scaled ** np.array([2 if factor.rooted else 1 for factor in self.model.factors])[:, None]
