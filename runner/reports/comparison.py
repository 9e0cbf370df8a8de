"""Which method, or which value of a swept key, wins at each point, and how sure that is."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from runner.errors import InputError, warn
from runner.reports.contenders import Contender, contenders, ranked_keys
from runner.results.run import StoredRun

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
    "feasible",
]
_FREEDOM = 31  # the fewest that a default evaluation's standard error has


@dataclass(frozen=True)
class Standing:
    """At one point."""

    point: dict[str, Any]
    rows: list[dict[str, Any]]  # in order of rank
    verdict: str
    is_won: bool


@dataclass(frozen=True)
class Comparison:
    keys: list[str]  # that tell its points apart
    by: list[str]  # whose values are ranked; empty for the methods
    runs: int
    standings: list[Standing]

    def frame(self) -> pd.DataFrame:
        """One row for each contender at each point. `difference` is from the point's leader."""
        rows = [each.point | row | {"verdict": each.verdict} for each in self.standings for row in each.rows]
        return pd.DataFrame(rows, columns=[*self.keys, *self.by, *_COLUMNS])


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


def _warn_of_doubts(runs: list[StoredRun]) -> None:
    for message in dict.fromkeys(message for run in runs for message in run.warnings):
        warn(message)
    digests = defaultdict(set)
    for run in runs:
        for path, digest in run.manifest["files"].items():
            digests[path].add(digest)
    for path in (path for path in digests if len(digests[path]) > 1):
        warn(f"{path} is not the same in these runs, so their problems or methods may differ")


def compare(runs: list[StoredRun], by: str | None = None) -> Comparison:
    """Bonferroni's correction counts every pair at every point, since the leader is itself chosen from the data."""
    if not runs:
        raise InputError("Give one or more runs to compare")
    ranked = [ranked_keys(run, by) for run in runs]
    _warn_of_doubts(runs)
    fields: dict[str, list[Contender]] = defaultdict(list)
    names = [str(run.folder).rstrip("/").rpartition("/")[2] for run in runs]
    for run, name, keys in zip(runs, names, ranked, strict=True):
        for point, each in contenders(run, name if names.count(name) == 1 else str(run.folder), len(runs) > 1, keys):
            fields[json.dumps(point, sort_keys=len(runs) > 1)].append(each)
    if not fields:
        raise InputError(
            f"{', '.join(str(run.folder) for run in runs)}: no trial has finished well, so there is nothing to compare"
        )
    if any(len({(each.figure, each.sign) for each in field}) > 1 for field in fields.values()):
        raise InputError(f"--by: the values of {by!r} are not judged by one figure in one sense, so they have no ranks")
    pairs = max(sum(math.comb(len(field), 2) for field in fields.values()), 1)
    points = [json.loads(point) for point in fields]
    standings = [_standing(point, field, LEVEL / pairs) for point, field in zip(points, fields.values(), strict=True)]
    ranked_by = list(dict.fromkeys(key for keys in ranked for key in keys))
    return Comparison(_telling(points, len(runs) > 1), ranked_by, len(runs), standings)


def _telling(points: list[dict[str, Any]], across: bool) -> list[str]:
    """Across runs, only the keys that vary; and where problems have names, only those that vary under one name."""
    values = defaultdict(set)
    keys = [key for key in dict.fromkeys(key for point in points for key in point) if key != "method"]
    for point in points if across else ():
        for key in keys:
            values[key, None if key == "problem" else point.get("problem")].add(point.get(key))
    varying = {key for (key, _), found in values.items() if len(found) > 1}
    return [key for key in keys if not across or key in varying]


def _standing(point: dict[str, Any], field: list[Contender], level: float) -> Standing:
    """Where no answer is feasible nothing has a rank. Only one whose every answer is feasible can win."""
    ordered = sorted(
        field, key=lambda each: (-each.feasible / each.trials, math.isnan(each.mean), -each.sign * each.mean)
    )
    leader, rows = ordered[0], []
    for rank, each in enumerate(ordered, 1):
        row = {key: getattr(each, key) for key in ("label", "method", "run", "trials", "feasible", "figure")}
        row |= {
            "rank": rank if leader.feasible else None,
            "estimate": each.mean,
            "std_error": each.error if each.error < math.inf else None,
            "clearly_worse": False,
            **each.ranked,
            **each.costs,
        }
        rows.append(row | _behind(each, leader, level) if rank > 1 and leader.feasible else row)
    if leader.feasible < leader.trials:
        return Standing(point, rows, "none is always feasible" if leader.feasible else "no feasible answer", False)
    if len(rows) == 1:
        return Standing(point, rows, f"only one {'value' if leader.ranked else 'method'}", False)
    if not all(row["clearly_worse"] for row in rows[1:]):
        return Standing(point, rows, NO_WINNER, False)
    where = f" in {leader.run}" if len({each.run for each in ordered}) > 1 else ""
    return Standing(point, rows, f"{leader.label}{where} wins", True)


def _behind(each: Contender, leader: Contender, level: float) -> dict[str, Any]:
    """It is clearly worse by the scores of its feasible answers, or by having none, or clearly fewer."""
    if not each.feasible:
        return {"clearly_worse": True}
    gap, error, freedom, paired = difference(each, leader)
    margin = scipy.special.stdtrit(freedom, 1 - level / 2) * error if error < math.inf else math.nan
    is_worse = each.sign * gap + margin < 0
    if each.feasible < each.trials:
        counts = [[one.feasible, one.trials - one.feasible] for one in (each, leader)]
        is_worse |= scipy.stats.fisher_exact(counts, alternative="less").pvalue < level / 2
    interval = {"difference": gap, "ci_low": gap - margin, "ci_high": gap + margin}
    return interval | {"paired": paired, "clearly_worse": bool(is_worse)}
