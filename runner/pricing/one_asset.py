"""Contracts that come down to a put or call on one asset, and what they are worth once today has settled them."""

import math
from dataclasses import replace

import numpy as np

from tasks.options import fourier
from tasks.options.models import Gbm
from tasks.options.option import Option

Figure = tuple[float, float]
"""An estimate and its error."""


def as_one_asset(option: Option) -> Option:
    """A geometric basket under GBM is itself a GBM."""
    model, contract = option.model, option.contract
    if contract.underlying != "geometric-basket" or contract.payoff or not isinstance(model, Gbm) or option.dividends:
        return option
    weights = np.array(contract.weights)
    variance = max(float(weights @ model.covariance(option.maturity) @ weights), 0.0)
    paid = model.rate - float(weights @ model.drifts) - variance / 2
    spot = math.exp(weights @ np.log(model.spots))
    plain = replace(contract, underlying="spot", weights=(1.0,))
    return Option(Gbm((spot,), model.rate, (paid,), (math.sqrt(variance),)), plain)


def in_own_spots(option: Option, figures: dict[str, Figure]) -> dict[str, Figure]:
    """From delta and gamma in the one asset, to a move of all the option's own assets by the same amount."""
    if option.contract.underlying == "spot" or "spot" not in figures:
        return figures
    weights, spots = np.array(option.contract.weights), np.array(option.model.spots)
    level = math.exp(weights @ np.log(spots))
    slope = level * float(weights @ (1 / spots))
    curve = slope**2 / level - level * float(weights @ spots**-2)
    (delta, delta_error), (gamma, gamma_error) = figures["spot"], figures["gamma"]
    return figures | {
        "spot": (delta * slope, delta_error * abs(slope)),
        "gamma": (gamma * slope**2 + delta * curve, gamma_error * slope**2 + delta_error * abs(curve)),
    }


def exercised(single: Option, names: list[str], after_dividend: bool = False) -> dict[str, Figure]:
    """Of exercise today. The derivatives are exact; the price keeps the error of the grid that chose to exercise."""
    sign = single.contract.sign
    paid = sum(amount for time, amount in single.dividends if not time) if after_dividend else 0.0
    price = sign * (single.model.spots[0] - paid - single.contract.strike)
    if price <= 0:
        return worthless(names)
    slopes = {"spot": sign, "strike": -sign, "dividend": -sign if paid else 0.0}
    return {"price": (price, grid_error(single))} | {name: (slopes.get(name, 0.0), 0.0) for name in names}


def grid_error(single: Option) -> float:
    return fourier.ACCURACY * max(single.contract.strike, single.model.spots[0])


def worthless(names: list[str]) -> dict[str, Figure]:
    return dict.fromkeys(("price", *names), (0.0, 0.0))


def kept_in_bounds(single: Option, figures: dict[str, Figure]) -> dict[str, Figure]:
    """Rounding may not carry a figure past a bound that every such option keeps. That only moves it nearer the truth.

    With no barrier the value is convex and monotone in the spot, and grows with the volatility.
    """
    contract, bounds = single.contract, {"price": (0.0, math.inf)}
    if not contract.has_barrier:
        steepest = max(math.exp(-single.model.yields[0] * single.maturity), 1.0)
        bounds["spot"] = (0.0, steepest) if contract.sign > 0 else (-steepest, 0.0)
        bounds["strike"] = (-math.inf, 0.0) if contract.sign > 0 else (0.0, math.inf)
        bounds["gamma"] = bounds["volatility"] = (0.0, math.inf)
    return figures | {
        name: (min(max(figures[name][0], low), high) + 0.0, figures[name][1])
        for name, (low, high) in bounds.items()
        if name in figures
    }
