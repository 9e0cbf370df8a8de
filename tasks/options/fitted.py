"""Policies made of one fitted surface for each date before maturity."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.options.features import features_of
from tasks.options.option import Option
from tasks.regression.surface import Constant, Surface

HOLD = Constant(np.array(1.0))
"""The timing value at a date where nothing is known."""


@dataclass(frozen=True, eq=False)
class TimingRule:
    """Exercise where the timing value (holding less payoff), or a stand-in with its sign, is negative."""

    surfaces: tuple[Surface, ...]

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        return self.surfaces[date](features_of(option)(state, payoff)) < 0


@dataclass(frozen=True, eq=False)
class ValueRule:
    """Exercise where the payoff beats the holding value, which the surfaces give in `units`."""

    surfaces: tuple[Surface, ...]

    def holding(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        value = self.surfaces[date](features_of(option)(state, payoff)) * units(option, state)
        return value * state[-1] if option.contract.has_barrier else value

    def value(self, option: Option, date: int, state: Array) -> Array:
        """In the money of that date."""
        payoff = option.payoff(date, state)
        if date == option.dates - 1:
            return payoff
        holding = self.holding(option, date, state, payoff)
        return (
            np.where((payoff > 0) & (payoff > holding), payoff, holding)
            if option.contract.payoff
            else np.maximum(payoff, holding)
        )

    def exercises(self, option: Option, date: int, state: Array, payoff: Array) -> Array:
        return payoff > self.holding(option, date, state, payoff)


def units(option: Option, state: Array) -> Array | float:
    """A call grows with the price, so it is fitted as a share of it, which stays bounded far from the data."""
    contract = option.contract
    if contract.underlying == "lookback":
        return state[option.level_row] + state[option.memory_row]
    if contract.sign < 0 or min(contract.weights) < 0:
        return option.scale
    return state[option.memory_row if contract.underlying == "average" else option.level_row] + contract.strike
