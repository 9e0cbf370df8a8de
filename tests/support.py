"""What the tests share: true values, and short ways to run a trial or the command."""

import copy
import fnmatch
import json
import math
import subprocess
import sys
import types
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats import norm

from runner.problems import parse_problem
from runner.spec.study import Study
from runner.trial.context import Context
from stopline.commands import main

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
STOPLINE = str(Path(sys.executable).with_name("stopline"))
DATASETS = ("trials", "iterations", "candidates", "designs", "derivatives", "measures", "policies")


def _rows(name):
    return {row["name"]: row for row in map(json.loads, (DATA / f"{name}.jsonl").read_text().splitlines())}


OPTIONS, AWKWARD, INVENTORY = _rows("options"), _rows("awkward"), _rows("inventory")
DESK = _rows("desk")
ROWS = OPTIONS | AWKWARD | INVENTORY
PUT = ROWS["zhang-fu/put-100"]["problem"]


def named(*patterns):
    return [name for name in ROWS if any(fnmatch.fnmatch(name, pattern) for pattern in patterns)]


def subset(cases, every):
    """Every so many run always; the rest only in the full suite."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else (case,)), marks=[pytest.mark.full] * bool(index % every))
        for index, case in enumerate(cases)
    ]


def sized(quick, full):
    return [quick, pytest.param(full, marks=pytest.mark.full)]


def changed(problem, **keys):
    """An option with some keys of its model or contract replaced; None removes one."""
    from runner.pricing.flat import problem_of

    problem, changes = copy.deepcopy(problem), problem_of(keys)
    del changes["model"]["kind"]
    for table in ("model", "contract"):
        problem[table] = {key: value for key, value in (problem[table] | changes[table]).items() if value is not None}
    return problem


def option_of(problem):
    return parse_problem(ROWS[problem]["problem"] if isinstance(problem, str) else problem, Path.cwd()).option


def scale_of(name):
    return max(ROWS[name]["problem"]["contract"]["strike"] / 100, 1)


@dataclass
class Result:
    answer: Any
    assessment: Any
    context: Context

    def __getattr__(self, name):
        return getattr(self.assessment, name)

    @property
    def regret(self):
        return self.assessment.measures["regret"][0]

    def rows(self, dataset):
        return [columns for _, columns in self.context.records.datasets[dataset]]


def solve(problem, method, seed=0, **evaluation):
    """One trial, in memory."""
    problem = ROWS[problem]["problem"] if isinstance(problem, str) else problem
    method = {"kind": method} if isinstance(method, str) else method
    setup = next(Study.load({"problem": problem, "methods": [method], "evaluation": evaluation}).setups())
    context = Context(seed)
    return Result(*setup.problem.conduct(setup.method.solve, setup.evaluation, context), context)


def fixed(solution):
    return {"kind": "fixed", "solution": list(solution)}


def assert_reaches(name, method, tolerance, seed=0, **evaluation):
    """Within `tolerance` of the true value, plus a sampling error that is small beside it; and never better."""
    row = ROWS[name]
    result = solve(name, method, seed, tolerance=max(tolerance, row["accuracy"]) / 4, **evaluation)
    error, sign = 4 * result.std_error + row["accuracy"], -1 if name in INVENTORY else 1
    assert -tolerance - error <= sign * (result.estimate - row["value"]) <= error
    return result


def black_scholes(sign, spot, strike, time, rate, volatility, paid=0.0):
    deviation, forward = volatility * math.sqrt(time), spot * math.exp((rate - paid) * time)
    high = math.log(forward / strike) / deviation + deviation / 2
    return (
        sign * math.exp(-rate * time) * (forward * norm.cdf(sign * high) - strike * norm.cdf(sign * (high - deviation)))
    )


def command(*arguments):
    """The command, in this process. A traceback would be raised."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def process(*arguments, timeout=240, **options):
    """The installed command, in a process of its own."""
    return subprocess.run([STOPLINE, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options)


def write_spec(spec, name="spec.json"):
    Path(name).write_text(json.dumps(spec))
    return name


def assert_same_bits(first, second):
    for dataset in DATASETS:
        left, right = (
            getattr(run, dataset, None) if dataset != "policies" else run.rows(dataset) for run in (first, second)
        )
        pd.testing.assert_frame_equal(
            *(frame.drop(columns="seconds", errors="ignore") for frame in (left, right)), check_exact=True
        )
        for column in {"solution", "site", "values"} & set(left):  # pandas compares arrays in cells loosely
            assert [cell is None or cell.tobytes() for cell in left[column]] == [
                cell is None or cell.tobytes() for cell in right[column]
            ]


def assert_same_trials(first, second):
    """The same bits for each method, sweep point and macroreplication, whatever their trials' numbers."""

    def renumbered(run):
        ordered = run.trials.sort_values(["method", *sorted(run.swept), "macroreplication"])["trial"]
        numbers = {trial: rank for rank, trial in enumerate(ordered)}
        tables = {name: run.rows(name) for name in DATASETS}
        tables = {name: rows.assign(trial=rows["trial"].map(numbers).astype(int)) for name, rows in tables.items()}
        tables = {name: rows.sort_values("trial", kind="stable", ignore_index=True) for name, rows in tables.items()}
        return types.SimpleNamespace(rows=tables.get, **tables)

    assert_same_bits(renumbered(first), renumbered(second))
