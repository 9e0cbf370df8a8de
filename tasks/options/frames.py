"""What a grid needs to know of one asset: where its positions lie, and how they move over a span of time.

Positions are log prices less their mean, so a grid's size depends on the noise alone. A call is measured in shares
and a put in money: either way the value is bounded. A call with a rebate, or on a price that reverts, is bounded in
neither unit, and is measured in money.
"""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tasks.arrays import Array
from tasks.options.cuts import Interval
from tasks.options.models.curves import totals
from tasks.options.models.laws import JumpDiffusion
from tasks.options.models.model import Model
from tasks.options.option import Option
from tasks.options.schedule import SAME_TIME

_TAIL = 18.5  # a grid leaves out a chance of e to minus this, about 1e-8
_LEAST_VOLATILITY = 1e-9  # a grid needs some width; this much moves a price by far less than its accuracy
_CHERNOFF_RATES = 2.0 ** np.arange(-3, 9, 0.5)  # tried in the bound, in units of one over the deviation
_FURTHEST = 12.0  # reach of an unbounded value: beyond it, rounding at the grid's top would show at its middle
_NEXT_TO_NOTHING = 1e-5  # of the strike: below such a price, a value is a straight line in it
_LIKELY = 0.7  # of the reach, which a path passes with a chance of about 1e-5
_BLUR = 0.02  # of the depth that dividends add: over a hundred cells of a grid that is at its limit
_MOST_SQUEEZE = 4.0  # of a value's detail by a dividend; beyond it a second grid measures the error
_ROUNDING = 1e-12  # a basket's rounded level may miss a barrier that it touches today by this share


class Step(NamedTuple):
    """A position becomes `kept` times itself plus noise, and a unit of value is discounted by exp(−`decay`)."""

    length: float
    variance: float  # between jumps
    decay: float
    kept: float

    def is_like(self, other: "Step") -> bool:
        """Even steps differ by rounding alone."""
        return (
            abs(self.length - other.length) < 1e-10 * self.length
            and abs(self.variance - other.variance) < 1e-10 * self.variance
            and abs(self.decay - other.decay) < 1e-14
        )


NO_STEP = Step(math.nan, math.nan, math.nan, 1.0)


def law_of(model: Model, maturity: float) -> JumpDiffusion | None:
    """The jumps, and the diffusion on average until maturity, of a model that a grid can follow."""
    if law := model.jump_diffusion:
        return law
    if model.reversion:
        variance = float(model.covariance(maturity)[0, 0]) * maturity / _memory(model.reversion[0], maturity)
        return JumpDiffusion(model.spots, model.rate, model.yields, math.sqrt(variance))
    return model.between(0.0, maturity).jump_diffusion if model.drops or not model.is_constant else None


def paid_today(option: Option) -> float:
    """What an instant takes off the price of one asset."""
    dropped = sum(amounts[0] for time, amounts in option.model.drops if time <= SAME_TIME)
    return dropped + sum(amount for time, amount in option.dividends if time <= SAME_TIME)


def awaits_touch(option: Option) -> bool:
    """Whether it is a knock-in that today's price leaves out."""
    contract, spot = option.contract, option.model.spots[0]
    is_between = contract.lower_barrier < spot * (1 - _ROUNDING) and spot * (1 + _ROUNDING) < contract.upper_barrier
    return contract.knocks_in and is_between


def can_follow(option: Option) -> bool:
    model, contract = option.model, option.contract
    if not (option.underlying.is_vanilla and contract.strike > 0 and option.maturity > 0):
        return False
    if not law_of(model, option.maturity) or (model.reversion and (model.drops or option.dividends)):
        return False
    if model.drops and paid_today(option) >= model.spots[0]:
        return False
    if _is_unbounded(option):
        frame = frame_of(option)
        return bool(frame.reach(1, np.array(option.maturity), frame.variance(0.0, option.maturity)) < _FURTHEST)
    return True


def frame_of(option: Option) -> "Frame":
    model = option.model
    return (_Reverting if model.reversion else Frame if model.is_constant else _Curved)(option)


def _is_unbounded(option: Option) -> bool:
    return option.contract.sign > 0 and bool(option.contract.rebate or option.model.reversion)


def _memory(speed: float, spans: Any) -> Any:
    """The variance over these spans, at a volatility of 1, of what reverts at this speed."""
    return -np.expm1(-2 * speed * spans) / (2 * speed) if speed else spans


class Frame:
    """For constant parameters. Times may be arrays."""

    def __init__(self, option: Option) -> None:
        law = law_of(option.model, option.maturity)
        assert law is not None
        self.law = law = law if law.volatility > _LEAST_VOLATILITY else replace(law, volatility=_LEAST_VOLATILITY)
        self.model, self.contract, self._is_unbounded = option.model, option.contract, _is_unbounded(option)
        self.drops = [(time, amounts[0]) for time, amounts in self.model.drops if time > SAME_TIME and amounts[0]]
        self.dropped_today = paid_today(option) if self.model.drops else 0.0  # which then counts as escrowed
        self.risky_spot = float(option.risky_spots[0]) - self.dropped_today
        self._today = math.log(self.risky_spot)
        self.is_call = option.contract.sign > 0
        self.tilt = float(self.is_call and not self._is_unbounded)  # the power of the price that is the unit
        self.drift = float(law.cumulant(np.array(self.tilt + 1e-20j)).imag * 1e20)  # by a complex step
        self.in_the_money = (self.contract.strike, math.inf) if self.is_call else (0.0, self.contract.strike)
        self._deviation = math.sqrt(law.covariance(option.maturity)[0, 0] * option.maturity)

    def centre(self, time: float) -> float:
        """The log price at position 0."""
        return self._today + self.drift * time

    def variance(self, start: Any, end: Any) -> Any:
        return self.law.volatility**2 * (end - start)

    def _decay(self, start: Array, end: Array) -> Array:
        return (self.law.yields[0] if self.tilt else self.law.rate) * (end - start)

    def _kept(self, lengths: Array) -> list[float]:
        return [1.0] * len(lengths)

    def steps(self, times: Array) -> list[Step]:
        """From today to the first of these times, and from each to the next."""
        starts = np.concatenate([[0.0], times[:-1]])
        columns = (each.tolist() for each in (times - starts, self.variance(starts, times), self._decay(starts, times)))
        return list(map(Step, *columns, self._kept(times - starts)))

    def jumps(self, rates: Array) -> Array:
        """The jumps' part of the cumulant of a year's move in the position."""
        law, tilt = self.law, self.tilt
        sizes = np.exp(tilt * (law.jump_mean + tilt * law.jump_volatility**2 / 2))
        mean = law.jump_mean + tilt * law.jump_volatility**2
        return law.jump_rate * sizes * (np.expm1(rates * (mean + rates * law.jump_volatility**2 / 2)) - rates * mean)

    def reach(self, side: int, spans: Array, variances: Any) -> Array:
        """How far a path may move to one side. Dividends may make a grid too wide for its noise, and its cells blur."""
        return self._bound(side, spans, variances) + self._blur

    @functools.cached_property
    def _blur(self) -> float:
        return _BLUR * self.depth(math.inf)

    def _bound(self, side: int, spans: Array, variances: Any) -> Array:
        """Chernoff's bound on the move to one side. Where the value grows with the price, so does a path's weight."""
        weight, variances = float(self._is_unbounded and side > 0), np.maximum(variances, 0)
        if not self.law.jump_rate:
            return (
                variances + np.sqrt(variances * (2 * _TAIL + variances)) if weight else np.sqrt(2 * _TAIL * variances)
            )
        rates = _CHERNOFF_RATES / self._deviation
        with np.errstate(over="ignore"):
            jumps = np.minimum(self.jumps(side * rates + weight), 1e100)
        excess = spans[..., None] * jumps + variances[..., None] * (rates + weight) ** 2 / 2
        return ((excess + _TAIL) / rates).min(axis=-1)

    def depth(self, until: float) -> float:
        """How much further down than its reach the dividends up to a time may take a path."""
        if not self.drops:
            return 0.0
        times, lowest, left = self._after_drops(1.0)
        to_nothing = lowest - math.log(_NEXT_TO_NOTHING * self.contract.strike)
        depths = np.minimum(-np.log(np.maximum(left, 1e-300)), to_nothing)
        return float(depths.max(initial=0.0, where=times <= until + SAME_TIME))

    @property
    def may_vanish(self) -> bool:
        """Whether dividends may well take most of the price. They then squeeze the value's detail without limit."""
        return bool(self.drops) and bool(self._after_drops(_LIKELY)[2][-1] < 1 / _MOST_SQUEEZE)

    def _after_drops(self, share: float) -> tuple[Array, Array, Array]:
        """At each drop: the time, a log price at this share of the reach, and the share of that price that is left."""
        times, amounts = np.array(self.drops).T
        lowest = np.array([self.centre(time) for time in times]) - share * self._bound(
            -1, times, self.variance(0.0, times)
        )
        return times, lowest, 1 - np.cumsum(amounts * np.exp(np.minimum(-lowest, 300)))

    @property
    def squeeze(self) -> float:
        """By how much a dividend narrows the value's detail, down to a third of the strike or of a barrier."""
        if not self.drops:
            return 1.0
        contract = self.contract
        level = min(each for each in (contract.strike, contract.lower_barrier, contract.upper_barrier) if each > 0)
        return min(1 + 3 * max(amount for _, amount in self.drops) / level, _MOST_SQUEEZE)

    def positions(self, time: float, escrow: float, prices: Interval) -> Interval:
        (low, high), centre = prices, self.centre(time)
        return (
            math.log(low - escrow) - centre if low > escrow else -math.inf,
            math.log(high - escrow) - centre if high > escrow else -math.inf,
        )

    def payoff(self, time: float, escrow: float) -> tuple[float, float]:
        """(a, b): exercise pays a + b·exp(position) in money, or a + b·exp(−position) in shares."""
        strike, price = self.contract.strike - escrow, math.exp(self.centre(time))
        return (1.0, -strike / price) if self.tilt else (-strike, price) if self.is_call else (strike, -price)


class _Curved(Frame):
    """The parameters are constant between knots, so whatever adds up over time is linear between them."""

    def __init__(self, option: Option) -> None:
        super().__init__(option)
        model, law = self.model, self.law
        self._knots = times = np.array(
            [0.0, *(time for time in model.knots if time < option.maturity), option.maturity]
        )
        self._variances = totals(model.curves.volatilities, [law.volatility**2], times, 0.0)[:, 0]
        growths = model.log_growths(times)[:, 0]
        jumps = self.drift - (law.rate - law.yields[0]) - (self.tilt - 0.5) * law.volatility**2
        self._means = growths + (self.tilt - 0.5) * self._variances + jumps * times
        self._decays = -np.log(model.discount(times)) - self.tilt * growths
        self._centres: dict[float, float] = {}

    def _over(self, sums: Array, start: Any, end: Any) -> Any:
        return np.interp(end, self._knots, sums) - np.interp(start, self._knots, sums)

    def centre(self, time: float) -> float:
        if time not in self._centres:
            self._centres[time] = self._today + float(np.interp(time, self._knots, self._means))
        return self._centres[time]

    def variance(self, start: Any, end: Any) -> Any:
        return np.maximum(self._over(self._variances, start, end), _LEAST_VOLATILITY**2 * (end - start))

    def _decay(self, start: Array, end: Array) -> Array:
        return self._over(self._decays, start, end)


class _Reverting(Frame):
    def __init__(self, option: Option) -> None:
        super().__init__(option)
        assert self.model.reversion
        self._speed, self._level = self.model.reversion

    def centre(self, time: float) -> float:
        return self._level + (self._today - self._level) * math.exp(-self._speed * time)

    def variance(self, start: Any, end: Any) -> Any:
        return self.law.volatility**2 * _memory(self._speed, end - start)

    def _decay(self, start: Array, end: Array) -> Array:
        return -np.log(self.model.discount(end, start))

    def _kept(self, lengths: Array) -> list[float]:
        return np.exp(-self._speed * lengths).tolist()
