"""Options with cash dividends, curves or two exercise boundaries, as the limit of ever finer trinomial lattices.

A step's variance is a third of the squared spacing, which makes the diffusion exact to fourth order. What is left, from
exercise only at the steps, is of second order, and Richardson's extrapolation removes most of it.
"""

from dataclasses import replace

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.listed import chain as names
from tasks.listed.chain import Chain, Goal, Market, exercised
from tasks.listed.spans import Spans, events, spans_of
from tasks.options.schedule import INSTANT

_CELLS = (4, 8, 16, 32, 64, 128)  # to a deviation of the whole life; each takes eight times the work of the last
_AMPLE_CELLS = 64  # only the width asks for more than these
_USUAL_ERROR = 5e-6  # of the strike, where no width is given: a single quote's grid is about as close
_REACH = 5.0  # deviations
_SPREADS = (1e-3, 2.0)  # the deviations of the log price for which a lattice serves
_MOST_DRIFT = 12.0  # deviations over the life
_MOST_PAID = 0.5  # of the spot, in dividends
_KEPT = np.array([0.2, *[0.5] * 8])[:, None]  # of the last lattice's own change, which stays as each figure's error
_WAITING = 0.1  # of a step's interest, times delta: an error that is there even if three lattices agree by accident
_KINKS = 0.04  # of gamma, times the third order of a cell: likewise, from where the kinks fall in their cells
_RUIN = np.array([0.004, 0.02, 0.02])[:, None]  # of its lowest price, times the chance that dividends take the whole
_LEAST_ERROR = 3e-7  # of the spot, for each deviation: what the ends of a lattice and its short steps may add
_BUMP = 0.4  # of a cell, or of what moves the value as much; so a difference's error shrinks with the lattice's
_STENCILS = np.array([[0, 0, 0, 12, 0, 0, 0], [0, 1, -8, 0, 8, -1, 0], [0, -1, 16, -30, 16, -1, 0]]) / 12
_ROUGHNESS = np.array([0.03, 0.1, 0.4])[:, None]  # of the fourth differences, as errors of those three
_MOVED_ROUGHNESS = 0.06  # and of a difference in another parameter


def price(chain: Chain, goal: Goal, market: Market) -> Array:
    """Leaves out options with very little or very much noise, or whose dividends take much of the price."""
    spans, figures = spans_of(chain, market), goal.blank(len(chain))
    spread = np.sqrt(spans.variances.sum(axis=1))
    fits = (spread > _SPREADS[0]) & (spread < _SPREADS[1]) & (spans.amounts.sum(axis=1) < _MOST_PAID * chain.spot)
    rows = np.flatnonzero(fits & (np.abs(spans.interests - spans.yields).sum(axis=1) < _MOST_DRIFT * spread))
    levels: list[Array] = []
    for cells in _CELLS:
        if not rows.size:
            break
        some, wanted = chain[rows], goal(rows)
        levels = [*levels[-2:], _Lattice(some, market, cells).figures(wanted)]
        if len(levels) == 3:
            found = _limit(*levels)
            has_price = wanted.has_price(found, some.strike)
            is_sharp = goal.width is not None or found[1, names.PRICE] <= _USUAL_ERROR * some.strike
            is_done = has_price & ((is_sharp & wanted.has_greeks(found, some.strike)) | (cells >= _AMPLE_CELLS))
            figures[..., rows[is_done]] = found[..., is_done]
            rows, levels = rows[~is_done], [level[..., ~is_done] for level in levels]
    figures[0, names.PRICE] = np.maximum(figures[0, names.PRICE], chain.payoff * chain.is_american)
    return figures


def _limit(coarse: Array, middle: Array, fine: Array) -> Array:
    change = fine[0] - middle[0]
    limit, before = fine[0] + change / 3, middle[0] + (middle[0] - coarse[0]) / 3
    return np.array([limit, np.abs(limit - before) / 3 + _KEPT[: len(change)] * np.abs(change) + fine[1]])


class _Lattice:
    """Its points and steps stay as they are when a parameter is moved, so that differences are smooth."""

    def __init__(self, chain: Chain, market: Market, cells: int) -> None:
        self.chain, self.market, self.spans = chain, market, (spans := spans_of(chain, market))
        variance = spans.variances.sum(axis=1)
        self.spread = spread = np.sqrt(variance)
        self.spacing, self.bump = spread / cells, _BUMP / cells
        shares = np.maximum(spans.variances / variance[:, None], spans.lengths / chain.maturity[:, None] / 2)
        # Each span has just four times the steps of the last lattice, so that their errors are in proportion.
        self.steps = np.ceil(3 * _CELLS[0] ** 2 * shares * (1 - 1e-9)).astype(np.int64) * (cells // _CELLS[0]) ** 2

        below = _REACH * spread
        if market.drops:  # they carry paths further down, which matters only where the value is not a straight line
            paid = spans.amounts.sum(axis=1)
            lowest = chain.spot * np.exp((spans.interests - spans.yields).sum(axis=1) - variance / 2 - below)
            deepest = np.minimum(chain.strike, chain.spot - paid) * np.exp(-variance / 2 - below)
            below = below + np.maximum(np.log(lowest / np.maximum(lowest - paid, deepest)), 0)
        above = _REACH * spread + variance * (chain.sign > 0)
        counts = self.steps.shape[1] - np.argmax(self.steps[:, ::-1] > 0, axis=1)
        self.sizes = np.stack([below / self.spacing + 1, above / self.spacing + 1, counts], axis=1).astype(np.int64)

    def _today(self, chain: Chain, spans: Spans) -> Array:
        drops = np.full(len(chain), self.market.drops)
        options = np.stack([chain.sign, chain.spot, chain.strike, chain.is_american, drops, self.spacing], axis=1)
        parts = np.stack([spans.variances, spans.interests, spans.interests - spans.yields, spans.amounts], axis=1)
        out = np.empty((len(chain), 8))
        kernels.trinomial.today(options, parts, self.sizes, self.steps, out)
        return out.T

    def figures(self, goal: Goal) -> Array:
        """[2, figures, options], with the part of each error that other lattices cannot show."""
        chain, spacing = self.chain, self.spacing
        *near, risky = self._today(chain, self.spans)
        values, rough = np.array(near), np.abs(np.diff(near, 4, axis=0)).max(axis=0)
        slopes = np.array([(_STENCILS[..., None] * values).sum(axis=1), _ROUGHNESS * rough])
        slopes /= spacing ** np.arange(3)[:, None]
        slopes[1] += _LEAST_ERROR * chain.spot * self.spread ** (1 - np.arange(3)[:, None])
        slopes[1, 0] += _WAITING * self._step_flow() * np.abs(slopes[0, 1]) / risky
        slopes[1, 0] += _KINKS * np.abs(slopes[0, 2] - slopes[0, 1]) * spacing**3 / self.spread
        if self.market.drops:  # a price that they take below the lattice is read from a line, however fine the cells
            distance = np.log(chain.spot / self.spans.amounts.sum(axis=1)) / self.spread - self.spread / 2
            lowest = chain.spot * np.exp(-self.sizes[:, 0] * spacing - self.spread**2 / 2)
            chance = np.exp(-(np.maximum(distance, 0) ** 2) / 2)
            slopes[1] += _RUIN * lowest * chance / self.spread ** np.arange(3)[:, None]
        figures = goal.blank(len(chain))
        figures[:, names.PRICE] = slopes[:, 0]
        if goal.greeks:
            self._add_greeks(figures, slopes, risky, rough)

        prices = chain.spot + risky * np.expm1(np.arange(-3, 4)[:, None] * spacing)
        at_payoff = chain.is_american & (np.abs(values - chain.sign * (prices - chain.strike)) < 1e-11 * chain.spot)
        if goal.greeks:  # the equation holds only where the option is held
            figures[0, names.THETA] *= ~at_payoff[3]
        exact = np.array([exercised(chain, goal), np.zeros(figures.shape[1:])])
        exact[1, names.PRICE] = names.AMERICAN_ERROR * chain.strike
        return np.where(at_payoff.all(axis=0) & ~np.isnan(figures), exact, figures)

    def _step_flow(self) -> Array:
        """What a holder may lose by waiting one step to exercise."""
        chain, spans = self.chain, self.spans
        flows = np.array([spans.interests * chain.strike[:, None], -spans.yields * chain.spot[:, None]])
        return np.maximum(-chain.sign[:, None] * flows, 0).sum(axis=(0, 2)) / self.steps.sum(axis=1) * chain.is_american

    def _add_greeks(self, figures: Array, slopes: Array, risky: Array, rough: Array) -> None:
        chain, spans = self.chain, self.spans
        figures[:, names.DELTA] = slopes[:, 1] / risky
        figures[:, names.GAMMA] = (slopes[:, 2] + np.array([[-1], [1]]) * slopes[:, 1]) / risky**2

        # Theta is Black and Scholes's equation, at today's parameters. A dividend today leaves it none.
        rate, paid, variance = (
            each[:, 0] / spans.lengths[:, 0] for each in (spans.interests, spans.yields, spans.variances)
        )
        factors = np.array([rate, paid * risky - rate * chain.spot, -variance * risky**2 / 2])
        figures[:, names.THETA] = (np.array([factors, np.abs(factors)]) * figures[:, :3]).sum(axis=1)

        move, life = self.bump * np.minimum(self.spread, 1), chain.maturity
        room = np.abs(events(self.market)[0] - life[:, None]).min(axis=1)
        sizes = {
            names.VEGA: self.bump * self.spread / np.sqrt(life),
            names.RHO: move / life / 4,
            names.STRIKE: move * chain.strike,
            names.MATURITY: self.bump * np.minimum(room, life) * (room > 2 * INSTANT),
            names.DIVIDEND: np.minimum(move * chain.spot, self._first_dividend().sum(axis=1)) / 4,
        }
        for name, size in sizes.items():
            if size.any():
                below, above = (self._today(*self._moved(name, side * size))[3] for side in (-1, 1))
                bend = np.abs(above + below - 2 * slopes[0, 0]) / size
                figures[:, name] = (above - below) / (2 * size), self.bump * bend + _MOVED_ROUGHNESS * rough / size

    def _first_dividend(self) -> Array:
        """[options, spans]: its amount, in its place."""
        amounts = self.spans.amounts
        return amounts * (np.cumsum(amounts > 0, axis=1) == 1)

    def _moved(self, name: int, size: Array) -> tuple[Chain, Spans]:
        chain, spans, column = self.chain, self.spans, size[:, None]
        if name == names.VEGA:
            return chain, spans._replace(
                variances=spans.variances + column * (2 * spans.deviations + column * spans.lengths)
            )
        if name == names.RHO:
            return chain, spans._replace(interests=spans.interests + column * spans.lengths)
        if name == names.STRIKE:
            return replace(chain, strike=chain.strike + size), spans
        if name == names.DIVIDEND:
            return chain, spans._replace(amounts=spans.amounts + column * (self._first_dividend() > 0))
        return chain, spans_of(replace(chain, maturity=chain.maturity + size), self.market)
