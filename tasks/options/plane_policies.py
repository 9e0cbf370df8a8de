"""For studies of a Bermudan whose variance moves: its price, its best policy and any policy's value, from grids."""

import functools

import numpy as np

from tasks.arrays import Array
from tasks.options import lewis
from tasks.options.option import Option
from tasks.options.plane import Grid, Layout
from tasks.options.plane_limits import valuations
from tasks.options.policies import MovingRegion, Policy
from tasks.options.schedule import SAME_TIME

_ERROR, _FINEST = 2e-5, 16  # a price is refined to that share of itself, or to that fineness
_FINENESS = 8  # for policies
_PROBES = 16  # of a policy, between two prices at which it differs
_ENDLESS = 1e300  # a price beyond any, which can still be interpolated


class _Dated(Grid):
    def _quoted(self, date: int) -> tuple[Array, float]:
        """The nodes' prices at a date, and the escrow that is quoted with them."""
        time = np.array([self.option.contract.dates[date]])
        return self.prices * self._growths(time), float(self.option.escrow_at(time)[0])


class _Obeying(_Dated):
    """The induction of a given policy."""

    def __init__(self, option: Option, layout: Layout, fineness: int, policy: Policy) -> None:
        self._policy = policy
        super().__init__(option, layout, fineness)

    def _signals(self, date: int) -> Array:
        prices, escrow = self._quoted(date)
        stops = self._stops(date, prices[None], self.variances[:, None], escrow)
        signals = np.where(stops, 1.0, -1.0)
        rows, lefts = np.nonzero(stops[:, 1:] != stops[:, :-1])
        between = prices[lefts, None] + np.diff(prices)[lefts, None] * (np.arange(_PROBES) + 0.5) / _PROBES
        alike = self._stops(date, between, self.variances[rows, None], escrow) == stops[rows, lefts, None]
        places = np.clip(alike.mean(axis=1), 0.25 / _PROBES, 1 - 0.25 / _PROBES)
        signals[rows, lefts] *= places
        signals[rows, lefts + 1] *= 1 - places
        return signals

    def _stops(self, date: int, prices: Array, variances: Array, escrow: float) -> Array:
        contract = self.option.contract
        states = np.array(np.broadcast_arrays(np.log(prices), variances, prices + escrow))
        payoffs = contract.sign * (states[2] - contract.strike)
        asked, stops = payoffs > 0, np.zeros(payoffs.shape, bool)
        if asked.any():
            chosen = np.ascontiguousarray(states[:, asked])
            stops[asked] = self._policy.exercises(self.option, date, chosen, payoffs[asked])
        return stops


class _Tracing(_Dated):
    """The best induction, which keeps the ends of each variance's region of exercise."""

    def __init__(self, option: Option, layout: Layout, fineness: int) -> None:
        self.bounds = np.full((option.dates - 1, 2, layout.variances.last * fineness + 1), np.nan)
        super().__init__(option, layout, fineness)
        if option.contract.dates[0] <= SAME_TIME:
            self._signals(0)

    def _signals(self, date: int) -> Array:
        signals, (prices, escrow) = super()._signals(date), self._quoted(date)
        gains = np.minimum(signals, self.payoffs)
        rows = np.flatnonzero((gains > 0).any(axis=1))
        for side, (order, beyond) in enumerate(((1, 0.0), (-1, _ENDLESS))):
            seen, nodes = gains[rows, ::order], prices[::order] + escrow
            first = (seen > 0).argmax(axis=1)
            inside, outside = (seen[np.arange(len(rows)), first - back] for back in (0, 1))
            share = inside / np.where(first, inside - outside, np.inf)
            self.bounds[date, side, rows] = np.where(
                first, nodes[first] + share * (nodes[first - 1] - nodes[first]), beyond
            )
        return signals


@functools.lru_cache(maxsize=64)
def _holding(option: Option) -> tuple[float, float]:
    if lewis.can_value(option):
        return lewis.value(option)
    for valuation in valuations(option, Layout.of(option, is_american=False)):
        if valuation.error <= _ERROR * valuation.value or valuation.grids[-1].fineness >= _FINEST:
            break
    return valuation.value, valuation.error


@functools.lru_cache(maxsize=64)
def _on_grid(option: Option, fineness: int) -> float:
    return Grid(option, Layout.of(option, is_american=False), fineness).value


def _payoff_today(option: Option) -> float:
    return option.payoff_today() if option.contract.dates[0] <= SAME_TIME else 0.0


def price(option: Option) -> tuple[float, float]:
    """With its error."""
    held, error = _holding(option)
    return max(held, _payoff_today(option)), error


def best(option: Option) -> Policy:
    grid = _Tracing(option, Layout.of(option, is_american=False), _FINENESS)
    return MovingRegion(grid.variances, grid.bounds)


def value(option: Option, policy: Policy) -> float:
    """The price less what the policy loses beside the best on the same grids, so that most of their errors cancel."""
    held, payoff = _holding(option)[0], _payoff_today(option)
    if option.dates == 1:
        return held
    if payoff > 0 and policy.exercises(option, 0, option.origin, np.array([payoff]))[0]:
        return payoff
    layout = Layout.of(option, is_american=False)
    coarse, fine = (
        _on_grid(option, fineness) - _Obeying(option, layout, fineness, policy).value
        for fineness in (_FINENESS // 2, _FINENESS)
    )
    return held - min(max(fine + (fine - coarse) / 3, 0.0), held)
