"""The chief of many options' results, as a table to read."""

import math
from typing import Any

from runner.reports import formats
from runner.reports.one_quote import rounded
from runner.sheets.workbook import NATIVE


def table(inputs: dict[str, Any], results: dict[str, Any]) -> dict[str, list[str]]:
    """A user's column that is named like one of ours gains "(input)"."""
    rows = zip(*(results[name].tolist() for name in ("price", "ci_low", "ci_high", "width")), strict=True)
    shown = [("error", "", "") if math.isnan(row[0]) else rounded(*row) for row in rows]
    ours = dict(zip(("price", "ci_low", "ci_high"), map(list, zip(*shown, strict=True)), strict=True))
    for name in filter(results.__contains__, ("implied_volatility", "delta", "gamma", "vega", "rho", "theta")):
        ours[name] = ["" if math.isnan(value) else f"{value:.4g}" for value in results[name].tolist()]
    ours["method"] = [method or "" for method in results["method"].tolist()]
    return {f"{name} (input)" if name in ours else name: _texts(cells) for name, cells in inputs.items()} | ours


def _texts(cells: Any) -> list[str]:
    return [
        formats.text(cell).removeprefix(NATIVE) for cell in (cells if isinstance(cells, list) else cells.to_pylist())
    ]
