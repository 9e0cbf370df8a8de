"""Derivatives by differences: how far to move each parameter, and the option with one of them moved."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from runner.pricing.one_asset import Figure, as_one_asset, grid_error, has_barrier, law_of
from tasks.options import moves
from tasks.options.option import Option

NOISELESS = 1e-4
"""A deviation of the log price below which a grid is too narrow to show a derivative in the spot."""


@dataclass(frozen=True)
class Difference:
    """Of values at three even steps of a parameter."""

    slope: Any
    curve: Any
    step: float

    def kink_since(self, wider: "Difference") -> Any:
        """Half the jump in the slope, if the value has a kink here; for a smooth value, next to nothing."""
        return np.abs(self.curve - wider.curve) * self.step


def diffusion(single: Option) -> float:
    """The volatility between jumps, on average."""
    return law_of(single).volatility


def step_for(option: Option, name: str, move: float) -> float:
    """A change of the parameter that does about as much to the value as this move of the log price."""
    single, maturity = as_one_asset(option), option.maturity
    volatility = max(float(single.volatilities[0]), NOISELESS / math.sqrt(maturity))
    share = move / min(volatility * math.sqrt(maturity), 1)
    if name == "volatility":
        return share * volatility
    if name == "dividend" and option.model.drops:  # it stays above 0, where the value may have a kink
        return move * min(5 * option.model.drops[0][1][0] + 1e-3 * single.model.spots[0], single.model.spots[0])
    if name == "variance":
        return share * volatility**2
    if name in ("maturity", "theta"):
        return share * moves.room(option, name)
    return move * {"strike": option.scale, "rate": 1 / maturity}.get(name, float(single.risky_spots[0]))


def noise_in(option: Option, name: str, move: float) -> float:
    """The grid's own error in a derivative, where the value changes over such a move of the log price."""
    single = as_one_asset(option)
    spread = float(single.volatilities[0]) * math.sqrt(single.maturity)
    varying = 1.0 if has_barrier(single) else min(max(20 * spread, 1e-4), 1)  # of the value, across a grid
    noise = grid_error(single) * varying
    return noise / step_for(option, name, move) ** (2 if name == "gamma" else 1)


def difference(option: Option, name: str, step: float, value: Callable[[Option], Any], here: Any) -> Difference:
    """`value` takes an option on one asset. Near a volatility or variance of 0 the slope comes from above."""
    centre = 2 if name == "volatility" and diffusion(as_one_asset(option)) < 2 * step else 0
    if name == "variance" and option.model.factors[0].today < 2 * step:
        centre = 2
    below, middle, above = (
        value(_moved(option, name, steps * step)) if steps else here for steps in (centre - 1, centre, centre + 1)
    )
    curve = (above - 2 * middle + below) / step**2
    return Difference((above - below) / (2 * step) - centre * step * curve, curve, step)


def extrapolated(option: Option, name: str, move: float, value: Callable[[Option], float], here: float) -> Figure:
    """From differences at two steps: their limit, with its change and any kink as the error."""
    moved = "spot" if name == "gamma" else name
    step = step_for(option, moved, move)
    wide, narrow = (difference(option, moved, size, value, here) for size in (2 * step, step))
    coarse, fine = (wide.curve, narrow.curve) if name == "gamma" else (wide.slope, narrow.slope)
    kink = 0.0 if name == "gamma" else narrow.kink_since(wide)
    return float(fine + (fine - coarse) / 3), float(abs(fine - coarse) / 3 + kink)


def _moved(option: Option, name: str, step: float) -> Option:
    """On one asset. The spot that moves is that asset's own."""
    if name == "spot":
        option = as_one_asset(option)
    return as_one_asset(moves.moved(option, name, step))
