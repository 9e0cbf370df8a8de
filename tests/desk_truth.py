"""True prices of European barriers, lookbacks, continuous averages and spreads, in the manner of `truth`."""

import math

import numpy as np
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded
from scipy.special import ndtr

from tests.truth import Market, sign_of


def barrier(keys, fine=True):
    market, side = Market(keys | {"exercise_dates": 1}), "Down" if "lower_barrier" in keys else "Up"
    kind, level = getattr(ql.Barrier, side + keys["knock"].title()), keys.get("lower_barrier") or keys["upper_barrier"]
    option = ql.BarrierOption(kind, level, keys["rebate"], market.payoff, market.exercise())
    return market.priced(ql.AnalyticBarrierEngine(market.process()), option)


def lookback(keys, fine=True):
    market = Market(keys)
    option = ql.ContinuousFloatingLookbackOption(keys["past_extreme"], market.payoff, market.exercise())
    return market.priced(ql.AnalyticContinuousFloatingLookbackEngine(market.process()), option)


def continuous_average(keys, fine=True):
    """Večeř's equation for the portfolio that ends as the average less the strike, in units of the asset."""
    life, past, carry = keys["maturity"], keys.get("past_time", 0), keys["rate"] - keys["dividend_yield"]

    def holding(left):
        return -math.expm1(-carry * left) / carry / (past + life)

    def solved(points):
        levels = np.sinh(np.linspace(-7, 7, 2 * points + 1)) / 30
        below, above = np.diff(levels)[:-1], np.diff(levels)[1:]
        curve = np.array([1 / below, -1 / below - 1 / above, 1 / above]) * 2 / (below + above)
        values, times = np.maximum(sign_of(keys) * levels, 0), life * np.linspace(0, 1, points // 4 + 1) ** 2
        for middle, span in zip((times[1:] + times[:-1]) / 2, np.diff(times), strict=True):
            half = curve * span * (keys["volatility"] * (holding(middle) - levels[1:-1])) ** 2 / 4
            bands = np.zeros((3, len(levels)))
            bands[0, 2:], bands[1, 1:-1], bands[2, :-2] = -half[::-1]
            bands[1] += 1
            values = 2 * solve_banded((1, 1), bands, values) - values  # Crank and Nicolson's step
        return float(CubicSpline(levels, values)(holding(life) + cash / unit))

    unit = keys["spot"] * math.exp(-keys["dividend_yield"] * life)
    cash = math.exp(-keys["rate"] * life) * (past * keys.get("past_average", 0) / (past + life) - keys["strike"])
    points = 400 if fine else 200
    return unit * (4 * solved(2 * points) - solved(points)) / 3


def basket_of_two(keys, fine=True):
    """With one dividend. Black's formula in the first asset, and Gauss and Hermite's sums over all other noise."""
    nodes, chances = np.polynomial.hermite_e.hermegauss(60 if fine else 40)
    chances /= chances.sum()
    (paid,), rate, life, tied = keys["dividends"], keys["rate"], keys["maturity"], keys["correlation"]
    amounts = [paid["amount"] * (paid.get("asset", asset) == asset) for asset in (1, 2)]
    start = paid["time"] if keys["dividend_model"] == "drop" else 0.0
    apart, (first, second) = math.sqrt(1 - tied**2), keys["volatility"]

    def growth(volatility, span, normals):
        drift = rate - keys["dividend_yield"] - volatility**2 / 2
        return np.exp(drift * span + volatility * math.sqrt(span) * normals)

    shared, own = nodes[:, None, None], nodes[:, None]
    growths = growth(first, start, tied * shared + apart * own), growth(second, start, shared)
    left = [
        np.maximum(spot * grown - amount * math.exp(rate * (start - paid["time"])), 1e-200)
        for spot, grown, amount in zip(keys["spot"], growths, amounts, strict=True)
    ]
    forwards = keys["weights"][0] * left[0] * growth(first * tied, life - start, nodes)
    strikes = keys["strike"] - keys["weights"][1] * left[1] * growth(second, life - start, nodes)
    deviation, sign = first * apart * math.sqrt(life - start), sign_of(keys)
    high = np.log(forwards / np.maximum(strikes, 1e-250)) / deviation + deviation / 2
    values = sign * (forwards * ndtr(sign * high) - strikes * ndtr(sign * (high - deviation)))
    return math.exp(-rate * life) * float(values @ chances @ chances @ chances)
