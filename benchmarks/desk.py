"""Curves, cash dividends and swing options

Stopline prices with no settings. QuantLib gets the fastest of three schemes and 90 grids (time steps × prices) that
is within the error, and its objects are built outside the timing. Each comparison takes three spots, so that no grid
is right by luck, and gives the mean time. The truth is QuantLib's price on a grid of 1,560 × 1,560, which a grid twice
as fine moves by under a fiftieth of the error allowed.
"""

import functools
import math
import tracemalloc
from collections.abc import Iterator
from typing import Any

import QuantLib as ql

import stopline
from benchmarks import quantlib
from benchmarks.measure import FIVE, PUT, changed, race
from benchmarks.quantlib import Engine, Problem
from benchmarks.rows import Comparison, Fact, Row, Target, duration, number

_ERROR = 1e-4  # relative
_FINEST = 1560
_SPOTS = (92, 100, 108)
_SCHEMES = ("Douglas", "Hundsdorfer", "TrBDF2")
_TODAY, _DAYS = ql.Date(1, 1, 2025), 3120  # a year is so many of QuantLib's days, which 52 and 120 divide
_SWING = changed(PUT, {"rate": 0.05, "volatility": 0.3}, strike=100, maturity=1, exercise_dates=52, rights=10)
_TIMES = [0.25, 0.5, 1]
_CURVES = {
    "rate": {"times": _TIMES, "values": [0.03, 0.04, 0.05]},
    "volatility": {"times": _TIMES, "values": [0.36, 0.33, 0.3]},
}
_DIVIDENDS = {"dividend_model": "drop", "dividends": [{"time": 0.3, "amount": 3}, {"time": 0.8, "amount": 3}]}


def _date(time: float) -> Any:
    return _TODAY + round(time * _DAYS)


def _process(model: dict[str, Any]) -> Any:
    ql.Settings.instance().evaluationDate = _TODAY
    days, years, rate, volatility = ql.Actual360(), 360 / _DAYS, model["rate"], model["volatility"]
    if isinstance(rate, dict):
        dates = [_date(time) for time in _TIMES]
        discounts = [math.exp(-value * time) for time, value in zip(_TIMES, rate["values"], strict=True)]
        rates = ql.DiscountCurve([_TODAY, *dates], [1, *discounts], days)
        volatilities = ql.BlackVarianceCurve(_TODAY, dates, [each * years**0.5 for each in volatility["values"]], days)
    else:
        rates = ql.FlatForward(_TODAY, rate * years, days)
        volatilities = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), volatility * years**0.5, days)
    return ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(model["spot"])),
        ql.YieldTermStructureHandle(rates),
        ql.BlackVolTermStructureHandle(volatilities),
    )


class _Grid(Engine):
    """For a put with a year to run."""

    def option(self, problem: Problem) -> Any:
        model, contract = problem["model"], problem["contract"]
        dates = [_date(date / contract["exercise_dates"]) for date in range(1, contract["exercise_dates"] + 1)]
        if "rights" in contract:
            payoff = ql.VanillaForwardPayoff(ql.Option.Put, contract["strike"])
            option = ql.VanillaSwingOption(payoff, ql.SwingExercise(dates), 0, contract["rights"])
        else:
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(ql.Option.Put, contract["strike"]), ql.BermudanExercise(dates)
            )
        option.setPricingEngine(self.on_process(_process(model)))
        return option


def _swing_engine(scheme: Any, steps: int, points: int, process: Any) -> Any:
    return ql.FdSimpleBSSwingEngine(process, steps, points, scheme)


def _dividend_engine(scheme: Any, steps: int, points: int, process: Any) -> Any:
    times, amounts = zip(*((each["time"], each["amount"]) for each in _DIVIDENDS["dividends"]), strict=True)
    return ql.FdBlackScholesVanillaEngine(
        process, ql.DividendVector(list(map(_date, times)), amounts), steps, points, 0, scheme
    )


def _prices(*problems: Problem) -> list[float]:
    return [stopline.price(problem, engine="inline").price for problem in problems]


def _against(topic: str, job: str, problem: Problem, engine_name: str, engine_of: Any, times: int) -> Row:
    problems = [changed(problem, {"spot": spot}) for spot in _SPOTS]
    ladders = [
        [
            _Grid(
                f"{scheme} grid of {steps} × {points}",
                functools.partial(engine_of, getattr(ql.FdmSchemeDesc, scheme)(), steps, points),
            )
            for steps, points in quantlib.GRIDS
        ]
        for scheme in _SCHEMES
    ]
    finest = _Grid("the truth", functools.partial(engine_of, ql.FdmSchemeDesc.Douglas(), _FINEST, _FINEST))
    values = [finest.option(each).NPV() for each in problems]
    engine = quantlib.fastest(ladders, problems, values, _ERROR, relative=True)
    peer = functools.partial(quantlib.reprice, [engine.option(each) for each in problems])
    lead, theirs, ours = race(peer, lambda: _prices(*problems))
    error = max(abs(price / value - 1) for price, value in zip(_prices(*problems), values, strict=True))
    return Comparison(
        topic=topic,
        job=f"{job}, to 0.01%",
        peer="QuantLib",
        settings=f"`{engine_name}`, {engine.name}",
        ours=duration(ours / len(problems)),
        theirs=duration(theirs / len(problems)),
        lead=lead,
        target=Target(f"at least {times} ×, within the error", lead.median >= times and error <= _ERROR),
    )


def swing() -> Iterator[Row]:
    job = "A swing with 52 dates and 10 rights"
    yield _against("a swing on a grid", job, _SWING, "FdSimpleBSSwingEngine", _swing_engine, 5)


def dividends_on_curves() -> Iterator[Row]:
    problem = changed(PUT, _CURVES | _DIVIDENDS, strike=100, maturity=1, exercise_dates=12)
    topic, job = (
        "one Bermudan with dividends and curves",
        "A Bermudan with cash dividends, on rate and volatility curves",
    )
    yield _against(topic, job, problem, "FdBlackScholesVanillaEngine", _dividend_engine, 1)


def _peak(problem: Problem) -> float:
    """Megabytes that a price allocates."""
    tracemalloc.start()
    _prices(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def ten_times_the_rights() -> Iterator[Row]:
    few, many = (changed(_SWING, exercise_dates=365, rights=rights) for rights in (10, 100))
    ratio, longer, shorter = race(lambda: _prices(many), lambda: _prices(few), 3)
    what = "A swing with 365 dates: 100 rights over 10"
    yield Fact(f"{what}, in time", f"{ratio}: {duration(longer)} against {duration(shorter)}", ratio.at_most(11))
    more, less = _peak(many), _peak(few)
    yield Fact(
        f"{what}, in memory",
        f"{number(more / less)} ×: {number(more)} MB against {number(less)} MB",
        Target("at most 11 ×", more <= 11 * less),
    )


def five_assets_on_curves() -> Iterator[Row]:
    """The first curves reach the constants only at maturity, and so make another problem, with more noise early on.

    The second bend between the dates and meet the constants on each, so they add nothing but their own cost.
    """
    model, maturity, dates = FIVE["model"], FIVE["contract"]["maturity"], FIVE["contract"]["exercise_dates"]
    sloped = {"rate": (0.6, 0.8, 1), "dividend_yield": (0.9, 1.1, 1), "volatility": (1.2, 1.1, 1)}
    halves = [index / (2 * dates) for index in range(1, 2 * dates + 1)]
    for what, shares, factors in (
        ("curves", _TIMES, sloped),
        ("curves that leave its price alone", halves, dict.fromkeys(sloped, (1.02, 1) * dates)),
    ):
        times = [share * maturity for share in shares]
        curves = {key: {"times": times, "values": [model[key] * each for each in factors[key]]} for key in factors}
        ratio, curved, constant = race(functools.partial(_prices, changed(FIVE, curves)), lambda: _prices(FIVE), 3)
        yield Fact(
            f"The five-asset max-call on {what}: time over that with constant terms",
            f"{ratio}: {duration(curved)} against {duration(constant)}",
            ratio.at_most(1.2),
            internal=factors is not sloped,
        )


BENCHMARKS = (swing, dividends_on_curves, ten_times_the_rights, five_assets_on_curves)
