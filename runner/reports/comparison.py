"""Which method wins at each sweep point, and how sure that is."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from runner.errors import InputError, warn
from runner.reports import formats
from runner.reports.summary import labelled_trials
from runner.results.run import StoredRun
from runner.spec.keys import flattened, plain_choice
from runner.spec.sweep import Sweep
from tasks.arrays import Array

LEVEL = 0.05
NO_WINNER = "no clear winner"
_COLUMNS = [
    "rank",
    "method",
    "run",
    "trials",
    "figure",
    "estimate",
    "std_error",
    "difference",
    "ci_low",
    "ci_high",
    "paired",
    "clearly_worse",
    "verdict",
    "regret",
    "simulations",
    "seconds",
]
_MOST_RANKS = 60
_FREEDOM = 31  # the fewest that a default evaluation's standard error has


def goal(run: StoredRun) -> tuple[str, float]:
    """The column by which a run's methods are judged, and 1 if more is better."""
    return _goal(run.spec["problem"])


def _goal(problem: dict[str, Any]) -> tuple[str, float]:
    kind, sense = problem.get("kind"), plain_choice(problem.get("sense", "maximize"))  # a swept one is as typed
    if kind == "credit":  # every solution estimates the same number
        return "variance_reduction", 1.0
    return "estimate", -1.0 if kind == "inventory" or sense == "minimize" else 1.0


@dataclass(frozen=True)
class Contender:
    method: str
    run: str
    seed: int
    figure: str
    sign: float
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
        return (
            math.hypot(self.values.std(ddof=1) / math.sqrt(count), self.shared_error) if count > 1 else self.own_error
        )


def difference(first: Contender, second: Contender) -> tuple[float, float, float, bool]:
    """(first − second, its standard error, degrees of freedom, whether paired)"""
    _, left, right = np.intersect1d(first.macroreplications, second.macroreplications, return_indices=True)
    floor = 1e-10 * abs(first.mean)
    if first.seed == second.seed and len(left) > 1:
        gaps = first.values[left] - second.values[right]
        return (
            float(gaps.mean()),
            max(float(gaps.std(ddof=1)) / math.sqrt(len(gaps)), floor),
            len(gaps) - 1,
            True,
        )
    shares = [(each.error**2, len(each.values) - 1 or _FREEDOM) for each in (first, second)]
    variance = sum(share for share, _ in shares)
    freedom = variance**2 / sum(share**2 / count for share, count in shares) if variance**2 > 0 else _FREEDOM  # Welch's
    return first.mean - second.mean, max(math.sqrt(variance), floor), freedom, False


def _contenders(run: StoredRun, name: str, across: bool) -> dict[str, list[Contender]]:
    """By point. Across runs, a point is known by its whole problem."""
    trials = labelled_trials(run)
    trials = trials[trials["status"] == "ok"].reset_index(drop=True)
    shared = [key for key in run.swept if not key.startswith("methods.")]
    own = formats.short_keys([key for key in run.swept if key.startswith("methods.")])
    problems = [spec["problem"] for _, spec in Sweep(run.spec, run.spec["sweep"]).points(run.spec, None)]
    arrays = {column: trials[column].to_numpy() for column in trials}
    groups = trials.groupby([*run.swept, "method"], sort=False, dropna=False).indices.values()
    points = defaultdict(list)
    for rows in sorted(groups, key=lambda rows: rows[0]):
        first = {key: _plain(arrays[key][rows[0]]) for key in [*run.swept, "method"]}
        figure, sign = _goal(
            run.spec["problem"] | ({"sense": first["problem.sense"]} if "problem.sense" in first else {})
        )
        settings = ", ".join(
            f"{short}={formats.text(first[key])}" for key, short in own.items() if first[key] is not None
        )
        contender = Contender(
            first["method"] + (f" ({settings})" if settings else ""),
            name,
            int(arrays["seed"][rows[0]]) if "seed" in first else run.spec["seed"],
            figure,
            sign,
            arrays["macroreplication"][rows],
            arrays[figure][rows],
            float(arrays["std_error"][rows[0]]) if figure == "estimate" else math.inf,
            float(arrays["shared_error"][rows].mean()),
            {cost: float(arrays[cost][rows].mean()) for cost in ("regret", "simulations", "seconds")},
        )
        point = {key: first[key] for key in shared}
        if across:
            problem = problems[run.numbering.shared_point_of(int(arrays["trial"][rows[0]]))]
            point = _terms(problem) | {key: point[key] for key in point if not key.startswith("problem.")}
        points[json.dumps(point, sort_keys=across)].append(contender)
    return points


def _terms(problem: dict[str, Any]) -> dict[str, Any]:
    """A problem's values by their dotted keys. A key of ours that is unset is the same as one that is absent."""
    return {
        key: _plain(value)
        for key, value in flattened(problem, "problem.").items()
        if value not in (None, {}) or key.startswith("problem.parameters.")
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


def _warn_of_doubts(runs: list[StoredRun]) -> None:
    for message in dict.fromkeys(message for run in runs for message in run.warnings):
        warn(message)
    digests = defaultdict(set)
    for run in runs:
        for path, digest in run.manifest["files"].items():
            digests[path].add(digest)
    for path in (path for path in digests if len(digests[path]) > 1):
        warn(f"{path} is not the same in these runs, so their problems or methods may differ")


def compare(runs: list[StoredRun]) -> pd.DataFrame:
    """One row for each method at each point. `difference` is from the point's leader.

    Bonferroni's correction counts every pair at every point, since the leader is itself chosen from the data.
    """
    if not runs:
        raise InputError("Give one or more runs to compare")
    _warn_of_doubts(runs)
    points: dict[str, list[Contender]] = defaultdict(list)
    names = [str(run.folder).rstrip("/").rpartition("/")[2] for run in runs]
    for run, name in zip(runs, names, strict=True):
        for point, contenders in _contenders(
            run, name if names.count(name) == 1 else str(run.folder), len(runs) > 1
        ).items():
            points[point] += contenders
    if not points:
        raise InputError(
            f"{', '.join(str(run.folder) for run in runs)}: no trial has finished well, so there is nothing to compare"
        )
    pairs = max(sum(math.comb(len(contenders), 2) for contenders in points.values()), 1)
    keys = [json.loads(point) for point in points]
    varying = [
        key
        for key in dict.fromkeys(key for point in keys for key in point)
        if len(runs) == 1 or len({point.get(key) for point in keys}) > 1
    ]
    rows = [
        {key: point.get(key) for key in varying} | row
        for point, contenders in zip(keys, points.values(), strict=True)
        for row in _ranked(contenders, LEVEL / pairs)
    ]
    return pd.DataFrame(rows, columns=[*varying, *_COLUMNS])


def _ranked(contenders: list[Contender], level: float) -> list[dict[str, Any]]:
    ordered = sorted(contenders, key=lambda each: -each.sign * each.mean)
    rows = []
    for rank, each in enumerate(ordered, 1):
        row = {
            "rank": rank,
            "method": each.method,
            "run": each.run,
            "trials": len(each.values),
            "figure": each.figure,
        }
        row |= {
            "estimate": each.mean,
            "std_error": each.error if each.error < math.inf else None,
            "clearly_worse": False,
            **each.costs,
        }
        if rank > 1:
            gap, error, freedom, paired = difference(each, ordered[0])
            margin = scipy.special.stdtrit(freedom, 1 - level / 2) * error if error < math.inf else math.nan
            row |= {"difference": gap, "ci_low": gap - margin, "ci_high": gap + margin, "paired": paired}
            row["clearly_worse"] = bool(each.sign * gap + margin < 0)
        rows.append(row)
    leader = ordered[0].method
    if len({each.run for each in ordered}) > 1:
        leader += f" in {ordered[0].run}"
    verdict = (
        "only one method"
        if len(rows) == 1
        else f"{leader} wins"
        if all(row["clearly_worse"] for row in rows[1:])
        else NO_WINNER
    )
    return [row | {"verdict": verdict} for row in rows]


def by_point(ranking: pd.DataFrame, most: int) -> list[tuple[str, str, dict[str, list[str]]]]:
    """For the first points: a heading, the verdict, and a table of text."""
    keys, several = formats.short_keys(list(ranking.columns[: -len(_COLUMNS)])), ranking["run"].nunique() > 1
    number, shown = (ranking["rank"] == 1).cumsum(), []
    for _, rows in ranking[number <= most].groupby(number):
        rows, first = rows.head(_MOST_RANKS), rows.iloc[0]
        columns = {
            "rank": [str(rank) for rank in rows["rank"]],
            "method": [
                f"{method} in {run}" if several else method
                for method, run in zip(rows["method"], rows["run"], strict=True)
            ],
            f"{first['figure'].replace('_', ' ')} ± s.e.": list(
                map(formats.with_error, rows["estimate"], rows["std_error"])
            ),
            "from the leader": [
                "" if formats.is_missing(gap) else formats.with_error(gap, high - gap) + (" *" if worse else "  ")
                for gap, high, worse in zip(rows["difference"], rows["ci_high"], rows["clearly_worse"], strict=True)
            ],
            "pairing": [
                "" if formats.is_missing(paired) else "paired" if paired else "unpaired" for paired in rows["paired"]
            ],
            **{name: list(map(formats.rough, rows[name])) for name in ("regret", "simulations", "seconds")},
        }
        heading = ", ".join(
            f"{short} = {formats.text(first[key])[:60]}"
            for key, short in keys.items()
            if not formats.is_missing(first[key])
        )
        shown.append((heading, first["verdict"], {name: cells for name, cells in columns.items() if any(cells)}))
    return shown


def footnote(ranking: pd.DataFrame) -> str:
    note = "The intervals from the leader hold together 95 times in 100; * marks a method that is clearly worse."
    if ranking["paired"].eq(False).any():
        note += (
            " Unpaired differences have one macroreplication, or different seeds; with "
            "one, they judge the solutions found, not the methods."
        )
    return note
