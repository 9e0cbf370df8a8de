"""What a comparison ranks at each point: the methods, or the values of a swept key."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from runner.errors import InputError, suggestion
from runner.reports import formats, subjects
from runner.reports.summary import error_of_mean, labelled_trials
from runner.results.run import StoredRun
from runner.spec import keys
from runner.spec.sweep import Sweep
from tasks.arrays import Array

COSTS = ("regret", "simulations", "seconds")


@dataclass(frozen=True)
class Contender:
    """Its values are those of its feasible answers, if it has any."""

    label: str
    ranked: dict[str, Any]  # its value of the key that is ranked, if that is not the method
    method: str
    run: str
    seed: int
    figure: str
    sign: float
    trials: int
    feasible: int
    macroreplications: Array
    values: Array
    own_error: float  # of a single trial
    shared_error: float  # which all trials have alike: of a time step or an extrapolation
    costs: dict[str, float]

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    @property
    def error(self) -> float:
        count = len(self.values)
        scatter = self.values.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
        return float(error_of_mean(scatter, self.own_error, max(count, 1), self.shared_error))


def ranked_keys(run: StoredRun, by: str | None) -> list[str]:
    """The swept key that ends so; or several, if each is of another method or problem. None for the methods."""
    if by in (None, "method"):
        return []
    found = [by] if by in run.swept else [key for key in run.swept if key.endswith(f".{by}")]
    if not found:
        choices = dict.fromkeys(["method", *formats.short_keys(run.swept).values(), *run.swept])
        raise InputError(f"--by: {run.folder} does not sweep {by!r}. {suggestion(by, choices)}")
    if len(found) > 1:
        owners = {keys.route(run.spec, key)[:2] for key in found}
        heads = {key.partition(".")[0] for key in found}
        if len(owners) < len(found) or heads not in ({"methods"}, {"problems"}):
            raise InputError(f"--by: {by!r} may be any of {', '.join(found)}; give one in full")
    return found


def contenders(run: StoredRun, name: str, across: bool, by: list[str]) -> Iterator[tuple[dict[str, Any], Contender]]:
    """Each with its point. Across runs, a point is known by its whole problem."""
    trials = labelled_trials(run)
    trials = trials[trials["status"] == "ok"].reset_index(drop=True)
    shared = [key for key in run.swept if not key.startswith("methods.") and key not in by]
    short = formats.short_keys(run.swept)
    own = formats.short_keys([key for key in run.swept if key.startswith("methods.") and key not in by])
    sweep = Sweep(run.spec, run.spec["sweep"])
    problems = [spec["problem"] for _, spec in sweep.points(run.spec, None)] if across else []
    arrays = {column: trials[column].to_numpy() for column in trials}
    groups = trials.groupby([*run.swept, "method"], sort=False, dropna=False).indices.values()
    for rows in sorted(groups, key=lambda rows: rows[0]):
        first = {key: _plain(arrays[key][rows[0]]) for key in [*run.swept, "method"]}
        ranked = {key: first[key] for key in by if _has(run, sweep, first, key)}
        if by and not ranked:
            continue
        figure, sign = subjects.goal(run, first)
        settings = ", ".join(f"{own[key]}={formats.text(first[key])}" for key in own if first[key] is not None)
        method = first["method"] + (f" ({settings})" if settings else "")
        feasible = rows[arrays["feasible"][rows]]
        judged = feasible if len(feasible) else rows
        point = {key: first[key] for key in shared}
        if across and "problem" not in by:
            problem = problems[run.numbering.shared_point_of(int(arrays["trial"][rows[0]]))]
            kept = {key: point[key] for key in point if not key.startswith(("problem.", "problems."))}
            point = _terms(problem, [key.removeprefix(f"problems.{first.get('problem')}") for key in ranked]) | kept
        yield (
            point | ({"method": method} if by else {}),
            Contender(
                ", ".join(f"{short[key]} = {formats.text(value)}" for key, value in ranked.items()) or method,
                ranked,
                method,
                name,
                int(arrays["seed"][rows[0]]) if "seed" in first else run.spec["seed"],
                figure,
                sign,
                len(rows),
                len(feasible),
                arrays["macroreplication"][judged],
                arrays[figure][judged],
                float(arrays["std_error"][judged].mean()) if figure == "estimate" else math.inf,
                float(arrays["shared_error"][judged].mean()),
                {cost: float(arrays[cost][rows].mean()) for cost in COSTS},
            ),
        )


def _has(run: StoredRun, sweep: Sweep, row: dict[str, Any], key: str) -> bool:
    """A method's or a problem's own key is not a key of the others' trials."""
    if key.startswith("methods."):
        return key in sweep.method_keys(keys.method_names(run.spec).index(row["method"]))
    return key == "problem" or key in sweep.shared_keys(row.get("problem"))


def _terms(problem: dict[str, Any], leaving: list[str]) -> dict[str, Any]:
    """A problem's values by their dotted keys. A key of ours that is unset is the same as one that is absent."""
    left = tuple(f"problem{key}." if key.startswith(".") else f"{key}." for key in leaving)
    return {
        key: _plain(value)
        for key, value in keys.flattened(problem, "problem.").items()
        if (value not in (None, {}) or key.startswith("problem.parameters."))
        and not any(f"{key}.".startswith(each) or each.startswith(f"{key}.") for each in left)
    }


def _plain(value: Any) -> Any:
    """A number, text or None, such that 100 and 100.0, or lists that hold them, are the same point."""
    if isinstance(value, list | dict):
        return json.dumps(json.loads(json.dumps(value), parse_float=_whole_if_so), sort_keys=True)
    value = value.item() if isinstance(value, np.generic) else value
    return None if formats.is_missing(value) else float(value) if type(value) is int else value


def _whole_if_so(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number
