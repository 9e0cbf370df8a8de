"""Backward induction without simulation, for a put or call on one asset under GBM or Merton.

The value at a date is a Fourier series in the log price. A step back multiplies each mode by the model's
characteristic function. Exercise and barriers cut the line into intervals, over which the next
coefficients are integrals in closed form; so the error falls exponentially in the number of modes, as in
Fang and Oosterlee's cosine method. NumPy alone is used, so that a quote needs no compiler.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.options.models import as_jump_diffusion
from tasks.options.option import Option
from tasks.options.policies import Policy, Thresholds, policy_of_intervals

Interval = tuple[float, float]

_STRIDE = 16
_TAIL = 18.5  # the domain leaves out a chance of e to minus this
_DECAY = 6.4  # a step damps the last mode by exp(−this²/2)
_TIE = 3e-9  # exercise must beat holding by this share of the scale, which is above the series' noise


@dataclass(frozen=True)
class Valuation:
    value: float
    error: float  # the change from a grid two thirds as fine, plus the truncation of the domain
    policy: Policy


def can_value(option: Option) -> bool:
    contract = option.contract
    return as_jump_diffusion(option.model) is not None and contract.underlying == "spot" and not contract.payoff


def value(option: Option, policy: Policy | None = None, refinement: int = 1) -> Valuation:
    """The price and the best policy; or, given a policy, its exact value."""
    return _Induction(option, refinement).run(policy)


class _Induction:
    """Positions z in [0, length] follow the drift, so the domain's size depends on the noise alone.

    A call is measured in shares, a put in money: either way the value is bounded.
    """

    def __init__(self, option: Option, refinement: int) -> None:
        model = as_jump_diffusion(option.model)
        assert model is not None
        self.model = model = replace(model, volatility=max(model.volatility, 1e-9))
        self.option, self.contract, self.times = option, option.contract, option.schedule.times
        self.tilt = float(option.contract.sign > 0)
        self.drift = float(model.cumulant(np.array(self.tilt + 1e-20j)).imag * 1e20)
        spot, maturity = math.log(option.risky_spots[0]), option.maturity

        # Decisions are sound where the rest of the life cannot reach the edges, at which the series wraps.
        below, above = self._reach(-1), self._reach(1)
        strike = math.log(self.contract.strike) - spot
        to_strike = (strike, strike - self.drift * maturity)
        low = (below[0] + below[1]).max()
        low += min(max(-min(to_strike), 0), low)
        high = (above[0] + above[1]).max()
        high += min(max(*to_strike, 0), high)
        self.today, self.length = float(low), float(low + high)
        self.log_origins = (spot - low + self.drift * self.times).tolist()

        lengths = option.schedule.lengths
        wanted = _DECAY * self.length / (2 * math.pi * model.volatility * math.sqrt(lengths[lengths > 0].min()))
        wanted = min(max(wanted, 24), max(2**19 / len(lengths), 2048), 2**13) * refinement
        octave = 2 ** int(math.log2(wanted) - 2)
        self.modes = int(next(factor for factor in (4, 4.5, 5, 6, 8) if factor * octave >= wanted) * octave)
        self.points = 4 * self.modes  # the product of the value and an indicator is then free of aliasing
        self.spacing = self.length / self.points
        self.first = np.maximum(below[1] / self.spacing, 2).astype(int).tolist()
        self.last = (self.points - np.maximum(above[1] / self.spacing, 3)).astype(int).tolist()

        self.waves = -2j * np.pi / self.length * np.arange(2 * self.modes + 1)  # −iu
        self.flat_integral = np.append(0, 1 / (self.waves[1:] * self.length))
        self.curved_integral = 1 / ((self.waves - self.contract.sign) * self.length)
        self.growth = np.exp(-self.contract.sign * (np.arange(self.points) * self.spacing - self.today))
        self.few_waves = np.append(self.waves[:_STRIDE], self.waves[::_STRIDE])
        self.escrow = option.escrow.tolist()

    def _reach(self, side: int) -> Array:
        """[2, steps]: Chernoff's bound on the move to one side, by each step and from it to maturity."""
        model, maturity = self.model, self.option.maturity
        rates = 2.0 ** np.arange(-3, 9, 0.5) / math.sqrt(model.covariance(maturity)[0, 0] * maturity)
        excess = (rates * model.volatility) ** 2 / 2
        if model.jump_rate:
            with np.errstate(over="ignore"):
                tilted = model.cumulant(self.tilt + side * rates) - model.cumulant(np.array(self.tilt))
            excess = np.minimum(tilted - side * rates * self.drift, 1e100)
        horizons = np.array([self.times, maturity - self.times])
        return ((horizons[..., None] * excess + _TAIL) / rates).min(axis=-1)

    def run(self, policy: Policy | None) -> Valuation:
        option, contract, schedule = self.option, self.contract, self.option.schedule
        date_at = {step: date for date, step in enumerate(schedule.date_steps.tolist())}
        waves = -self.waves[: self.modes]
        exponent = self.model.cumulant(self.tilt + waves) - waves * self.drift - self.model.rate
        kept = np.arange(self.modes) < np.array([[self.modes], [self.modes * 2 // 3]])  # fine and coarse
        series = np.zeros((2, self.modes), complex)
        regions: list[list[Interval]] = [[] for _ in range(option.dates)]
        previous, damping, paid_today = math.nan, series, None
        barred, lengths = (schedule.fixed & contract.has_barrier).tolist(), schedule.lengths.tolist()
        for step in range(len(self.times) - 1, -1, -1):
            alive = (0.0, self.length)
            if barred[step]:
                alive = self._positions(step, (contract.lower_barrier, contract.upper_barrier))
            holding = np.fft.irfft(series, self.points, norm="forward")
            stopped: list[Interval] = []
            if step in date_at:
                date = date_at[step]
                if date == option.dates - 1:
                    stopped = [(0.0, self.length)]
                elif policy is None:
                    stopped = self._best_region(step, holding[0])
                else:
                    stopped = self._region_of(policy, step, date)
                money = (contract.strike, math.inf) if self.tilt else (0.0, contract.strike)
                regions[date] = stopped = _within(stopped, self._positions(step, money))
                stopped = _within(stopped, alive)
            length = lengths[step]
            if not length:  # today: a decision at one point
                if policy is not None and step in date_at:
                    stopped = [(0.0, self.length)] if self._exercises_today(policy) else []
                if any(low <= self.today <= high for low, high in stopped):
                    paid_today = max(contract.sign * (option.model.spots[0] - contract.strike), 0.0)
                break
            if not abs(length - previous) < 1e-13:
                previous, damping = length, np.exp(exponent * length) * kept
            series = self._cut(step, holding, alive, stopped) * damping

        series[:, 0] /= 2
        fine, coarse = 2 * (series @ np.exp(waves * self.today)).real * option.risky_spots[0] ** self.tilt
        price = max(float(fine), 0.0) if paid_today is None else paid_today
        error = abs(fine - coarse) + 2e-8 * max(contract.strike, option.model.spots[0], price)
        if not contract.lower_barrier < option.model.spots[0] < contract.upper_barrier:
            price = error = 0.0
        return Valuation(price, float(error), policy or self._policy(regions[:-1]))

    def _exercises_today(self, policy: Policy) -> bool:
        state = self.option.origin
        payoff = self.option.payoff(0, state)
        return bool(payoff[0] > 0 and policy.exercises(self.option, 0, state, payoff)[0])

    def _payoff(self, step: int) -> tuple[float, float]:
        """(a, b): exercise pays a + b·exp(−sign·(z − today)), in money or in shares."""
        strike = self.contract.strike - self.escrow[step]
        price = math.exp(self.log_origins[step] + self.today)
        return (1.0, -strike / price) if self.tilt else (strike, -price)

    def _positions(self, step: int, prices: Interval) -> Interval:
        escrow, origin = self.escrow[step], self.log_origins[step]
        low, high = (math.log(price - escrow) - origin if price > escrow else 0.0 for price in prices)
        return min(max(low, 0.0), self.length), min(max(high, 0.0), self.length)

    def _intervals(self, inside: bool, crossings: list[float]) -> list[Interval]:
        edges = [0.0] * inside + crossings + [self.length]
        return list(zip(edges[::2], edges[1::2], strict=False))

    def _best_region(self, step: int, holding: Array) -> list[Interval]:
        constant, factor = self._payoff(step)
        gain = factor * self.growth - holding
        gain += constant - _TIE * abs(constant)
        first = self.first[step]
        better = gain[first : self.last[step]] > 0
        changes = (better[1:] != better[:-1]).nonzero()[0] + first
        roots = [(index + _cubic_root(*gain[index - 1 : index + 3].tolist())) for index in changes.tolist()]
        return self._intervals(bool(better[0]), [root * self.spacing for root in roots])

    def _region_of(self, policy: Policy, step: int, date: int) -> list[Interval]:
        option = self.option
        if isinstance(policy, Thresholds):
            threshold = float(policy.values[date])
            return [self._positions(step, (threshold, math.inf) if self.tilt else (0.0, threshold))]

        def exercises(positions: Array) -> Array:
            state = np.ones((option.rows, positions.size))
            state[0] = positions.ravel() + self.log_origins[step]
            state[option.level_row] = np.exp(state[0]) + option.escrow[step]
            payoff = option.payoff(date, state)
            return (policy.exercises(option, date, state, payoff) & (payoff > 0)).reshape(positions.shape)

        inside = exercises(np.arange(self.points) * self.spacing)
        crossings, width = (inside[1:] != inside[:-1]).nonzero()[0] * self.spacing, self.spacing
        for _ in range(4 if crossings.size else 0):  # each round narrows every crossing 32 times
            width /= 32
            found = exercises(crossings[:, None] + width * np.arange(33))
            crossings = crossings + width * (found[:, 1:] != found[:, :1]).argmax(axis=1)
        return self._intervals(bool(inside[0]), crossings.tolist())

    def _cut(self, step: int, holding: Array, alive: Interval, stopped: list[Interval]) -> Array:
        """The series of the payoff where the option stops, holding where it lives on, and 0 elsewhere.

        An integral over an interval is a term for each of its ends. The domain's own two ends have phase 1.
        """
        modes, sign, length = self.modes, self.contract.sign, self.length
        constant, factor = self._payoff(step)
        stopping: Any = 0.0
        curved: Any = 0.0
        width = mean = 0.0
        for low, high in stopped:
            at_low = factor * math.exp(-sign * (low - self.today))
            change = at_low * math.expm1(-sign * (high - low))
            width, mean = width + high - low, mean + change
            left, right = self._phase(low), self._phase(high)
            stopping = stopping + (right - left)
            curved = curved + (right * (at_low + change) - left * at_low)
        held = (self._phase(alive[1]) - self._phase(alive[0]) - stopping) * self.flat_integral
        held[0] = (alive[1] - alive[0] - width) / length
        holding *= np.fft.irfft(held, self.points, norm="forward")
        paid = (stopping * constant * self.flat_integral + curved * self.curved_integral)[:modes]
        paid[0] = (constant * width - sign * mean) / length
        return np.fft.rfft(holding, norm="forward")[:, :modes] + paid

    def _phase(self, position: float) -> Any:
        """exp(−iu·position) for every mode, as the products of a few exponentials."""
        if not 0 < position < self.length:
            return 1.0
        few = np.exp(self.few_waves * position)
        return (few[_STRIDE:, None] * few[:_STRIDE]).ravel()[: self.waves.size]

    def _policy(self, regions: list[list[Interval]]) -> Policy:
        option = self.option
        bounds = np.full((len(regions), max(map(len, regions), default=0) or 1, 2), np.nan)
        for date, (step, region) in enumerate(zip(option.schedule.date_steps.tolist(), regions, strict=False)):
            for index, (low, high) in enumerate(region):
                origin, escrow = self.log_origins[step], option.escrow[step]
                bounds[date, index, 0] = math.exp(origin + low) + escrow if low > 0 else 0.0
                bounds[date, index, 1] = math.exp(origin + high) + escrow if high < self.length else math.inf
        return policy_of_intervals(option, bounds)


def _within(intervals: list[Interval], limits: Interval) -> list[Interval]:
    clipped = [(max(low, limits[0]), min(high, limits[1])) for low, high in intervals]
    return [(low, high) for low, high in clipped if low < high]


def _cubic_root(before: float, left: float, right: float, after: float) -> float:
    """The zero in [0, 1] of the cubic through values at −1, 0, 1 and 2, by Newton's steps."""
    square = (before + right) / 2 - left
    cube = (after - before) / 6 + (left - right) / 2
    linear = right - left - square - cube
    x = left / (left - right)
    for _ in range(3):
        slope = linear + x * (2 * square + 3 * cube * x)
        if slope:
            x = min(max(x - (left + x * (linear + x * (square + x * cube))) / slope, 0.0), 1.0)
    return x
