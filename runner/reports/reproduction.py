"""A paper's table beside our results and the true values, with a verdict on each figure.

A table is a built-in study, and a file of the same name in `studies/published` that lists the paper's
figures. True values come from that file where an independent one is known, and otherwise from the pricer.
"""

import functools
import json
import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from runner import studies
from runner.errors import InputError, suggestion
from runner.reports import formats
from runner.reports.verdicts import Row, verdict

if TYPE_CHECKING:
    from runner.results.run import StoredRun

_FOLDER = Path(studies.__file__).with_name("published")


@dataclass(frozen=True)
class Figure:
    """One cell of a paper's table. It holds what the paper printed, and no tolerance of ours."""

    label: str
    method: str
    printed: str  # with the paper's own digits: "2.1e2" is 210 to two figures
    at: dict[str, Any] = field(default_factory=dict)  # the swept values
    of: str = "estimate"  # a column of `trials`, a measure, or "solution.N"
    stated_error: float | None = None  # a 95% half width, or twice a standard error
    true: float | None = None
    accuracy: float = 0.0  # of the true value


@dataclass(frozen=True)
class Unlike:
    """How some of our methods differ from the paper's, beyond what their settings show."""

    methods: list[str]
    why: str
    of: str | None = None  # the one figure that this touches; by default all


@dataclass(frozen=True)
class PaperTable:
    source: str
    note: str  # what we had to choose, and why a published figure is wrong where one is
    full: dict[str, Any]  # settings that restore the paper's sizes
    figures: list[Figure]
    unlike: list[Unlike] = field(default_factory=list)
    other_problem: str | None = None  # why our problem, and so our true values, are not the paper's
    tuned: dict[str, str] = field(default_factory=dict)  # for a method under the paper's preset, ours to show beside it


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.json"))


def table(name: str) -> PaperTable:
    if name not in names():
        raise InputError(f"{name}: no such table. {suggestion(name, names())}")
    data = json.loads((_FOLDER / f"{name}.json").read_text("utf-8"))
    data["figures"] = [Figure(**entry) for entry in data["figures"]]
    data["unlike"] = [Unlike(**entry) for entry in data.get("unlike", [])]
    return PaperTable(**data)


def difference(spec: dict[str, Any], published: PaperTable, figure: Figure) -> str | None:
    """Why a run of this spec is not like for like with a figure, if that is so."""
    from runner.methods import METHODS

    if published.other_problem:
        return published.other_problem
    for entry in published.unlike:
        if figure.method in entry.methods and entry.of in (None, figure.of):
            return entry.why
    method = next(method for method in spec["methods"] if method["name"] == figure.method)
    preset = METHODS[method["kind"]].model_fields.get("preset")
    if preset and method.get("preset", preset.default) == "tuned":
        return "our method is tuned"
    for key, value in published.full.items():
        setting = key.removeprefix(f"methods.{figure.method}.")
        if setting != key and method.get(setting) != value:
            return f"our {setting} is not the paper's; --full restores it"
    return None


def _ours(run: "StoredRun", figure: Figure) -> tuple[int, float, float | None]:
    """(a trial, the mean, two standard errors if they are known)"""
    from runner.reports.summary import label

    trials = run.trials[(run.trials["method"] == figure.method) & (run.trials["status"] == "ok")]
    for key, value in figure.at.items():
        trials = trials[trials[key].map(label) == label(value)]
    if trials.empty:
        return -1, math.nan, None
    own = {"estimate": "std_error", "upper": "upper_std_error"}.get(figure.of)
    if figure.of.startswith("solution."):
        values = trials["solution"].map(lambda solution: solution[int(figure.of[9:])])
    else:
        values = trials[figure.of] if figure.of in trials else run.measure(figure.of)[trials.index]
    error = values.sem() if len(values) > 1 else trials[own].iloc[0] if own else None
    return int(trials["trial"].iloc[0]), float(values.mean()), None if error is None else 2 * float(error)


def _shown(value: float, error: float | None) -> str:
    if error and error > 1e-7 * abs(value):
        return formats.with_error(value, error)
    return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"


def _tuned(run: "StoredRun", published: PaperTable, figure: Figure) -> str:
    """The same figure by our tuned method, at the same swept values, if it has one."""
    if not (name := published.tuned.get(figure.method)):
        return ""
    at = {key.replace(f"methods.{figure.method}.", f"methods.{name}."): value for key, value in figure.at.items()}
    _, value, error = _ours(run, replace(figure, method=name, at=at))
    return "" if math.isnan(value) else _shown(value, error)


def columns(run: "StoredRun", published: PaperTable) -> dict[str, list[str]]:
    from runner.pricing import pricer
    from runner.pricing.request import Request
    from runner.reports.subjects import goal

    @functools.cache
    def priced(problem: str, trial: int) -> tuple[float, float]:
        rough = run.trials.set_index("trial")["estimate"][trial]
        quote = pricer.price(run.setup(trial).problem, Request(width=max(4e-3 * rough, 2e-3), max_seconds=5))
        return quote.price, (quote.ci_high - quote.ci_low) / 2

    rows, (judged, sense) = [], goal(run, {})
    first_trials: dict[str, int] = {}
    for figure in published.figures:
        (trial, ours, error), true, accuracy = _ours(run, figure), figure.true, figure.accuracy
        is_score = figure.of in ("estimate", "upper") and judged == "estimate"
        if true is None and is_score and trial >= 0 and run.spec["problem"]["kind"] == "option":
            point = json.dumps({key: value for key, value in figure.at.items() if key.startswith("problem.")})
            true, accuracy = priced(point, first_trials.setdefault(point, trial))
        sign = 0.0 if not is_score else -sense if figure.of == "upper" else sense
        row = Row(
            figure.printed,
            figure.stated_error,
            ours,
            error,
            true=None if published.other_problem else true,
            accuracy=accuracy,
            sign=sign,
            is_upper_bound=figure.of == "upper",
            difference=difference(run.spec, published, figure),
        )
        paper = f"{Decimal(figure.printed):f}" + (f" ± {figure.stated_error:g}" if figure.stated_error else "")
        truth = "" if true is None else formats.figure(true, accuracy) if figure.true is None else f"{true:g}"
        rows.append((figure.label, paper, _shown(ours, error), _tuned(run, published, figure), truth, verdict(row)))
    true_heading = "true for our problem" if published.other_problem else "true"
    headings = ("figure", "published", "ours ± 2 s.e.", "tuned", true_heading, "verdict")
    found = dict(zip(headings, map(list, zip(*rows, strict=True)), strict=True))
    return {heading: cells for heading, cells in found.items() if heading != "tuned" or published.tuned}
