"""Quotes as a trader reads them, and as rows beside a book's own columns."""

import math
from typing import Any

from runner.pricing.quote import GREEKS, Quote, greek
from runner.pricing.request import Request
from runner.problems.option.problem import OptionProblem
from runner.reports import formats, terms

_FIELDS = (
    "price",
    "estimate",
    "std_error",
    "upper",
    "upper_std_error",
    "ci_low",
    "ci_high",
    "method",
    "seconds",
)
_PER = {
    "volatility": "for 1.00 of volatility; a point is a hundredth",
    "rate": "for 1.00 of rate",
    "theta": "for a year, as today advances; a day is a 365th",
    "variance": "for 1.00 of today's variance",
    "maturity": "for a year more to the last date",
    "dividend": "for 1 more of the first dividend",
}


def _shown(quote: Quote) -> tuple[str, str, str]:
    """The price and the interval, rounded outward."""
    places = formats.decimals(quote.price, max((quote.ci_high - quote.ci_low) / 2, 1e-4 * quote.width))
    unit = 10.0**places
    low, high = math.floor(quote.ci_low * unit + 1e-6) / unit, math.ceil(quote.ci_high * unit - 1e-6) / unit
    return f"{quote.price:,.{places}f}", f"{low:,.{places}f}", f"{high:,.{places}f}"


def described(problem: OptionProblem, quote: Quote) -> str:
    price, low, high = _shown(quote)
    lines = {"Price": price, "95% interval": f"{low} to {high}"}
    if quote.upper != quote.estimate:
        lines["Lower bound"] = formats.with_error(quote.estimate, quote.std_error)
        lines["Upper bound"] = formats.with_error(quote.upper, quote.upper_std_error)
    for key in (key for key in GREEKS | quote.derivatives if key in quote.derivatives):
        value, error = quote.derivatives[key]
        shown = formats.with_error(value, max(error, 1e-5 * abs(value), 1e-9)) if error else f"{value:g}, exactly"
        label = greek(key).capitalize().replace("D_", "d/d ").replace("_", " ")
        lines[label] = shown + (f"   ({_PER[key]})" if key in _PER else "")
    method = quote.method + (
        f" over refined dates (± {quote.extrapolation_error:.1g}, in the interval)" if problem.is_american else ""
    )
    if quote.time_step_error is not None:
        method += f" in time steps (± {quote.time_step_error:.1g}, in the interval)"
    lines["Method"] = (
        f"{method}, in {quote.seconds:.2g} s" if quote.seconds < 10 else f"{method}, in {quote.seconds:.0f} s"
    )
    return "\n".join([terms.line(problem), *(f"{label:<14}{text}" for label, text in lines.items())])


def shortfall(quote: Quote, request: Request) -> str:
    cause = f"it is the best within --max-seconds {request.max_seconds:g}"
    if quote.method.startswith(("quadrature", "fourier")) and 4 * quote.seconds < request.max_seconds:
        cause = "the method's accuracy ends here"
    elif 4 * (quote.time_step_error or 0) > quote.width:
        cause = (
            "the time step's error alone is too large. Raise steps_per_year, or leave it out and raise --max-seconds. "
            "A `step` of your own takes `continuous = true` to be shortened as needed, or `false` if it is exact"
        )
    return f"The interval is wider than asked, {quote.ci_high - quote.ci_low:.3g} against {quote.width:.3g}: {cause}."


def records(columns: dict[str, list[Any]], results: list[Quote | str]) -> list[dict[str, Any]]:
    """Every row has every key. A user's column that is named like one of ours gains "(input)"."""
    figures = [{"error": result} if isinstance(result, str) else result.record() for result in results]
    blank = dict.fromkeys([*_FIELDS, *(key for row in figures for key in row if key != "error"), "error"])
    names = [f"{name} (input)" if name in blank else name for name in columns]
    return [
        {name: cells[row] for name, cells in zip(names, columns.values(), strict=True)} | blank | own
        for row, own in enumerate(figures)
    ]


def table(columns: dict[str, list[Any]], results: list[Quote | str]) -> dict[str, list[str]]:
    quotes = [None if isinstance(result, str) else result for result in results]
    shown = [_shown(quote) if quote else ("error", "", "") for quote in quotes]
    ours = dict(zip(("price", "ci_low", "ci_high"), map(list, zip(*shown, strict=True)), strict=True))
    for key in ("spot", "gamma", "volatility", "rate", "theta"):
        if any(quote and key in quote.derivatives for quote in quotes):
            ours[GREEKS[key]] = [
                f"{quote.derivatives[key][0]:.4g}" if quote and key in quote.derivatives else "" for quote in quotes
            ]
    ours["method"] = [quote.method if quote else "" for quote in quotes]
    return {
        f"{name} (input)" if name in ours else name: [formats.text(cell) for cell in cells]
        for name, cells in columns.items()
    } | ours
