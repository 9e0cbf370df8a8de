"""Contracts that come down to a put or call on one asset, and what they are worth once today has settled them."""

import math

import numpy as np

from tasks.options import frames, quadrature
from tasks.options.models.laws import JumpDiffusion
from tasks.options.option import Option

Figure = tuple[float, float]
"""An estimate and its error."""


def as_one_asset(option: Option) -> Option:
    """The option itself, unless its underlying moves as one asset does."""
    single = option.underlying.as_one_asset()
    return Option(single.model, single.contract) if single else option


def law_of(single: Option, start: float = 0.0, end: float | None = None) -> JumpDiffusion:
    """The constant law that stands for the model over a span; by default, the whole life."""
    model = single.model if end is None or single.model.jump_diffusion else single.model.between(start, end)
    law = frames.law_of(model, single.maturity)
    assert law is not None
    return law


def in_own_spots(option: Option, figures: dict[str, Figure]) -> dict[str, Figure]:
    """From delta and gamma in the one asset, to a move of all the option's own assets by the same amount."""
    if option.underlying.is_vanilla or "spot" not in figures:
        return figures
    slope, curve = option.underlying.shift_slopes()
    (delta, delta_error), (gamma, gamma_error) = figures["spot"], figures["gamma"]
    shares = option.underlying.slopes(np.array(option.model.spots)).tolist() if option.assets > 1 else []
    return figures | {
        **{f"spot_{asset}": (delta * share, delta_error * abs(share)) for asset, share in enumerate(shares, 1)},
        "spot": (delta * slope, delta_error * abs(slope)),
        "gamma": (gamma * slope**2 + delta * curve, gamma_error * slope**2 + delta_error * abs(curve)),
    }


def exercised(single: Option, names: list[str], after_dividend: bool = False) -> dict[str, Figure]:
    """Of exercise today. The derivatives are exact; the price keeps the error of the grid that chose to exercise."""
    sign = single.contract.sign
    paid = frames.paid_today(single) if after_dividend else 0.0
    price = sign * (single.model.spots[0] - paid - single.contract.strike)
    if price <= 0 or frames.awaits_touch(single):
        return worthless(names)
    slopes = {"spot": sign, "strike": -sign, "dividend": -sign if paid else 0.0}
    return {"price": (price, grid_error(single))} | {name: (slopes.get(name, 0.0), 0.0) for name in names}


def has_barrier(single: Option) -> bool:
    return single.contract.lower_barrier > -math.inf or single.contract.upper_barrier < math.inf


def grid_error(single: Option) -> float:
    return quadrature.accuracy(single)


def worthless(names: list[str]) -> dict[str, Figure]:
    return dict.fromkeys(("price", *names), (0.0, 0.0))


def ended(single: Option, names: list[str]) -> dict[str, Figure]:
    """Of a knock-out at today's price."""
    return worthless(names) | {"price": (single.contract.rebate, 0.0)}


def kept_in_bounds(single: Option, figures: dict[str, Figure]) -> dict[str, Figure]:
    """Rounding may not carry a figure past a bound that every such option keeps. That only moves it nearer the truth.

    With constant parameters and no barrier, it is convex and monotone in the spot, and grows with the volatility.
    """
    contract, bounds = single.contract, {"price": (0.0, math.inf)}
    if single.model.jump_diffusion and not has_barrier(single):
        each = max(float(single.model.growth(single.maturity)[0] * single.discounts[-1]), 1.0)
        steepest = each * min(contract.rights, single.dates)
        bounds["spot"] = (0.0, steepest) if contract.sign > 0 else (-steepest, 0.0)
        bounds["strike"] = (-math.inf, 0.0) if contract.sign > 0 else (0.0, math.inf)
        bounds["gamma"] = bounds["volatility"] = (0.0, math.inf)
    return figures | {
        name: (min(max(figures[name][0], low), high) + 0.0, figures[name][1])
        for name, (low, high) in bounds.items()
        if name in figures
    }
