"""European options on curves and escrowed dividends, which keep Black and Scholes's formula."""

import math

import numpy as np

from tasks.arrays import Array
from tasks.listed.arithmetic import COMPILED
from tasks.listed.chain import Chain, Goal, Market
from tasks.listed.spans import events, spans_of
from tasks.options.schedule import INSTANT, SAME_TIME

_ROUNDING = 1e-10  # of a figure, and of a thousandth of the strike
_LEAST_SPREAD = 1e-6


def price(chain: Chain, goal: Goal, market: Market) -> Array:
    """Leaves out options with next to no noise, or whose dividends take the whole spot or strike."""
    spans, sign, life = spans_of(chain, market), chain.sign, chain.maturity
    times, discounts = np.cumsum(spans.lengths, axis=1), np.exp(-np.cumsum(spans.interests, axis=1))
    worths, is_last = spans.amounts * discounts, times > life[:, None] - SAME_TIME
    risky, kept = chain.spot - worths.sum(axis=1), np.exp(-spans.yields.sum(axis=1))
    share, spread = risky * kept, np.sqrt(spans.variances.sum(axis=1))
    cash = chain.strike * discounts[:, -1] - (worths * is_last).sum(axis=1)  # the last day's price still holds its own
    high = np.log(share / cash) / spread + spread / 2
    of_share, of_cash = (sign * COMPILED.normal_cdf(sign * bound) for bound in (high, high - spread))
    figures = [value := np.maximum(share * of_share - cash * of_cash, 0)]

    if goal.greeks:
        delta, curve = kept * of_share, share * np.exp(-high * high / 2) / (math.sqrt(2 * math.pi) * spread)
        speeds = np.array([spans.interests, spans.yields, spans.variances]) / spans.lengths
        rate, paid, variance = speeds[..., 0]  # NaN on the day of a dividend, which has no theta
        theta = rate * value + (paid * risky - rate * chain.spot) * delta - variance * curve / 2
        rate, paid, variance = speeds[:, np.arange(len(chain)), is_last.argmax(axis=1)]
        longer = rate * cash * of_cash - paid * share * of_share + variance * curve / 2
        longer[np.abs(events(market)[0] - life[:, None]).min(axis=1) < 2 * INSTANT] = np.nan
        is_first = (worths > 0) & (np.cumsum(worths > 0, axis=1) == 1)
        by_dividend = (is_first * discounts * (is_last * of_cash[:, None] - delta[:, None])).sum(axis=1)
        figures += [
            delta,
            curve / risky**2,
            curve * spans.deviations.sum(axis=1),
            life * cash * of_cash + delta * (times * worths).sum(axis=1),
            theta,
            -discounts[:, -1] * of_cash,
            longer,
            np.where(is_first.any(axis=1), by_dividend, np.nan),
        ]
    found = np.array([figures, _ROUNDING * (np.abs(figures) + 1e-3 * chain.strike)])
    return np.where((spread > _LEAST_SPREAD) & (risky > 0) & (cash > 0), found, np.nan)
