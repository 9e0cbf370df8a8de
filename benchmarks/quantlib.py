"""QuantLib's engines on Stopline's problems."""

from typing import Any

import QuantLib as ql

_TODAY, _YEAR = ql.Date(1, 1, 2025), 3600
"""QuantLib counts whole days. So a problem's life is mapped onto this many, with its rates scaled to match."""


def _process(problem: dict[str, Any], spot: float) -> Any:
    ql.Settings.instance().evaluationDate = _TODAY
    model, days, stretch = problem["model"], ql.Actual360(), problem["contract"]["maturity"] * 360 / _YEAR
    paid, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, model.get(key, 0) * stretch, days))
        for key in ("dividend_yield", "rate")
    )
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(_TODAY, ql.NullCalendar(), model["volatility"] * stretch**0.5, days)
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), paid, rate, volatility)


def _payoff(problem: dict[str, Any]) -> Any:
    return ql.PlainVanillaPayoff(
        getattr(ql.Option, problem["contract"]["kind"].capitalize()), problem["contract"]["strike"]
    )


def monte_carlo(problem: dict[str, Any], samples: int, seed: int = 1, **settings: Any) -> float:
    """`MCAmericanEngine`, or `MCAmericanBasketEngine` for a maximum, with a step to each exercise date."""
    spots, exercise = problem["model"]["spot"], ql.AmericanExercise(_TODAY, _TODAY + _YEAR)
    settings |= {"timeSteps": problem["contract"]["exercise_dates"], "requiredSamples": samples, "seed": seed}
    if isinstance(spots, list):
        independent = [[float(i == j) for i in range(len(spots))] for j in range(len(spots))]
        process = ql.StochasticProcessArray([_process(problem, spot) for spot in spots], independent)
        option = ql.BasketOption(ql.MaxBasketPayoff(_payoff(problem)), exercise)
        option.setPricingEngine(ql.MCAmericanBasketEngine(process, "pseudorandom", **settings))
    else:
        option = ql.VanillaOption(_payoff(problem), exercise)
        option.setPricingEngine(ql.MCAmericanEngine(_process(problem, spots), "pseudorandom", **settings))
    return float(option.NPV())


def finite_differences(problem: dict[str, Any], steps: int, points: int) -> float:
    dates = problem["contract"]["exercise_dates"]
    option = ql.VanillaOption(
        _payoff(problem),
        ql.BermudanExercise([_TODAY + _YEAR * date // dates for date in range(1, dates + 1)]),
    )
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(_process(problem, problem["model"]["spot"]), steps, points))
    return float(option.NPV())


def cheapest_grid(problems: list[dict[str, Any]], values: list[float], error: float) -> tuple[int, int]:
    """The smallest (time steps, points) at which every price is within the error."""
    grids = [
        (steps, points)
        for steps in (25, 50, 75, 100, 150, 200, 300, 400, 600, 900)
        for points in (50, 75, 100, 150, 200, 300, 400, 600, 900)
    ]
    for grid in sorted(grids, key=lambda grid: (grid[0] + 25) * grid[1]):
        if all(
            abs(finite_differences(problem, *grid) - value) < error
            for problem, value in zip(problems, values, strict=True)
        ):
            return grid
    raise ValueError("no grid reaches the error")
