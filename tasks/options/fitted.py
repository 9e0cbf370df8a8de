"""Policies made of one fitted surface for each date before maturity."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.options.option import Option
from tasks.regression.surface import Constant, Surface

HOLD = Constant(np.array(1.0))
"""The timing value at a date where nothing is known."""


@dataclass(frozen=True, eq=False)
class TimingRule:
    """Exercise where the timing value (holding less payoff), or a stand-in with its sign, is negative."""

    surfaces: tuple[Surface, ...]

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        return self.surfaces[date](option.features(state, payoff)) < 0


@dataclass(frozen=True, eq=False)
class ValueRule:
    """Exercise where the payoff beats the holding value, which the surfaces give in the underlying's `units`."""

    surfaces: tuple[Surface, ...]

    def holding(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        value = self.surfaces[date](option.features(state, payoff)) * option.underlying.units(state)
        return option.barrier.if_alive(value, state)

    def value(self, option: Option, date: int, state: Array) -> Array:
        """In the money of that date."""
        payoff = option.payoff(date, state)
        if date == option.dates - 1:
            return payoff
        holding = self.holding(option, date, state, payoff)
        if option.underlying.is_opaque:  # holding may be worth less than nothing, but no policy stops for nothing
            return np.where((payoff > 0) & (payoff > holding), payoff, holding)
        return np.maximum(payoff, holding)

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        return payoff > self.holding(option, date, state, payoff)
