"""Each key of each table is changed in turn: the result changes, or the user is told why not, and truly."""

import functools
import importlib.util
import json
import math
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest

import stopline
from cluster.engine import InlineMapper
from runner.checks.table import keys_of
from runner.errors import InputError, InputWarning
from runner.evaluation.settings import Evaluation
from runner.methods import METHODS
from runner.problems import PROBLEMS
from runner.problems.option.contract import ContractTable
from runner.problems.option.models import MODELS
from runner.problems.option.models.table import Dividend
from runner.problems.simulation.variables import Constraint, Variable
from runner.scheduling.trial import Attempt, run_trial
from runner.spec import keys
from runner.spec.numbering import Numbering
from runner.spec.resources import Resources
from runner.spec.study import Outline, Study
from tests.key_cases import CASES, FILES, FUNCTION, SEARCH, spec_of


@pytest.fixture(autouse=True)
def _files(_in_an_empty_folder):
    for name, text in FILES.items():
        Path(name).write_text(text)


FIGURES = ("estimate", "std_error", "upper", "variance_reduction", "own_estimate", "solution")


@dataclass
class Result:
    warnings: list[str]
    rows: list[dict]
    bits: bytes


@functools.cache
def _result(text):
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        study = Study.load(json.loads(text))
    trials = study.trials(Numbering(study.source.data))
    outcomes = [run_trial(Attempt(trial, []), InlineMapper(), lambda message: None) for trial in trials]
    assert [outcome.row.get("error") for outcome in outcomes] == [None] * study.size
    # Costs and the log of the search are left out: they repeat the settings, so any would seem to count.
    figures = [
        (
            [outcome.row[name] for name in FIGURES],
            [outcome.datasets.get(name) for name in ("measures", "derivatives")],
            [columns["values"].tobytes() for _, columns in outcome.datasets.get("policies", [])],
        )
        for outcome in outcomes
    ]
    said = [str(each.message) for each in caught if each.category is InputWarning]
    return Result(said, [outcome.row for outcome in outcomes], repr(figures).encode())


def result_of(spec):
    return _result(json.dumps(spec))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=f"{case.mode}: {case.key}", marks=[pytest.mark.full] if case.full else [])
        for case in CASES
    ],
)
def test_a_key_changes_the_result_or_the_user_is_told_why_not(case):
    changed = keys.with_value(case.spec, case.key, case.value)
    if case.outcome == "refused":
        with pytest.raises(InputError, match=case.key.rpartition(".")[2]):
            result_of(changed)
        return
    before, after = result_of(case.spec), result_of(changed)
    said = [message for message in after.warnings if message.startswith(f"{case.key} ")]
    if case.outcome == "counts":
        assert after.bits != before.bits
        assert not said
    elif case.outcome == "no effect":
        assert after.bits == before.bits
        assert len(said) == 1 and said[0].startswith(f"{case.key} has no effect: ")
    else:
        assert len(said) == 1 and said[0].startswith(f"{case.key} cannot move the price: ")
        # Without early exercise an estimate has no policy's error, so its own error is the whole tolerance.
        european = [keys.with_value(spec, "problem.contract.exercise_dates", 1) for spec in (case.spec, changed)]
        first, second = (result_of(spec | {"evaluation": {"paths": 2**18}}).rows[0] for spec in european)
        error = math.hypot(first["std_error"], second["std_error"])
        assert abs(first["estimate"] - second["estimate"]) <= 4 * error < 0.01 * first["estimate"]


def test_every_key_of_every_table_has_a_case_in_which_it_counts():
    """`kind` picks the table, but for a contract's. Labels, limits and resources have their own tests."""
    tables = [Outline, Evaluation, ContractTable, Dividend, *MODELS.values(), *PROBLEMS.values(), *METHODS.values()]
    tables += [Variable, Constraint]
    wanted = {(table, key) for table in tables for key in keys_of(table) if key != "kind" or table is ContractTable}
    wanted -= {(Outline, "name"), (Outline, "description"), (Outline, "timeout"), (Outline, "resources")}
    wanted -= {(table, "name") for table in METHODS.values()}
    wanted -= {(PROBLEMS["python"], "on_nan"), (PROBLEMS["simopt"], "sense")}  # they decide what fails, or is refused
    if not importlib.util.find_spec("simopt"):
        wanted = {(table, key) for table, key in wanted if table is not PROBLEMS["simopt"]}
    counted = {
        (case.table, case.key.rpartition(".")[2]) for case in CASES if case.outcome == "counts" and not case.full
    }
    assert wanted == counted


@pytest.mark.parametrize("key", Resources.model_fields)
def test_a_resource_is_said_to_have_no_effect_inline(key):
    """What each does on Ray is in tests/cluster/test_faults.py."""
    value = {"cpus": 2, "memory": "4GB", "gpus": 1, "retries": 0}[key]
    with pytest.warns(InputWarning, match=f"resources.{key} has no effect"):
        stopline.run(spec_of(FUNCTION, SEARCH) | {"resources": {key: value}}, engine="inline")


def slow(x, rng, replications):
    time.sleep(5)


def test_labels_reach_the_run_and_the_time_limit_ends_a_trial():
    method = {"kind": "fixed", "name": "mine", "solution": [0]}
    spec = spec_of({"kind": "python", "function": slow}, method) | {"name": "n", "description": "d", "timeout": 0.05}
    run = stopline.run(spec, engine="inline")
    assert (run.spec["name"], run.spec["description"]) == ("n", "d")
    assert run.trials[["method", "status"]].values.tolist() == [["mine", "failed"]]
    assert "0.05" in run.trials["error"][0]
