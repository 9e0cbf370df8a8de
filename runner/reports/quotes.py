"""Quotes as rows beside a book's own columns."""

from typing import Any

from runner.pricing.quote import GREEKS, Quote
from runner.reports import formats
from runner.reports.one_quote import rounded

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
    shown = [rounded(quote) if quote else ("error", "", "") for quote in quotes]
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
