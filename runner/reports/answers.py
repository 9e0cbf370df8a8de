"""The solutions that a run found, as lines of text."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from runner.reports import formats, subjects
from runner.reports.summary import labelled_trials
from runner.results.run import StoredRun

_EVERY_TRIAL = 8  # up to so many, each is shown
_MOST_LINES = 24
_MOST_ENTRIES = 12


def lines(run: StoredRun) -> list[str]:
    """Of a larger run on simulations, the best trial of each method at each point, feasible ones first."""
    trials = labelled_trials(run)
    trials = trials[trials["solution"].map(lambda solution: solution is not None and len(solution) > 0)]
    if len(run.trials) <= _EVERY_TRIAL:
        found = [_line(run, row) for _, row in trials.iterrows()]
    else:
        found = list(_best(run, trials[trials["kind"].isin(subjects.SIMULATIONS)]))
    return [line for line in found if line]


def _best(run: StoredRun, trials: pd.DataFrame) -> Iterator[str]:
    groups = trials.groupby([*run.swept, "method"], sort=False, dropna=False)
    for _, rows in groups if groups.ngroups <= _MOST_LINES else ():
        gains = rows.assign(gain=subjects.goal(run, rows.iloc[0])[1] * rows["estimate"])
        best = gains.sort_values(["feasible", "gain"], ascending=False, kind="stable").iloc[0]
        yield _line(run, best, f"best of {len(rows):,}" if len(rows) > 1 else "")


def _line(run: StoredRun, row: Any, remark: str = "") -> str:
    names, values = subjects.variable_names(run, row), [_number(value) for value in row["solution"]]
    if len(names) == len(values):
        entries = [f"{name} = {value}" for name, value in zip(names, values, strict=True)]
        solution = ", ".join(entries[:_MOST_ENTRIES] + ["…"] * (len(entries) > _MOST_ENTRIES))
    elif len(values) <= _MOST_ENTRIES:
        solution = f"[{', '.join(values)}]"
    else:
        return ""
    point = [
        f"{short} = {formats.text(row[key])[:40]}"
        for key, short in formats.short_keys(run.swept).items()
        if not formats.is_missing(row[key]) and ".solution" not in key
    ]
    which = ", ".join(filter(None, [row["method"], *point, remark]))
    return f"Trial {row['trial']} ({which}): {solution}{'' if row['feasible'] else ' (not feasible)'}"


def _number(value: float) -> str:
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e12 else f"{value:.5g}"
