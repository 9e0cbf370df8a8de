"""Prices that take no grid and no paths: closed forms, and contracts that today has settled."""

import math
from collections.abc import Callable

from runner.evaluation.estimate import Assessment
from runner.pricing.one_asset import Figure, as_one_asset
from runner.pricing.solver import Job, Solver
from runner.problems.option.derivatives import absence, of_a_quote
from tasks.options import closed_forms, moves
from tasks.options.option import Option

_BUMP = 0.003  # of the distance over which the value changes
_NUDGE = 1e-5  # of a price, for the slopes of a payoff: clear of rounding, and seldom across a kink
_KINK = 1e-4  # a payoff whose delta is in more doubt than this has no gamma
_ROUNDING = 1e-15

Value = Callable[[Option], float]


def _assessment(price: float, error: float, derivatives: dict[str, Figure]) -> Assessment:
    low = price - 2 * error
    return Assessment(
        price, error, max(low, 0.0) if error else low, price + 2 * error, price, error, derivatives=derivatives
    )


def _derivative(option: Option, name: str, step: float, value: Value, error: float) -> Figure:
    """From differences at two steps: their limit, with its change, any kink and the values' own error as its error."""
    here = value(option)
    pairs = [(size, *(value(moves.moved(option, name, side * size)) for side in (-1, 1))) for size in (2 * step, step)]
    curves = [(above - 2 * here + below) / size**2 for size, below, above in pairs]
    coarse, fine = curves if name == "gamma" else [(above - below) / (2 * size) for size, below, above in pairs]
    rest = 4 * error / step**2 if name == "gamma" else error / step + abs(curves[1] - curves[0]) * step
    return fine + (fine - coarse) / 3, abs(fine - coarse) / 3 + rest


def _names(job: Job) -> list[str]:
    return [name for name in of_a_quote(job.option) if job.greeks and not absence(job.option, name)]


def _size(option: Option) -> float:
    contract = option.contract
    return max(option.scale, contract.rebate, contract.past_level, max(option.model.spots) * max(contract.weights))


def _has_formula(job: Job) -> bool:
    return not job.is_american and closed_forms.formula_for(as_one_asset(job.option)) is not None


def _by_formula(job: Job) -> Assessment:
    option, single = job.option, as_one_asset(job.option)
    formula = closed_forms.formula_for(single)
    assert formula
    error, maturity, spread = closed_forms.ACCURACY * _size(option), option.maturity, closed_forms.deviation(single)

    def value(each: Option) -> float:
        return formula(as_one_asset(each))

    move = _BUMP * min(spread, 1)
    steps = dict.fromkeys(("maturity", "theta"), _BUMP * maturity)
    steps |= {
        "volatility": _BUMP * spread / math.sqrt(maturity),
        "rate": move / maturity,
        "strike": move * option.scale,
    }
    derivatives = {
        name: _derivative(option, name, steps.get(name, move * min(option.model.spots)), value, error / 1000)
        for name in _names(job)
    }
    return _assessment(max(value(option), 0.0), error, derivatives)


def _settled(job: Job) -> Assessment:
    """Its rebate, if it has ended; or else its payoff, which has no slope in the time."""
    option, names = job.option, _names(job)
    if option.has_ended:
        return _assessment(option.contract.rebate, 0.0, dict.fromkeys(names, (0.0, 0.0)))
    step, rounding = _NUDGE * min(option.model.spots), _ROUNDING * _size(option)
    derivatives = {
        name: (0.0, 0.0)
        if name in ("rate", "volatility", "dividend", "variance")
        else _derivative(option, name, step, Option.payoff_today, rounding)
        for name in names
        if name not in ("maturity", "theta")
    }
    if "gamma" in derivatives and derivatives["spot"][1] > _KINK:
        del derivatives["gamma"]
    return _assessment(option.payoff_today(), 0.0, derivatives)


SETTLED = Solver("payoff", lambda job: not job.option.maturity or job.option.has_ended, _settled)
CLOSED_FORM = Solver("closed form", _has_formula, _by_formula)
