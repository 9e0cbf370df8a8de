"""A paper's table beside the paper's preset, our tuned method and the true values, with a verdict on each figure.

A table is a built-in study, and a file of the same name in `studies/published` that lists the paper's
figures. True values come from that file where an independent one is known, and otherwise from the pricer.
"""

import functools
import json
import math
import re
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from runner import studies
from runner.errors import InputError, suggestion
from runner.reports import formats
from runner.reports.verdicts import Row, verdict

if TYPE_CHECKING:
    from runner.results.run import StoredRun

_FOLDER = Path(studies.__file__).with_name("published")
_BLANKS = {
    "tuned": "The tuned column is empty where no method of ours gives the same figure.",
    "true": "The true column is empty where a figure belongs to a method, and so has no true value.",
}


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
class Gap:
    """Rows in which the preset is known to part from the published figure, and where it lies instead."""

    rows: str  # a regular expression, to be found in their labels
    lies: Literal["at the truth", "between", "elsewhere"]
    why: str


@dataclass(frozen=True)
class Plot:
    """One image: a grid of panels, each of which takes the keys of `every`, of its row and of its column.

    The keys are those of `figures.papers.Panel`.
    """

    name: str
    title: str
    caption: str
    every: dict[str, Any] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=lambda: [{}])
    columns: list[dict[str, Any]] = field(default_factory=lambda: [{}])


@dataclass(frozen=True)
class PaperTable:
    source: str
    note: str  # what we had to choose, and why a published figure is wrong where one is
    full: dict[str, Any]  # settings that restore the paper's sizes
    figures: list[Figure]
    unlike: list[Unlike] = field(default_factory=list)
    other_problem: str | None = None  # why our problem, and so our true values, are not the paper's
    tuned: dict[str, str] = field(default_factory=dict)  # for a method under the paper's preset, ours to show beside it
    blanks: dict[str, str] = field(default_factory=dict)  # why the "tuned" or the "true" column has empty cells
    gaps: list[Gap] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    def gap(self, figure: Figure) -> Gap | None:
        return next((gap for gap in self.gaps if re.search(gap.rows, figure.label)), None)


@dataclass(frozen=True)
class Found:
    """A figure of ours, over the trials that give it. It is NaN if there are none."""

    value: float = math.nan
    error: float | None = None  # two standard errors
    trials: tuple[int, ...] = ()

    def __str__(self) -> str:
        if math.isnan(self.value):
            return ""
        if self.error and self.error > 1e-7 * abs(self.value):
            return formats.with_error(self.value, self.error)
        return f"{self.value:.0f}" if abs(self.value) >= 1e5 else f"{self.value:.5g}"


@dataclass(frozen=True)
class Line:
    """One row of what `reproduce` prints. Its figure has the pricer's true value, if the file gave none."""

    figure: Figure
    preset: Found
    tuned: Found
    true: str
    verdict: str


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.json"))


def table(name: str) -> PaperTable:
    if name not in names():
        raise InputError(f"{name}: no such table. {suggestion(name, names())}")
    data = json.loads((_FOLDER / f"{name}.json").read_text("utf-8"))
    for key, kind in (("figures", Figure), ("unlike", Unlike), ("gaps", Gap), ("plots", Plot)):
        data[key] = [kind(**entry) for entry in data.get(key, [])]
    return PaperTable(**data)


def listing() -> dict[str, list[str]]:
    """Every table, and its source less the paper's title."""
    return {"name": names(), "table": [re.sub(r', ".*?"', "", table(name).source, count=1) for name in names()]}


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


def found(run: "StoredRun", figure: Figure) -> Found:
    """A method that does not sweep one of the figure's settings is taken as it is."""
    from runner.reports.summary import label

    trials = run.trials[(run.trials["method"] == figure.method) & (run.trials["status"] == "ok")]
    for key, value in figure.at.items():
        if key in run.swept or not key.startswith("methods."):
            trials = trials[trials[key].map(label) == label(value)]
    if trials.empty:
        return Found()
    own = {"estimate": "std_error", "upper": "upper_std_error"}.get(figure.of)
    if figure.of.startswith("solution."):
        values = trials["solution"].map(lambda solution: solution[int(figure.of[9:])])
    else:
        values = trials[figure.of] if figure.of in trials else run.measure(figure.of)[trials.index]
    # Trials of one macroreplication share their numbers. A few runs may be more alike than their own errors allow.
    runs = values.groupby(trials["macroreplication"]).mean()
    errors = [runs.sem()] * (len(runs) > 1) + ([trials[own].mean() / math.sqrt(len(runs))] if own else [])
    return Found(float(runs.mean()), 2 * float(max(errors)) if errors else None, tuple(trials["trial"]))


def _tuned(run: "StoredRun", published: PaperTable, figure: Figure) -> Found:
    """The same figure by our tuned method, at the same swept values, if it has one."""
    if not (name := published.tuned.get(figure.method)):
        return Found()
    at = {key.replace(f"methods.{figure.method}.", f"methods.{name}."): value for key, value in figure.at.items()}
    return found(run, replace(figure, method=name, at=at))


def lines(run: "StoredRun", published: PaperTable) -> list[Line]:
    from runner.pricing import pricer
    from runner.pricing.request import Request
    from runner.reports.subjects import goal

    @functools.cache
    def priced(trial: int) -> tuple[float, float]:
        rough = run.trials.set_index("trial")["estimate"][trial]
        quote = pricer.price(run.setup(trial).problem, Request(width=max(4e-3 * rough, 2e-3), max_seconds=5))
        return quote.price, (quote.ci_high - quote.ci_low) / 2

    result, (judged, sense) = [], goal(run, {})
    first_trials: dict[str, int] = {}
    for figure in published.figures:
        ours, truth = found(run, figure), "" if figure.true is None else f"{figure.true:g}"
        is_score = figure.of in ("estimate", "upper") and judged == "estimate"
        if figure.true is None and is_score and ours.trials and run.spec["problem"]["kind"] == "option":
            point = json.dumps({key: value for key, value in figure.at.items() if key.startswith("problem.")})
            true, accuracy = priced(first_trials.setdefault(point, ours.trials[0]))
            figure, truth = replace(figure, true=true, accuracy=accuracy), formats.figure(true, accuracy)
        row = Row(
            figure.printed,
            figure.stated_error,
            ours.value,
            ours.error,
            true=None if published.other_problem else figure.true,
            accuracy=figure.accuracy,
            sign=0.0 if not is_score else -sense if figure.of == "upper" else sense,
            is_upper_bound=figure.of == "upper",
            difference=difference(run.spec, published, figure),
        )
        result.append(Line(figure, ours, _tuned(run, published, figure), truth, verdict(row)))
    return result


def _printed(figure: Figure) -> str:
    return f"{Decimal(figure.printed):f}" + (f" ± {figure.stated_error:g}" if figure.stated_error else "")


def _marks(rows: list[Line]) -> dict[str, str]:
    """A footnote's mark for each verdict that has a reason, which is too long to repeat in its rows."""
    reasoned = dict.fromkeys(row.verdict for row in rows if ": " in row.verdict)
    return {text: f"[{number}]" for number, text in enumerate(reasoned, 1)}


def columns(rows: list[Line], published: PaperTable) -> dict[str, list[str]]:
    marked = {text: f"{text.partition(':')[0]} {mark}" for text, mark in _marks(rows).items()}
    return {
        "figure": [row.figure.label for row in rows],
        "published": [_printed(row.figure) for row in rows],
        "paper's preset": [str(row.preset) for row in rows],
        "tuned": [str(row.tuned) for row in rows],
        "true (ours)" if published.other_problem else "true": [row.true for row in rows],
        "verdict": [marked.get(row.verdict, row.verdict) for row in rows],
    }


def footnotes(rows: list[Line]) -> list[str]:
    return [f"{mark} {text}." for text, mark in _marks(rows).items()]


def notes(rows: list[Line], published: PaperTable) -> list[str]:
    """Paragraphs for under the table: its note, why any cells are empty, and its known gaps."""
    empty = {"tuned": not all(str(row.tuned) for row in rows), "true": not all(row.true for row in rows)}
    blanks = " ".join(why for name, why in (_BLANKS | published.blanks).items() if empty[name])
    return [text for text in (published.note, blanks, *(gap.why for gap in published.gaps)) if text]
