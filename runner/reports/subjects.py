"""What a stored spec says of a trial's problem. None of the user's code is run for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from runner.results.run import StoredRun
from runner.spec import suite
from runner.text import plain_choice

SIMULATIONS = ("python", "simopt")

Row = Mapping[str, Any]
"""A row of `trials`, or any other that has the swept keys."""


def problem_of(run: StoredRun, row: Row) -> dict[str, Any]:
    """Its table, with the row's value of any swept key that says how it is judged."""
    name = row.get("problem")
    table = dict(suite.tables(run.spec)[name])
    for key in ("kind", "sense", "id"):
        for swept in {f"problem.{key}", f"{suite.key_of(name)}.{key}"} & set(run.swept):
            table[key] = row[swept] if key == "id" else plain_choice(str(row[swept]))
    return table


def kinds(run: StoredRun) -> pd.Series:
    """Of the problem, for each row of `trials`."""
    if "problem" not in run.swept:
        return pd.Series(run.spec["problem"].get("kind"), run.trials.index, object)
    return run.trials["problem"].map({name: table.get("kind") for name, table in suite.tables(run.spec).items()})


def goal(run: StoredRun, row: Row) -> tuple[str, float]:
    """The column by which its methods are judged, and 1 if more is better."""
    problem = problem_of(run, row)
    kind, sense = problem.get("kind"), problem.get("sense")
    if kind == "credit":  # every solution estimates the same number
        return "variance_reduction", 1.0
    if kind == "simopt" and not sense:  # it follows a swept id
        from runner.problems import parse_problem

        sense = parse_problem({"kind": kind, "id": problem["id"]}, Path.cwd()).model_dump()["sense"]
    return "estimate", -1.0 if kind == "inventory" or sense == "minimize" else 1.0


def variable_names(run: StoredRun, row: Row) -> list[str]:
    """Of the entries of a `solution`; empty where they have none."""
    problem = problem_of(run, row)
    if problem.get("kind") == "inventory":
        return ["s", "S", "price"]
    return [] if any(key.endswith(".variables") for key in run.swept) else list(problem.get("variables", ()))
