"""Backward induction without simulation, for a put or call on one asset under GBM or Merton.

The value at a date lives on an even grid of log prices. A step back multiplies its Fourier series by the
model's characteristic function, as in Fang and Oosterlee's cosine method. Exercise and barriers cut the
line into intervals, whose ends get weights that integrate the kink or jump there; so the error falls
exponentially in the number of modes. NumPy alone is used, so that a quote needs no compiler.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Array
from tasks.options import cuts
from tasks.options.cuts import Interval
from tasks.options.models import as_jump_diffusion
from tasks.options.option import Option
from tasks.options.policies import Policy, Thresholds, policy_of_intervals

_TAIL = 18.5  # the domain leaves out a chance of e to minus this
_DECAY = 5.5  # a step damps the mode at a quarter of the sampling rate by exp(−this²/2)
_WIDEST = 0.12  # spacing, over which a payoff that is exponential in the position stays smooth
_TIE = 3e-9  # exercise must beat holding by this share of the scale, which is above the series' noise


@dataclass(frozen=True)
class Valuation:
    value: float
    error: float  # of the domain and the cuts; plus, if the modes fall short, the change from a coarser grid
    policy: Policy


def can_value(option: Option) -> bool:
    contract = option.contract
    return as_jump_diffusion(option.model) is not None and contract.underlying == "spot" and not contract.payoff


def value(option: Option, policy: Policy | None = None, refinement: int = 1) -> Valuation:
    """The price and the best policy; or, given a policy, its exact value."""
    induction = _Induction(option, refinement)
    price, regions = induction.run(policy)
    error = 2e-8 * max(option.contract.strike, option.model.spots[0], price)
    if not induction.resolved:
        error += abs(price - _Induction(option, refinement / 2).run(policy)[0])
    if not option.contract.lower_barrier < option.model.spots[0] < option.contract.upper_barrier:
        price = error = 0.0
    return Valuation(price, float(error), policy or induction.policy_of(regions[:-1]))


class _Induction:
    """Positions z in [0, length] follow the drift, so the domain's size depends on the noise alone.

    A call is measured in shares, a put in money: either way the value is bounded.
    """

    def __init__(self, option: Option, refinement: float) -> None:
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
        needed = _DECAY * self.length / (2 * math.pi * model.volatility * math.sqrt(lengths[lengths > 0].min()))
        needed = max(needed, self.length / (4 * _WIDEST), 24)
        wanted = min(needed, max(2**19 / len(lengths), 2048), 2**13) * refinement
        octave = 2 ** int(math.log2(wanted) - 2)
        self.modes = int(next(factor for factor in (4, 4.5, 5, 6, 8) if factor * octave >= wanted) * octave)
        self.resolved = self.modes >= needed
        self.points = 4 * self.modes  # the product of the value and a step's density is then smooth enough to cut
        self.spacing = self.length / self.points
        self.first = np.maximum(below[1] / self.spacing, 2).astype(int).tolist()
        self.last = (self.points - np.maximum(above[1] / self.spacing, 3)).astype(int).tolist()
        distances = np.arange(self.points) * self.spacing - self.today
        self.growth = np.exp(np.minimum(-self.contract.sign * distances, 300))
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

    def run(self, policy: Policy | None) -> tuple[float, list[list[Interval]]]:
        """The value, and the positions at which each date exercises."""
        option, contract, schedule = self.option, self.contract, self.option.schedule
        date_at = {step: date for date, step in enumerate(schedule.date_steps.tolist())}
        waves = 2j * np.pi / self.length * np.arange(self.points // 2 + 1)
        exponent = self.model.cumulant(self.tilt + waves) - waves * self.drift - self.model.rate
        # Modes that the model leaves undamped fade out smoothly: cut off, they would ring across the domain.
        fading = 0.0 if self.resolved else _DECAY**2 / 2 * (np.arange(len(waves)) / self.modes) ** 8
        money = (contract.strike, math.inf) if self.tilt else (0.0, contract.strike)
        regions: list[list[Interval]] = [[] for _ in range(option.dates)]
        series, values = np.zeros(len(waves), complex), np.empty(self.points)
        previous, damping, last = math.nan, series, option.dates - 1
        barred, lengths = (schedule.fixed & contract.has_barrier).tolist(), schedule.lengths.tolist()
        for step in range(len(lengths) - 1, -1, -1):
            np.fft.irfft(series, norm="forward", out=values)  # of holding
            stopped: list[Interval] = []
            if step in date_at:
                date, (constant, factor) = date_at[step], self._payoff(step)
                gains = factor * self.growth + constant
                gains -= values
                if date == last:
                    stopped = [(0.0, self.length)]
                elif policy is None:
                    stopped = self._best_region(step, gains, _TIE * abs(constant))
                else:
                    stopped = self._region_of(policy, step, date)
                regions[date] = stopped = _within(stopped, self._positions(step, money))
            if not lengths[step]:  # today: a decision at one point
                if policy is not None and step in date_at:
                    stopped = [(0.0, self.length)] if self._exercises_today(policy) else []
                if any(low <= self.today <= high for low, high in stopped):
                    return max(contract.sign * (option.model.spots[0] - contract.strike), 0.0), regions
                break
            if barred[step]:
                alive = self._positions(step, (contract.lower_barrier, contract.upper_barrier))
                values *= cuts.weights([alive], self.points, self.spacing)
                stopped = _within(stopped, alive)
            if stopped:
                gains *= cuts.weights(stopped, self.points, self.spacing)
                values += gains
            if not abs(lengths[step] - previous) < 1e-13:
                previous, damping = lengths[step], np.exp(exponent * lengths[step] - fading) / self.points
            np.fft.rfft(values, out=series)
            series *= damping
        series[0] /= 2
        today = 2 * (series @ np.exp(waves * self.today)).real * option.risky_spots[0] ** self.tilt
        return max(float(today), 0.0), regions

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
        escrow, origin, (low, high) = self.escrow[step], self.log_origins[step], prices
        return (
            min(max(math.log(low - escrow) - origin, 0.0), self.length) if low > escrow else 0.0,
            min(max(math.log(high - escrow) - origin, 0.0), self.length) if high > escrow else 0.0,
        )

    def _intervals(self, inside: bool, crossings: list[float]) -> list[Interval]:
        edges = [0.0] * inside + crossings + [self.length]
        return [(edges[index], edges[index + 1]) for index in range(0, len(edges) - 1, 2)]

    def _best_region(self, step: int, gains: Array, tie: float) -> list[Interval]:
        first = self.first[step]
        better = (gains[first : self.last[step]] > tie).tobytes()
        crossings, at = [], 0
        while (at := better.find(1 - better[at], at)) > 0:
            index = first + at - 1
            crossings.append((index + _cubic_root(gains[index - 1 : index + 3], tie)) * self.spacing)
        return self._intervals(bool(better[0]), crossings)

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

    def policy_of(self, regions: list[list[Interval]]) -> Policy:
        option = self.option
        bounds = np.full((len(regions), max(map(len, regions), default=0) or 1, 2), np.nan)
        for date, (step, region) in enumerate(zip(option.schedule.date_steps.tolist(), regions, strict=False)):
            for index, (low, high) in enumerate(region):
                origin, escrow = self.log_origins[step], option.escrow[step]
                bounds[date, index, 0] = math.exp(origin + low) + escrow if low > 0 else 0.0
                bounds[date, index, 1] = math.exp(origin + high) + escrow if high < self.length else math.inf
        return policy_of_intervals(option, bounds)


def _within(intervals: list[Interval], limits: Interval) -> list[Interval]:
    lowest, highest = limits
    return [(max(low, lowest), min(high, highest)) for low, high in intervals if max(low, lowest) < min(high, highest)]


def _cubic_root(values: Array, level: float) -> float:
    """Where in [0, 1] the cubic through values at −1, 0, 1 and 2 has this level, by Newton's steps."""
    before, left, right, after = values.tolist()
    square = (before + right) / 2 - left
    cube = (after - before) / 6 + (left - right) / 2
    linear = right - left - square - cube
    x, left = (left - level) / (left - right), left - level
    for _ in range(3):
        slope = linear + x * (2 * square + 3 * cube * x)
        if slope:
            x = min(max(x - (left + x * (linear + x * (square + x * cube))) / slope, 0.0), 1.0)
    return x
