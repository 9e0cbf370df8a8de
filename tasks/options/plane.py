"""A put or call on one asset, on grids of its price and its variance.

Values are in today's money, and the grid's prices move with the forward. That leaves one equation for all times,
whatever the curves: they only move the payoff.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options import moves
from tasks.options.models.laws import SquareRoot
from tasks.options.option import Option
from tasks.options.schedule import SAME_TIME

STRONG = 0.9
"""A correlation beyond which the grids may settle on a wrong value for a while."""
_LEAST_DEVIATION = 1e-4  # of the log price, below which rounding would spoil the differences
_PRICE_STEP, _WALL_STEP, _VARIANCE_STEP = 0.35, 0.25, 1.0  # of sinh's argument, at a fineness of 1
_AMERICAN_STEPS, _BERMUDAN_STEPS = 6, 4  # through the whole life; a part of it has the root of its share
_HASTE, _EVEN_FINENESS = 0.6, 5
"""The splitting of American exercise errs as the time step to a power of about 1.25. Steps that shrink faster than
the nodes' spacing, by this further power, leave all errors of second order."""
_PRICE_CORE, _VARIANCE_CORE = 0.45, 0.4  # where nodes are about even: in deviations, and in mean variances
_PRICE_REACH, _VARIANCE_REACH = 5.0, 3.0  # in deviations at a high variance; in the scale of the root's tail
_FARTHEST = 18.0  # in the log price
_STEADY = 0.7  # deviations of drift away from exercise, from which a grid that stays with the boundary does better
_SELDOM_STILL = 0.15  # of Feller's ratio; below it such a grid meets too much drift with no diffusion
_MOST_DRIFT = 2.0  # in deviations, for a grid that stays with a barrier
_ROUNDING = 1e-13  # of the strike


def can_value(option: Option) -> bool:
    is_plain = option.underlying.is_vanilla and not option.barrier.can_end and not option.has_several_rights
    return bool(is_plain and option.model.square_root and deviation(option) > _LEAST_DEVIATION)


def can_watch(option: Option) -> bool:
    """Whether it is a European with one barrier that can be an edge of the grid."""
    contract, model, law = option.contract, option.model, option.model.square_root
    is_simple = option.underlying.is_vanilla and option.dates == 1 and contract.continuous and not contract.rebate
    if not (is_simple and law and model.is_constant and not option.dividend_times and len(_walls(option)) == 1):
        return False
    is_tame = seldom_still(law) and abs(law.correlation) <= STRONG and deviation(option) > _LEAST_DEVIATION
    is_diffuse = abs(float(model.log_growths(option.maturity)[0])) < _MOST_DRIFT * deviation(option)
    return is_tame and is_diffuse and _LEAST_DEVIATION < abs(_walls(option)[0]) < _FARTHEST


def _walls(option: Option) -> list[float]:
    """The logs of its barriers over the spot."""
    return [math.log(each / option.model.spots[0]) for each in option.barrier.band if 0 < each < math.inf]


def seldom_still(law: SquareRoot) -> bool:
    """Whether the variance keeps clear enough of 0 for coarse grids to converge as fine ones do."""
    return 2 * law.reversion * law.level >= _SELDOM_STILL * law.noise**2


def deviation(option: Option) -> float:
    return float(option.volatilities[0]) * math.sqrt(option.maturity)


@dataclass(frozen=True)
class Axis:
    """Nodes at core × sinh(step × n), for whole n from `first` to `last`; a finer grid cuts each step evenly."""

    core: float
    step: float
    first: int
    last: int

    @classmethod
    def around(cls, core: float, depth: float, height: float) -> Self:
        below, above = math.asinh(depth / core), math.asinh(height / core)
        step = min(_PRICE_STEP, below / 4, above / 4)
        return cls(core, step, -math.ceil(below / step), math.ceil(above / step))

    @classmethod
    def to_wall(cls, core: float, wall: float, reach: float) -> Self:
        """With its last node on one side exactly there. The value may jump at it, so it gets more nodes."""
        core = min(core, abs(wall))
        near = math.ceil(math.asinh(abs(wall) / core) / _WALL_STEP)
        step = math.asinh(abs(wall) / core) / near
        far = math.ceil(math.asinh(reach / core) / step)
        return cls(core, step, -near, far) if wall < 0 else cls(core, step, -far, near)

    def nodes(self, fineness: int) -> Array:
        places = np.arange(self.first * fineness, self.last * fineness + 1)
        return self.core * np.sinh(places * (self.step / fineness))


@dataclass(frozen=True)
class Layout:
    """What all the grids of an option share, and those of the same option with a parameter moved."""

    is_american: bool
    stays: bool  # its prices do not move with the forward, but for the bends of a curve
    log_prices: Axis  # over today's, which is a node
    variances: Axis  # today's is a node, unless it is near 0
    times: tuple[float, ...]  # from maturity back to today, at which something happens
    counts: tuple[int, ...]  # of the steps between them

    @classmethod
    def of(cls, option: Option, is_american: bool) -> Self:
        law, maturity, spread = option.model.square_root, option.maturity, deviation(option)
        assert law
        memory = -math.expm1(-law.reversion * maturity) / law.reversion if law.reversion else maturity
        mean, tail = spread**2 / maturity, law.noise * math.sqrt(memory / 2)
        highest = max(law.today, law.level if law.reversion else 0.0)
        core = _VARIANCE_CORE * mean
        top, today = (
            math.asinh(variance / core)
            for variance in ((1.2 * math.sqrt(highest) + _VARIANCE_REACH * tail) ** 2, law.today)
        )
        step = min(_VARIANCE_STEP, top / 3)
        step = today / math.ceil(today / step - 0.25) if today > step / 2 else step
        variances = Axis(core, step, 0, math.ceil(top / step))

        spot, carry = float(option.risky_spots[0]), float(option.model.log_growths(maturity)[0])
        is_steady = is_american and -option.contract.sign * carry > _STEADY * spread and not option.dividend_times
        is_steady &= seldom_still(law)
        walls = _walls(option)
        paid = sum(amounts[0] for _, amounts in option.model.drops) / spot * max(math.exp(-carry), 1)
        wide = (math.sqrt(mean) + tail) * math.sqrt(maturity)
        reach = min(_PRICE_REACH * wide + abs(carry) * bool(is_steady or walls), _FARTHEST)
        depth = -math.log(max(math.exp(-reach) - paid, min(math.exp(-reach), paid / 100)))
        distance = min(abs(math.log(option.contract.strike / spot)), 3 * spread) + min(paid, 1)
        scale = min(spread, 1, spread**2 / abs(carry) if is_steady else 1)
        core = _PRICE_CORE * max(math.hypot(scale, distance), spread / 20)
        log_prices = Axis.to_wall(core, walls[0], reach) if walls else Axis.around(core, depth, reach)

        times = (*reversed(moves.events(option)), 0.0)
        steps = _AMERICAN_STEPS if is_american else _BERMUDAN_STEPS
        counts = [round(steps * math.sqrt((end - start) / maturity)) or 1 for end, start in itertools.pairwise(times)]
        counts[-1] = max(counts[-1], 2)
        return cls(is_american, bool(is_steady or walls), log_prices, variances, times, tuple(counts))

    def later(self, years: float) -> Self:
        return replace(self, times=(*(time - years for time in self.times[:-1]), 0.0))

    def steps(self, fineness: int) -> list[int]:
        each = fineness * (fineness / _EVEN_FINENESS) ** (_HASTE * self.is_american)
        return [round(count * each) for count in self.counts]

    def work(self, fineness: int) -> int:
        """Nodes times steps."""
        return (
            (self.log_prices.last - self.log_prices.first)
            * self.variances.last
            * sum(self.steps(fineness))
            * fineness**2
        )


@functools.lru_cache(maxsize=256)
def _graded(count: int) -> Array:
    """The ends of steps through a span of 1. They are short at first, where the value has a kink."""
    even = np.arange(1, count + 1) / count
    return even**2 * (2 - even)


def _polynomial(nodes: list[float], point: float) -> Array:
    """[3, nodes]: the weights of the values there, in their polynomial's value, slope and curvature at a point."""
    columns = []
    for node in nodes:
        value, slope, curve = 1.0, 0.0, 0.0
        for other in nodes:
            if other != node:
                gap, span = point - other, node - other
                value, slope, curve = value * gap / span, (slope * gap + value) / span, (curve * gap + 2 * slope) / span
        columns.append((value, slope, curve))
    return np.array(columns).T


class Grid:
    """One backward induction. A Bermudan's `values` are those of holding today. Any barrier knocks out."""

    def __init__(self, option: Option, layout: Layout, fineness: int) -> None:
        self.option, self.layout, self.fineness = option, layout, fineness
        self.prices = option.risky_spots[0] * np.exp(layout.log_prices.nodes(fineness))
        self.variances = layout.variances.nodes(fineness)
        self.centre = -layout.log_prices.first * fineness
        self.values = np.zeros((len(self.variances), len(self.prices)))
        self._drift = float(option.model.log_growths(option.maturity)[0]) / option.maturity if layout.stays else 0.0
        self._induct()

    def _induct(self) -> None:
        option, layout, fineness, law = self.option, self.layout, self.fineness, self.option.model.square_root
        assert law
        rows, count = self.values.shape
        across, along = np.zeros((6, count)), np.zeros((5, rows))
        parameters = (self._drift, law.reversion, law.level, law.noise, law.correlation)
        kernels.alternating.stencils(self.prices, self.variances, tuple(map(float, parameters)), across, along)
        walls = [0 if wall < 0 else -1 for wall in _walls(option)]
        across[:, walls] = 0
        gains, *scratch = np.zeros((3, rows, count))
        work = (gains, *scratch, np.zeros((count + 1, 3, rows)), np.zeros((3, rows)))
        counts = layout.steps(fineness)
        spans = zip(layout.times, layout.times[1:], counts, strict=False)
        ends = [end - (end - start) * _graded(count) for end, start, count in spans]
        times = np.concatenate([layout.times[:1], *ends])
        # A step ends after any dividend at its time, and an event comes before it.
        steps, events = self._payoffs(times, 4 * SAME_TIME), self._payoffs(np.array(layout.times), 0.0)
        steps[1:, 0] = times[:-1] - times[1:]
        dates, paying = np.array(option.contract.dates), option.dividend_times
        nearest = np.searchsorted(dates, np.array(layout.times) - SAME_TIME).tolist()
        done = 1
        for index, time in enumerate(layout.times):
            if index:
                first, done = done, done + counts[index - 1]
                span = steps[first:done]
                kernels.alternating.march(self.values, self.prices, across, along, span, layout.is_american, work)
            pays = any(abs(each - time) <= SAME_TIME for each in paying)
            if pays and index:
                self._drop(time)
                gains[:] = 0
            self.payoffs = events[index, 1] * self.prices + events[index, 2]
            if pays and not index and layout.is_american and option.contract.sign < 0:  # it waits for the fall
                discount = option.model.discount(time)
                fallen = steps[0, 1] * self.prices + steps[0, 2] + discount * self._dropped(time)
                self.payoffs = np.minimum(fallen, discount * option.contract.strike)
            is_date = abs(dates[nearest[index]] - time) <= SAME_TIME
            if time and (is_date or (pays and layout.is_american)):
                signals = self._signals(nearest[index]) if index else self.payoffs - self.values
                kernels.alternating.exercise(self.values, self.payoffs, signals)
                self.values[:, walls] = 0

    def _growths(self, times: Array) -> Array:
        """Of the price at a node."""
        return np.exp(self.option.model.log_growths(times)[:, 0] - self._drift * times)

    def _payoffs(self, times: Array, delay: float) -> Array:
        """[times, 3]: in the last two columns, the slope and the level of the payoff as a line through the nodes."""
        option, lines = self.option, np.empty((len(times), 3))
        discounts = option.contract.sign * option.model.discount(times)
        lines[:, 1] = discounts * self._growths(times)
        lines[:, 2] = discounts * (option.escrow_at(times + delay) - option.contract.strike)
        return lines

    def _dropped(self, time: float) -> float:
        return sum(amounts[0] for when, amounts in self.option.model.drops if abs(when - time) <= SAME_TIME)

    def _drop(self, time: float) -> None:
        """By cubics; and below the lowest node, by a line."""
        if not (amount := self._dropped(time)):
            return
        prices, values = self.prices, self.values
        after = np.maximum(prices - amount / self._growths(np.array([time]))[0], 0)
        around = np.clip(np.searchsorted(prices, after) - 2, 0, len(prices) - 4) + np.arange(4)[:, None]
        nodes, result = prices[around], np.zeros_like(values)
        for own in range(4):
            others = np.delete(nodes, own, axis=0)
            result += values[:, around[own]] * ((after - others) / (nodes[own] - others)).prod(axis=0)
        low = after < prices[0]
        result[:, low] = values[:, :1] + np.diff(values[:, :2]) * (after[low] - prices[0]) / (prices[1] - prices[0])
        values[:] = result

    def _signals(self, date: int) -> Array:
        """Positive where it is exercised, and passing through 0 where that changes."""
        return self.payoffs - self.values

    @functools.cached_property
    def _row(self) -> int:
        """Nearest to today's variance."""
        return int(np.abs(self.variances - self.option.model.factors[0].today).argmin())

    @functools.cached_property
    def today(self) -> Array:
        """[2, prices]: the values at today's variance, and their slopes in it."""
        first = max(self._row - 2, 0)
        weights = _polynomial(self.variances[first : first + 5].tolist(), self.option.model.factors[0].today)
        return weights[:2] @ self.values[first : first + 5]

    @property
    def value(self) -> float:
        return float(self.today[0, self.centre])

    def delta_and_gamma(self, node: int) -> Array:
        near = slice(node - 1, node + 2)
        return _polynomial(self.prices[near].tolist(), self.prices[node])[1:] @ self.today[0, near]

    @functools.cached_property
    def edge(self) -> "Edge":
        block = slice(max(self._row - 1, 0), self._row + 2), slice(self.centre - 3, self.centre + 4)
        excess = self.values[block] - self.payoffs[block[1]]
        exercised = (excess <= _ROUNDING * self.option.scale) & (self.payoffs[block[1]] > 0)
        if not self.layout.is_american or exercised.all() or not exercised.any():
            return Edge(self.layout.is_american and bool(exercised.all()))
        prices = self.prices[block[1]]
        gaps = np.diff(prices)
        curvatures = np.diff(np.diff(excess) / gaps) * 2 / (gaps[1:] + gaps[:-1])
        gamma = float(np.abs(curvatures).max())
        rise = gamma * float(gaps[3]) ** 2
        return Edge(False, gamma, rise if self.value - self.payoffs[self.centre] < rise else 0.0)


class Edge(NamedTuple):
    """An American's exercise boundary, as seen from today's node."""

    is_deep: bool  # every node around is exercised
    gamma: float = 0.0  # if only some are, the greatest among them
    rise: float = 0.0  # if the node may be on the wrong side of it: gamma times the square of the spacing
