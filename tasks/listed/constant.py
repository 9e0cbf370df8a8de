"""Options on constant parameters with no cash dividend: Black and Scholes's formula, and the boundary's premium.

A call is worth the put whose spot and strike, and whose rate and yield, have changed places. So all are solved as puts
with a strike and a life of 1, and then measured in money and years.
"""

import math

import numpy as np

from tasks.arrays import Array
from tasks.listed import boundary
from tasks.listed.arithmetic import Arithmetic
from tasks.listed.chain import AMERICAN_ERROR, DIVIDEND, PRICE, Chain, Goal, exercised

_LEAST_SPREAD = 1e-6  # below it there is next to no noise, and the best time to exercise is that of the drift
_FORGOTTEN = 21.0  # a life is cut short where the chance of a later exercise, discounted, is e to minus this
_ROUNDING: dict[type, float] = {np.float32: 3e-7, np.float64: 2e-8}  # of the flows that a premium adds up
_LEAST_ERROR = 1e-10  # of the strike or spot
_GOOD_ENOUGH = 1e-7  # of the strike or spot: no other solver would do better
_GREEK_SCHEMES = 2  # after these, only the price asks for a finer one
_DOUBT, _LEAST_DOUBT = 4.0, 1e-4  # of today's boundary: in its last steps, and in deviations


def price(chain: Chain, goal: Goal, arithmetic: Arithmetic) -> Array:
    """Leaves out options with two boundaries, which need a rate and a yield below 0, and a few extreme ones."""
    is_put = chain.sign < 0
    rate, paid = np.where(is_put, [chain.rate, chain.dividend_yield], [chain.dividend_yield, chain.rate])
    is_early = chain.is_american & ((rate > 0) | (paid < rate))
    away = np.maximum((rate - paid) / chain.volatility - chain.volatility / 2, 0)
    life = np.minimum(chain.maturity, _FORGOTTEN / ((away * away / 2 + np.abs(rate)) * is_early))
    moneyness, spread = np.log(chain.strike / chain.spot) * chain.sign, chain.volatility * np.sqrt(life)
    puts = boundary.puts_of(moneyness, rate * life, paid * life, spread, is_put)
    european = _european(arithmetic, puts, moneyness, goal.greeks)

    figures, is_noisy = goal.blank(len(chain)), spread > _LEAST_SPREAD
    if (rows := (is_noisy & ~is_early).nonzero()[0]).size:
        exact = european[:, rows]
        figures[..., rows] = _in_money(
            chain[rows], life[rows], np.array([exact, _LEAST_ERROR * (np.abs(exact) + 1e-3)])
        )
    rows = (is_noisy & is_early & (rate >= 0)).nonzero()[0]
    for scheme in boundary.SCHEMES:
        if not rows.size:
            return figures
        pick = slice(None) if len(rows) == len(chain) else rows
        some, wanted = chain if len(rows) == len(chain) else chain[rows], goal(pick)
        premiums = boundary.premiums(arithmetic, scheme, puts[:, pick], goal.greeks)
        rounding = _ROUNDING[arithmetic.precision(scheme.precision)]
        found = _american(some, wanted, life[pick], puts[:, pick], european[:, pick], premiums, rounding)
        if scheme is not boundary.SCHEMES[0]:
            found = np.where(np.isnan(found[1, PRICE]), figures[..., pick], found)
        figures[..., pick] = found
        has_greeks = scheme not in boundary.SCHEMES[:_GREEK_SCHEMES] or wanted.has_greeks(found, some.strike)
        rows = rows[~(wanted.has_price(found, some.strike) & has_greeks)]
    some, found = chain[rows], figures[..., rows]
    is_good = found[1, PRICE] < _GOOD_ENOUGH * np.maximum(some.spot, some.strike)
    figures[..., rows[~(is_good | goal(rows).has_price(found, some.strike))]] = np.nan
    return figures


def _european(arithmetic: Arithmetic, puts: Array, moneyness: Array, slopes: bool) -> Array:
    """As the premium's figures; and last, the second slope in the log price less the first."""
    rate, paid, spread = puts[:3]
    low = (moneyness + rate - paid) / spread - spread / 2
    discount = np.exp(-rate)
    cash = discount * arithmetic.normal_cdf(-low)
    shares = np.exp(moneyness - paid) * arithmetic.normal_cdf(-low - spread)
    if not slopes:
        return (cash - shares)[None]
    density = discount * np.exp(-0.5 * low * low) / math.sqrt(2 * math.pi)
    by_life = paid * shares - rate * cash + spread * density / 2
    return np.array([cash - shares, -shares, by_life, density, puts[7] * shares - puts[6] * cash, density / spread])


def _american(
    chain: Chain, goal: Goal, life: Array, puts: Array, european: Array, premiums: Array, rounding: float
) -> Array:
    rate, paid, spread = puts[:3]
    height, doubt = premiums[0, -1].copy(), _DOUBT * premiums[1, -1] + _LEAST_DOUBT * spread
    noise = rounding * (rate + np.abs(paid))
    premiums[1, PRICE] += noise
    if goal.greeks:  # the last row becomes gamma's, by Black and Scholes's equation
        premiums[1, 1:5] += noise / spread * (premiums[0, PRICE] > _LEAST_ERROR) + 10 * rounding * np.abs(
            premiums[0, 1:5]
        )
        factors = np.array([rate, paid - rate, np.ones_like(rate)]) * (2 / spread**2)
        premiums[:, 5] = (np.array([factors, np.abs(factors)]) * premiums[:, :3]).sum(axis=1)
    held = premiums[:, : len(european)]
    held[0] += european
    held, exact = _in_money(chain, life, held), exercised(chain, goal)
    if goal.greeks:
        exact[DIVIDEND] = np.nan

    # Too near the boundary to tell its side, the errors reach to the figures of the other.
    is_near, is_exercised = ~(np.abs(height) > doubt), height < 0
    held[1] = np.where(is_near, held[1] + np.abs(held[0] - exact) / 2, held[1] * ~is_exercised)
    held[0] = np.where(is_exercised, exact, held[0])
    held[0, PRICE] = np.maximum(held[0, PRICE], exact[PRICE])
    held[1, PRICE] += AMERICAN_ERROR * chain.strike
    return held


def _in_money(chain: Chain, life: Array, puts: Array) -> Array:
    """From [2, figures, options] of the puts, as `_european` orders them, to those of the chain."""
    is_call = chain.sign > 0
    puts = puts * np.where(is_call, chain.spot, chain.strike)
    puts[0, PRICE] = np.maximum(puts[0, PRICE], 0)
    if puts.shape[1] == 1:
        return puts
    value, by_price, by_life, by_spread, by_rate, curve = puts.transpose(1, 0, 2)
    minus = np.array([[-1.0], [1.0]])  # an error keeps its sign
    whole = value + minus * by_price
    shares, cash = np.where(is_call, [whole, by_price], [by_price, whole])
    greeks = [shares / chain.spot, curve / chain.spot**2, by_spread * np.sqrt(life), by_rate * life]
    longer = by_life / life
    return np.stack([value, *greeks, minus * longer, cash / chain.strike, longer, value * np.nan], axis=1) + 0.0
