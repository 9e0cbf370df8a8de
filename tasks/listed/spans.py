"""Each option's life, cut at its market's dividends and at the bends of its curves."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tasks.arrays import Array
from tasks.listed.chain import Chain, Market
from tasks.options.models.curves import Curve, bends
from tasks.options.schedule import SAME_TIME

_NUMBERS = 2**18  # options times spans, at a time


class Spans(NamedTuple):
    """Each is [options, spans], from one dividend or bend of a curve to the next. After maturity they are empty."""

    lengths: Array
    variances: Array
    deviations: Array  # half the slope of the variances in a shift of the volatility
    interests: Array
    yields: Array
    amounts: Array  # paid at the end


def events(market: Market) -> tuple[Array, Array]:
    """Their times, of which the last is never reached, and what is paid at each."""
    paid = [*market.dividends, *((time, 0.0) for time in bends(tuple(filter(None, market[2:])))), (np.inf, 0.0)]
    times, amounts = np.array(sorted(paid)).T
    firsts = np.flatnonzero(np.diff(times, prepend=-1) > SAME_TIME)
    return times[firsts], np.add.reduceat(amounts, firsts)


def spans_of(chain: Chain, market: Market) -> Spans:
    times, amounts = events(market)
    count = np.searchsorted(times, chain.maturity.max() + SAME_TIME) + 1
    life = chain.maturity[:, None]
    ends = np.where(times[:count] > life - SAME_TIME, life, times[:count] * (times[:count] > SAME_TIME))
    ends = np.pad(ends, ((0, 0), (1, 0)))

    def over(curve: Curve | None, constants: Array) -> Array:
        return np.diff(curve.total(ends)) if curve else np.diff(ends) * constants[:, None]

    return Spans(
        np.diff(ends),
        over(market.volatility, chain.volatility**2),
        over(market.volatility and replace(market.volatility, power=1), chain.volatility),
        over(market.rate, chain.rate),
        over(market.dividend_yield, chain.dividend_yield),
        amounts[:count] * (times[:count] < life + SAME_TIME),
    )


def by_market(chain: Chain, rows: Array) -> Iterator[tuple[Array, Market]]:
    """These rows, in groups that share a market."""
    rows = rows[np.argsort(chain.market[rows], kind="stable")]
    for group in np.split(rows, np.flatnonzero(np.diff(chain.market[rows])) + 1) if rows.size else ():
        market = chain.markets[chain.market[group[0]]]
        size = _NUMBERS // len(events(market)[0]) + 1
        yield from ((group[first : first + size], market) for first in range(0, len(group), size))
