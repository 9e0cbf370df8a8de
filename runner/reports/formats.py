"""Numbers as people read them, and a run's summary as columns of text, for terminals and pages alike."""

import math
from collections.abc import Sequence
from typing import Any


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def decimals(value: float, error: float | None) -> int:
    """Enough to show two digits of the error, but no more than eight significant ones."""
    most = 7 - math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 4
    wanted = 1 - math.floor(math.log10(error)) if error and error > 0 else most - 2
    return min(max(min(wanted, most), 0), 14)


def figure(value: float | None, error: float | None = None) -> str:
    return "" if value is None or is_missing(value) else f"{value:,.{decimals(value, error)}f}"


def with_error(value: float | None, error: float | None) -> str:
    if value is None or error is None or is_missing(value) or is_missing(error):
        return figure(value)
    return f"{figure(value, error)} ± {error:,.{decimals(value, error)}f}"


def rough(value: float | None) -> str:
    """Two or three digits: 0.00012, 4.5, 120, 34k, 5.6M."""
    if value is None or is_missing(value):
        return ""
    for size, suffix in ((1e15, ""), (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3g}{suffix}" if suffix else f"{value:.0e}"
    return f"{value:.0f}" if abs(value) >= 99.5 else f"{value:.2g}"


def text(value: Any) -> str:
    return "" if is_missing(value) else f"{value:.12g}" if isinstance(value, float) else str(value)


def short_keys(keys: Sequence[str]) -> dict[str, str]:
    """`problem.model.spot` as `spot`, wherever that is not ambiguous. No row has the settings of two methods."""
    ends = {key: key.rpartition(".")[2] for key in keys}
    taken = ("method", "trials", "failed", "estimate", "regret", "seconds", "simulations", "rank", "verdict")

    def is_clear(end: str) -> bool:
        alike = [other for other in keys if ends[other] == end]
        apart = len(alike) == 1 or all(other.startswith("methods.") for other in alike)
        return apart and end not in taken and not end.isdigit()

    return {key: end if is_clear(end) else key for key, end in ends.items()}


def _swept_columns(table: Any, swept: Sequence[str]) -> dict[str, list[str]]:
    """A setting that several methods sweep has one column."""
    columns: dict[str, list[str]] = {}
    for key, short in short_keys(swept).items():
        earlier = columns.get(short, [""] * len(table))
        columns[short] = [cell or text(value) for cell, value in zip(earlier, table[key], strict=True)]
    return columns


def summary_columns(summary: Any, swept: Sequence[str]) -> dict[str, list[str]]:
    """Columns that would be empty are left out."""
    columns = _swept_columns(summary, swept) | {
        "method": list(summary["method"]),
        "trials": [f"{count:,}" for count in summary["trials"]],
        "failed": [f"{count:,}" if count else "" for count in summary["failed"]],
        "estimate ± s.e.": list(map(with_error, summary["estimate"], summary["std_error"])),
        "upper ± s.e.": list(map(with_error, summary["upper"], summary["upper_std_error"])),
        "own estimate": list(map(figure, summary["own_estimate"], summary["std_error"])),
        **{name: list(map(rough, summary[name])) for name in ("regret", "simulations", "seconds")},
    }
    return {name: cells for name, cells in columns.items() if any(cells)}


def detail_columns(run: Any, most: int) -> dict[str, list[str]]:
    """Derivatives and measures for each method at each sweep point, if there are no more than `most`."""
    import pandas as pd

    from runner.reports.summary import labelled_trials

    measures = run.measures[~run.measures["measure"].str.match(r"regret$|policy_value$|posterior_loss_\d")]
    derivatives = run.derivatives.assign(measure="∂ " + run.derivatives["parameter"])
    rows = (
        pd.concat([derivatives, measures])
        .merge(labelled_trials(run)[["trial", *run.swept, "method", "shared_error"]])
        .sort_values("trial", kind="stable")
    )
    groups = rows[rows["measure"] != "true_price"].groupby([*run.swept, "method", "measure"], sort=False, dropna=False)
    if not 0 < groups.ngroups <= most:
        return {}
    spread, own = groups["estimate"].sem(), groups["std_error"].mean()
    # A time step or an extrapolation errs alike in every macroreplication, so there the spread may say too little.
    errors = spread.mask((groups.size() == 1) | ((groups["shared_error"].max() > 0) & (own > spread)), own)
    table = groups["estimate"].mean().to_frame().assign(error=errors).reset_index()
    figures = [
        with_error(value, error) if error > 0 else f"{value:.6g}"
        for value, error in zip(table["estimate"], table["error"], strict=True)
    ]
    return _swept_columns(table, run.swept) | {
        "method": list(table["method"]),
        "figure": list(table["measure"]),
        "estimate ± s.e.": figures,
    }
