"""European claims with values in closed form. Discounted, each is a martingale, and so a control."""

import enum
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.models import cash
from tasks.options.models.laws import JumpDiffusion
from tasks.options.terms import Terms

_LEAST_STRIKE = 1e-9  # of the price. Dividends may take the whole strike, and the claim is then a forward


class Likeness(enum.IntEnum):
    """How well an option's claims follow it."""

    NONE = 0  # it has none
    LOOSE = 1  # hedges do better
    USEFUL = 2  # with weights fitted to them, they do better than hedges
    CLOSE = 3  # the one claim is a good control as it is
    EXACT = 4  # the one claim is the option itself, without early exercise


@dataclass(frozen=True, eq=False)
class Black:
    """Values of (sign·(X − strike))⁺ at each of some times, where log X is a mixture of normals."""

    sign: float
    shifts: Array  # [terms, times], as `kernels.european.add_black` takes them
    deviations: Array
    weights: Array

    @classmethod
    def of(cls, sign: float, strike: float, discount: float, chances: Array, means: Array, spreads: Array) -> "Black":
        shifts = means + spreads**2 / 2 - math.log(strike)
        return cls(sign, *map(np.ascontiguousarray, (shifts, np.maximum(spreads, 1e-30), chances * discount * strike)))

    def __call__(self, log_prices: Array, times: Array | int, digital: bool = False) -> Array:
        """At the times with these indices. A digital claim pays the strike when it ends in the money."""
        out = np.zeros(log_prices.shape, log_prices.dtype)
        tables = [table.astype(log_prices.dtype, copy=False) for table in (self.shifts, self.deviations, self.weights)]
        steps = np.empty(log_prices.shape, np.int32)
        steps[...] = times
        kernels.european.add_black(
            log_prices.ravel(), steps.ravel(), *tables, out.dtype.type(self.sign), digital, out.ravel()
        )
        return out


def vanilla(law: JumpDiffusion, sign: float, strike: float, times: Array, maturity: float) -> Black:
    """Today's value of a put or call at each time, as a function of the log price."""
    strike = max(strike, _LEAST_STRIKE * law.spots[0])
    return Black.of(sign, strike, law.discount(maturity), *law.mixture(maturity - times, times))


@dataclass(frozen=True)
class Moment:
    """Each of some paths at one of its steps; or, with no steps, at its start."""

    start: Array  # [rows, paths]
    states: Array  # [steps, rows, paths]
    first: int  # the place of their first step among the option's
    steps: Array | None = None  # [..., paths]; or [dates, 1], if all paths are at the same steps

    @property
    def paths(self) -> int:
        return self.start.shape[1]

    def row(self, row: int | Array) -> Array:
        """A row of the state; or several, along an axis before those of the steps."""
        if self.steps is None:
            return self.start[row]
        if self.steps.shape[1:] == (1,) and isinstance(row, int):
            return self.states[self.steps[:, 0], row]
        return self.states.take(self.steps * self.start.size + (np.arange(self.paths) + row * self.paths))

    @functools.cached_property
    def times(self) -> Array:
        """Indices into `claim_times`."""
        return np.full(self.paths, self.first) if self.steps is None else self.steps + (self.first + 1)


Claim = Callable[[Moment], Array]
"""Gives today's value of the claim."""


def claim_times(terms: Terms) -> Array:
    """Today, followed by the option's steps."""
    return np.append(0.0, terms.schedule.times)


def on_asset(terms: Terms, law: JumpDiffusion, asset: int, sign: float, strike: float) -> Claim:
    black = vanilla(law, sign, strike - terms.escrow[-1], claim_times(terms), terms.maturity)
    return lambda moment: black(moment.row(asset), moment.times)


def reverting(terms: Terms, sign: float, strike: float) -> Claim:
    """For one log price that reverts: at maturity it is normal, about a share of what it is now."""
    assert terms.model.reversion
    (speed, level), left = terms.model.reversion, terms.maturity - claim_times(terms)
    memory = -np.expm1(-2 * speed * left) / (2 * speed) if speed else left
    kept, spreads = np.exp(-speed * left), terms.volatilities[0] * np.sqrt(terms.maturity * memory / memory[0])
    strike = max(strike - terms.escrow[-1], _LEAST_STRIKE * terms.scale)
    black = Black.of(
        sign, strike, terms.discounts[-1], np.ones((1, len(left))), level * (1 - kept[None]), spreads[None]
    )
    return lambda moment: black((kept[moment.times] * moment.row(0)).astype(moment.start.dtype), moment.times)


def across_drops(terms: Terms, law: JumpDiffusion, sign: float, strike: float) -> Claim:
    """For one price that follows `law` between its drops: the option whose strike holds the drops still to come.

    Its value jumps a little at each drop. Less its jumps since the paths' start, it is a martingale.
    """
    times = claim_times(terms)
    drops = cash.due(terms.model.drops, terms.schedule.timing(), 1)
    carried = drops[:, 0] * np.exp(law.log_growths(terms.maturity, times[:-1])[:, 0])
    ratios = np.maximum((strike + np.append(np.cumsum(carried[::-1])[::-1], 0)) / terms.scale, _LEAST_STRIKE)
    black = vanilla(law, sign, terms.scale, times, terms.maturity)

    def worth(log_prices: Array, at: Array | int, ratio: Array) -> Array:
        return ratio * black((log_prices - np.log(ratio)).astype(log_prices.dtype), at)

    def claim(moment: Moment) -> Array:
        value = worth(moment.row(0), moment.times, ratios[moment.times])
        if moment.steps is not None:
            for step in np.flatnonzero(drops[moment.first :][: len(moment.states)]).tolist():
                before, at = moment.states[step - 1, :1] if step else moment.start[:1], moment.first + step
                jump = worth(cash.less(before, drops[at]), at, ratios[at + 1]) - worth(before, at, ratios[at])
                value -= jump[0] * (moment.steps >= step)
        return value

    return claim
