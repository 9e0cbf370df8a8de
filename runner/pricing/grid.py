"""Prices and sensitivities by quadrature, for whatever comes down to one asset under GBM or Merton."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from runner.evaluation.estimate import Assessment
from runner.problems.option import derivatives
from tasks.options import quadrature
from tasks.options.models import Gbm
from tasks.options.option import Option


def as_one_asset(option: Option) -> Option:
    """A geometric basket under GBM is itself a GBM. A basket, maximum or minimum of one asset is that asset."""
    model, contract = option.model, option.contract
    if contract.underlying in ("spot", "average", "lookback") or contract.payoff:
        return option
    plain = replace(contract, underlying="spot", weights=(1.0,))
    if contract.weights == (1.0,):
        return replace(option, contract=plain)
    if contract.underlying != "geometric-basket" or not isinstance(model, Gbm) or option.dividends:
        return option
    weights = np.array(contract.weights)
    variance = max(float(weights @ model.covariance(option.maturity) @ weights), 0.0)
    paid = model.rate - float(weights @ model.drifts) - variance / 2
    spot = math.exp(weights @ np.log(model.spots))
    return Option(Gbm((spot,), model.rate, (paid,), (math.sqrt(variance),)), plain)


def applies(option: Option) -> bool:
    return quadrature.can_value(as_one_asset(option))


def assess(option: Option, width_for: Callable[[float], float], greeks: bool) -> Assessment:
    """The grid's error stands in for a standard error, and the interval is twice that to each side."""
    single = as_one_asset(option)
    valuation = quadrature.value(single)
    for refinement in (4, 16):  # only a law with next to no diffusion needs these
        if 4 * valuation.error > width_for(valuation.value):
            valuation = quadrature.value(single, refinement=refinement)
    price, error = valuation.value, valuation.error
    result = Assessment(price, error, max(price - 2 * error, 0.0), price + 2 * error, price, error)
    if greeks:
        names = [name for name in derivatives.NAMES if not derivatives.absence(option, name)]
        result.derivatives = {name: _slope(option, name, price) for name in names}
    return result


def _slope(option: Option, name: str, price: float) -> tuple[float, float]:
    """Central differences of the best value at two steps: their extrapolation, and its change as the error."""
    spread = max(float(option.volatilities.min()) * math.sqrt(option.maturity), 1e-3)
    last_span = option.schedule.lengths[-1]
    if option.dividends:
        last_span = min(last_span, option.maturity - option.dividends[-1][0])
    price_step = 0.01 * min(spread, 1) * float(option.risky_spots.min())
    steps = {
        "strike": 0.01 * min(spread, 1) * option.scale,
        "rate": 0.004 * spread / option.maturity,
        "volatility": 1e-3,
        "maturity": 0.02 * last_span,
    }
    step = steps.get(name, price_step)

    def difference(step: float) -> float:
        above, below = (quadrature.value(as_one_asset(_moved(option, name, side * step))).value for side in (1, -1))
        return (above - 2 * price + below) / step**2 if name == "gamma" else (above - below) / (2 * step)

    coarse, fine = difference(2 * step), difference(step)
    return float(fine + (fine - coarse) / 3), float(abs(fine - coarse) / 3)


def _moved(option: Option, name: str, step: float) -> Option:
    model: Any = option.model
    contract = option.contract
    if name == "dividend":
        (time, amount), *later = option.dividends
        return replace(option, dividends=((time, amount + step), *later))
    if name == "strike":
        return replace(option, contract=replace(contract, strike=contract.strike + step))
    if name == "maturity":
        dates, fixings = (
            tuple(time + step * (time == option.maturity) for time in times)
            for times in (contract.dates, contract.fixings)
        )
        return replace(option, contract=replace(contract, dates=dates, fixings=fixings))
    field = {
        "spot": "spots",
        "gamma": "spots",
        "volatility": "volatilities" if isinstance(model, Gbm) else name,
    }.get(name, name)
    old = getattr(model, field)
    new = np.abs(np.add(old, step)) if name == "volatility" else np.add(old, step)
    return replace(option, model=replace(model, **{field: tuple(new.tolist()) if new.ndim else float(new)}))
