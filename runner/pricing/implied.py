"""The implied volatility of any option that has one, by its own solver; and why a price may have none."""

import math
from collections.abc import Callable

import numpy as np

from runner.errors import InputError
from runner.pricing import pricer
from runner.pricing.one_asset import as_one_asset
from runner.pricing.request import Request
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem
from tasks.arrays import Array
from tasks.listed import implied
from tasks.options import frames

_LOWEST, _HIGHEST = 1e-4, 5.0  # volatilities, within those that a spec allows
_MOST_VARIANCE = 99.0  # over the life, likewise


def reason(outcome: int, price: float, least: float, most: float) -> str:
    if outcome == implied.BELOW:
        return f"no volatility gives a price as low as {price:.10g}: the least is {least:.6g}"
    if outcome == implied.ABOVE:
        return f"no volatility gives a price as high as {price:.10g}: the most is {most:.6g}"
    return f"the price {price:.10g} does not settle the volatility: a wide range of them gives about that price"


def volatility_of(problem_at: Callable[[float], Problem], price: float, request: Request) -> tuple[float, float] | str:
    """The volatility and its error, or why there is none. `problem_at` gives the option at a volatility."""
    problem = problem_at(0.2)
    assert isinstance(problem, OptionProblem)
    option = problem.terms
    if option.barrier.rows:
        return (
            "a price does not settle the volatility of an option with a barrier, whose value may rise or fall with it"
        )
    if not option.maturity:
        outcome = implied.UNSETTLED if math.isclose(price, payoff := option.payoff_today()) else implied.ABOVE
        return reason(implied.BELOW if price < payoff else outcome, price, payoff, payoff)
    if option.assets > 1 or not frames.can_follow(as_one_asset(option)):
        return "an implied volatility is for a put or call on the price of one asset, with a strike above 0"

    highest = min(_HIGHEST, math.sqrt(_MOST_VARIANCE / option.maturity))

    def quoted(volatility: float, width: float | None) -> tuple[float, float]:
        asked = request.model_copy(update={"width": width, "greeks": False})
        quote = pricer.price(problem_at(min(max(volatility, _LOWEST), highest)), asked)
        return quote.price, quote.std_error

    def value(rows: Array, volatilities: Array, widths: Array) -> Array:
        return np.array(quoted(float(volatilities[0]), float(widths[0])))[:, None]

    try:
        (least, low_error), (most, high_error) = quoted(_LOWEST, None), quoted(highest, None)
        if price > most + 2 * high_error:
            return f"no volatility up to {highest:.3g} gives a price as high as {price:.10g}: the most is {most:.6g}"
        given = (price, least, most, option.scale, option.maturity, 0.3 * math.sqrt(option.maturity), 1.5)
        found = implied.search(value, *np.array(given)[:, None])
    except InputError as error:  # jumps may add to the variance, beyond its limit
        return str(error)
    if found.outcome[0] == implied.FOUND:
        return float(found.volatility[0]), float(found.error[0])
    return reason(implied.BELOW if price < least - 2 * low_error else implied.UNSETTLED, price, least, most)
