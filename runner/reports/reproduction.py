"""A paper's table beside our results and the true values, with a verdict on each figure.

A table is a built-in study, and a file of the same name in `studies/published` that lists the paper's
figures. True values come from that file where an independent one is known, and otherwise from the pricer.
"""

import functools
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from runner import studies
from runner.errors import InputError, suggestion
from runner.reports import formats

if TYPE_CHECKING:
    from runner.results.run import Run

_FOLDER = Path(studies.__file__).with_name("published")


@dataclass(frozen=True)
class Figure:
    """One cell of a paper's table."""

    label: str
    method: str
    published: float
    at: dict[str, Any] | None = None  # the swept values
    of: str = "estimate"  # a column of `trials`, a measure, or "solution.N"
    error: float = 0.0  # the half width of its 95% interval, with its rounding
    true: float | None = None
    accuracy: float = 0.0  # of the true value


@dataclass(frozen=True)
class Table:
    source: str
    note: str  # what we had to choose, and why a published figure is wrong where one is
    full: dict[str, Any]  # settings that restore the paper's sizes
    figures: list[Figure]


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.json"))


def table(name: str) -> Table:
    if name not in names():
        raise InputError(f"{name}: no such table. {suggestion(name, names())}")
    data = json.loads((_FOLDER / f"{name}.json").read_text("utf-8"))
    return Table(data["source"], data["note"], data["full"], [Figure(**entry) for entry in data["figures"]])


def _ours(run: "Run", figure: Figure) -> tuple[int, float, float]:
    """(a trial, the mean, two standard errors)"""
    from runner.results.summary import label

    trials = run.trials[(run.trials["method"] == figure.method) & (run.trials["status"] == "ok")]
    for key, value in (figure.at or {}).items():
        trials = trials[trials[key].map(label) == label(value)]
    if trials.empty:
        return -1, math.nan, math.nan
    own = {"estimate": "std_error", "upper": "upper_std_error"}.get(figure.of)
    if figure.of.startswith("solution."):
        values = trials["solution"].map(lambda solution: solution[int(figure.of[9:])])
    else:
        values = trials[figure.of] if figure.of in trials else run.measure(figure.of)[trials.index]
    error = values.sem() if len(values) > 1 else trials[own].iloc[0] if own else 0.0
    return int(trials["trial"].iloc[0]), float(values.mean()), 2 * float(error)


def verdict(figure: Figure, ours: float, error: float, true: float | None, accuracy: float, sign: float) -> str:
    """`sign` is 1 where no policy can score above the truth, −1 where none can below, and 0 otherwise."""
    if math.isnan(ours):
        return "our trials failed"
    if true is not None and sign * (figure.published - true) > figure.error + accuracy:
        if figure.of == "upper":
            return "cannot be right: an upper bound below the true price"
        return f"cannot be right: {'above' if sign > 0 else 'below'} the optimum, which no policy beats"
    if abs(ours - figure.published) <= math.hypot(figure.error, error):
        return "reproduced"
    if figure.of == "variance_reduction":
        return (
            "reproduced"
            if 0.8 < ours / figure.published < 1.25
            else "ours is greater"
            if ours > figure.published
            else "not reached"
        )
    if true is None:
        return "differs; no true value is known"
    return "ours is closer" if abs(ours - true) < abs(figure.published - true) else "the paper's is closer"


def columns(run: "Run", published: Table) -> dict[str, list[str]]:
    from runner.pricing import pricer
    from runner.pricing.quote import Request
    from runner.reports.comparison import goal

    @functools.cache
    def priced(problem: str, trial: int) -> tuple[float, float]:
        rough = run.trials.set_index("trial")["estimate"][trial]
        quote = pricer.price(run.setup(trial).problem, Request(width=max(4e-3 * rough, 2e-3), max_seconds=5))
        return quote.price, (quote.ci_high - quote.ci_low) / 2

    rows = []
    first_trials: dict[str, int] = {}
    for figure in published.figures:
        (trial, ours, error), true, accuracy = _ours(run, figure), figure.true, figure.accuracy
        is_score = figure.of in ("estimate", "upper") and goal(run)[0] == "estimate"
        if true is None and is_score and trial >= 0 and run.spec["problem"]["kind"] == "option":
            point = json.dumps({key: value for key, value in (figure.at or {}).items() if key.startswith("problem.")})
            true, accuracy = priced(point, first_trials.setdefault(point, trial))
        sign = goal(run)[1] * (-1 if figure.of == "upper" else 1) * is_score
        shown = formats.with_error(ours, error) if error > 1e-7 * abs(ours) else f"{ours:.5g}"
        truth = "" if true is None else formats.figure(true, accuracy) if figure.true is None else f"{true:g}"
        rows.append(
            (
                figure.label,
                f"{figure.published:g}",
                shown,
                truth,
                verdict(figure, ours, error, true, accuracy, sign),
            )
        )
    return dict(
        zip(
            ("figure", "published", "ours ± 2 s.e.", "true", "verdict"),
            map(list, zip(*rows, strict=True)),
            strict=True,
        )
    )
