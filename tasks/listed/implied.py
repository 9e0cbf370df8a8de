"""The volatility at which an option has a given price.

The search runs on the logarithms of the volatility and of the value over its least, which lie nearly on a line. It
starts from the European option's volatility, and takes secants inside a bracket.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tasks.arrays import Array
from tasks.listed import solvers
from tasks.listed.arithmetic import COMPILED
from tasks.listed.chain import PRICE, Chain, Goal
from tasks.listed.spans import by_market, spans_of

FOUND, BELOW, ABOVE, UNSETTLED, UNPRICED = range(5)
"""How a search ended. With the last, the solver could not price the option, and another may."""

_LEAST_WORTH = 1e-7  # of the strike: a price that is nearer than this to a bound says nothing of the volatility
_LEAST_VEGA = 1e-5  # of the strike, for 1.00 of volatility
_WANTED, _ALLOWED = 1e-4, 2e-3  # errors of a volatility
_SPREADS = (1e-5, 20.0)  # of the log price, between which the search runs
_SETTLED = 1e-3  # a step in the logarithm after which a secant's next would be about its square
_STEPS = 50

Value = Callable[[Array, Array, Array], Array]
"""From rows, their volatilities and the widths that are wanted, to [2, rows]: their prices and errors."""


class Implied(NamedTuple):
    volatility: Array  # NaN unless it was found
    error: Array
    outcome: Array
    least: Array  # of the prices that any volatility gives
    most: Array


def volatilities(chain: Chain, prices: Array) -> Implied:
    """The chain's own volatilities are not read."""

    def value(rows: Array, volatility: Array, widths: Array) -> Array:
        return solvers.price(replace(chain[rows], volatility=volatility), Goal(widths))[0][:, PRICE]

    with np.errstate(all="ignore"):
        least, most, forward, cash = _bounds(chain)
        spread, slope = _european(np.log(forward / cash), (prices - least) / np.sqrt(forward * cash))
        return search(value, prices, least, most, chain.strike, chain.maturity, spread, slope)


def _bounds(chain: Chain) -> Array:
    """The value with no volatility and with no end of it; and today's worth of the share and the strike at maturity."""
    sign, spot, strike, life = chain.sign, chain.spot, chain.strike, chain.maturity
    rate, paid = chain.rate, chain.dividend_yield
    turn = np.nan_to_num(np.log(rate * strike / (paid * spot)) / (rate - paid)).clip(0, life)
    share, cash = spot * np.exp(-paid * life), strike * np.exp(-rate * life)
    early = np.maximum(sign * (spot * np.exp(-paid * turn) - strike * np.exp(-rate * turn)), chain.payoff)
    best_share, best_cash = np.maximum(share, spot), np.maximum(cash, strike)

    has_events = np.array([bool(market.dividends) or any(market[2:]) for market in chain.markets])
    for rows, market in by_market(chain, np.flatnonzero(has_events[chain.market] & (life > 0))):
        spans = spans_of(chain[rows], market)
        discounts, kept = (np.exp(-np.cumsum(each, axis=1)) for each in (spans.interests, spans.yields))
        worths = spans.amounts * discounts
        if market.drops:  # what a dividend takes off the price forgoes its yield too
            after = (spot[rows, None] - np.cumsum(worths / kept, axis=1)).clip(0) * kept
        else:
            total = worths.sum(axis=1, keepdims=True)
            after = (spot[rows, None] - total) * kept + total - np.cumsum(worths, axis=1)
        before, strikes = after + worths * (after > 0), strike[rows, None] * discounts
        last = np.argmax(np.cumsum(spans.lengths, axis=1), axis=1)[:, None]
        share[rows], cash[rows] = np.take_along_axis(before, last, axis=1)[:, 0], strikes[:, -1]
        gains = sign[rows, None] * (np.where(sign[rows, None] > 0, before, after) - strikes)
        early[rows] = np.maximum(gains.max(axis=1), chain.payoff[rows])
        best_share[rows] = spot[rows] * np.maximum(kept.max(axis=1), 1)
        best_cash[rows] = np.maximum(strikes.max(axis=1), strike[rows])

    is_plain = ~(chain.is_american | has_events[chain.market])
    least = np.maximum(np.maximum(sign * (share - cash), 0), early * chain.is_american)
    most = np.where(sign > 0, np.where(is_plain, share, best_share), np.where(chain.is_american, best_cash, cash))
    return np.array([least, np.where(life > 0, most, least), share, cash])


def _european(moneyness: Array, worth: Array) -> tuple[Array, Array]:
    """The spread at which a European option has about this time value, and that value's elasticity in it.

    Both are in units of the geometric mean of the forward price and the strike.
    """
    distance = np.abs(moneyness)
    scale = np.exp(distance / 2)
    worth = np.minimum(worth, 0.99 / scale)
    spread = np.maximum(distance / np.sqrt(-2 * np.log(worth)), math.sqrt(2 * math.pi) * worth)
    for _ in range(4):
        high = spread / 2 - distance / spread
        value = COMPILED.normal_cdf(high) / scale - COMPILED.normal_cdf(high - spread) * scale
        slope = np.exp(-high * high / 2) / (math.sqrt(2 * math.pi) * scale) * spread / value
        spread = spread * np.exp((np.log(worth / value) / slope).clip(-1, 1))
    return np.nan_to_num(spread, nan=0.3), np.nan_to_num(slope, nan=1.0)


def search(
    value: Value, prices: Array, least: Array, most: Array, scale: Array, life: Array, spread: Array, slope: Array
) -> Implied:
    """From a guess of the spread, and of the elasticity in it of the value over its least. It must grow."""
    worth, margin = prices - least, _LEAST_WORTH * scale
    outcome = np.select([worth < -margin, prices > most + margin], [BELOW, ABOVE], UNSETTLED)
    found = np.full((2, len(prices)), np.nan)
    rows = np.flatnonzero((worth > margin) & (prices < most - margin))
    low, high = (np.log(end / np.sqrt(life[rows])) for end in _SPREADS)
    at = np.log(spread[rows] / np.sqrt(life[rows])).clip(low + 1, high - 0.1)
    slope, last, last_miss = slope[rows], at * np.nan, at * np.nan
    for _ in range(_STEPS):
        if not rows.size:
            break
        volatility = np.exp(at)
        vega = slope * worth[rows] / volatility
        price, error = value(rows, volatility, 4 * _WANTED * np.maximum(vega, 100 * _LEAST_VEGA * scale[rows]))
        miss = np.log(np.maximum(price - least[rows], 0) / worth[rows])
        low, high = np.where(miss < 0, at, low), np.where(miss < 0, high, at)
        secant = (miss - last_miss) / (at - last)
        is_sound = (secant > 0) & np.isfinite(secant)
        slope = np.where(is_sound & (np.abs(miss - last_miss) * worth[rows] > error / 8), secant, slope)
        step, vega = -miss / slope, slope * worth[rows] / volatility

        doubt = volatility * np.abs(step) * np.minimum(4 * np.abs(at - last) + np.abs(miss - last_miss), 1)
        is_near = (np.abs(step) < _SETTLED) & (doubt < _WANTED / 100)
        is_near |= (np.abs(price - prices[rows]) < error / 16) & np.isfinite(last + step)
        is_pinned = (high - low < 1e-7) & ~is_near
        doubt = error / vega + np.where(is_pinned, np.abs(price - prices[rows]) / vega, doubt)
        is_found = (is_near | is_pinned) & (doubt < _ALLOWED) & (vega > _LEAST_VEGA * scale[rows])
        found[:, rows[is_found]] = np.exp(at + step * is_near)[is_found], doubt[is_found]
        outcome[rows[is_found]], outcome[rows[np.isnan(price)]] = FOUND, UNPRICED

        ahead = at + np.nan_to_num(step).clip(-1, 1)
        ahead = np.where((ahead > low) & (ahead < high), ahead, (low + high) / 2)
        last, last_miss = np.where(np.isfinite(miss), [at, miss], [last, last_miss])
        goes_on = ~(is_near | is_pinned | np.isnan(price))
        rows, low, high, at, slope, last, last_miss = (
            each[goes_on] for each in (rows, low, high, ahead, slope, last, last_miss)
        )
    return Implied(found[0], found[1], outcome, least, most)
