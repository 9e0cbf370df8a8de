"""`[[problems]]`: each problem of a suite gives the trials that it would give alone."""

import json
import shutil
import zipfile
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest

import stopline
from runner.spec.study import Study
from runner.submission.inputs import Inputs
from tests.support import DATA, PUT, ROWS, assert_same_bits, assert_same_trials, command, write_spec

MODEL = """
def bowl(x, rng, n, centre=0.0, noise=0.1):
    return sum((value - centre) ** 2 for value in x.values()) + noise * rng.standard_normal(n)
"""
RANGE = {"low": -2, "high": 2}
BOWL = {"kind": "python", "function": "model.py:bowl", "variables": {"a": RANGE, "b": RANGE}, "budget": 300}
NEAR, FAR = BOWL | {"name": "near"}, BOWL | {"name": "far.v2", "parameters": {"centre": 1}, "budget": 900}
SPEC = {"problems": [NEAR, FAR], "methods": [{"kind": "spsa"}, {"kind": "mras"}], "evaluation": {"paths": 16}}


@pytest.fixture(autouse=True)
def _model(_in_an_empty_folder):
    Path("model.py").write_text(MODEL)


def run(spec, output=None):
    return stopline.run(spec, output, "inline")


def go_on(spec, *flags):
    return command("run", write_spec(spec, "mine.json"), "-o", "out", "--continue", "--engine", "inline", *flags)


def test_mixed_kinds_give_the_bits_of_each_alone_and_the_stored_spec_repeats_them():
    problems = {"put": PUT, "stock": ROWS["zhang/case-3"]["problem"], "bowl": BOWL}
    spec = {"methods": [{"kind": "mras", "max_iterations": 2, "paths": 8}], "evaluation": {"paths": 64}}
    suite = run(spec | {"problems": [table | {"name": name} for name, table in problems.items()]}, "out")
    assert suite.trials["problem"].tolist() == list(problems) and suite.trials["status"].eq("ok").all()
    for row, table in zip(suite.trials.itertuples(), problems.values(), strict=True):
        alone = run(spec | {"problem": table}).trials
        assert row.estimate == alone["estimate"][0] and np.array_equal(row.solution, alone["solution"][0])
        assert "problem" not in alone
    assert_same_bits(suite, run("out/spec.json"))


def test_defaults_that_are_planned_from_each_budget_repeat_from_the_stored_spec():
    first = run(SPEC, "out")
    assert (first.trials["simulations"] <= [300, 300, 900, 900]).all() and first.trials["simulations"].max() > 300
    assert_same_bits(first, run("out/spec.json"))


def test_a_key_is_swept_or_set_for_every_problem_or_for_one():
    sweep = {"problem.parameters.noise": [0, 1], "problems.far.v2.parameters.centre": [1, 2]}

    def seen(*settings):
        setups = Study.load(SPEC | {"sweep": sweep, "methods": [{"kind": "spsa"}]}, settings).setups()
        return [(each.problem_name, each.problem.budget, *each.problem.parameters.values()) for each in setups]

    far = [("far.v2", 900, centre, noise) for noise in (0, 1) for centre in (1, 2)]
    assert seen() == [("near", 300, 0), ("near", 300, 1), *far]
    settings = "problem.parameters.noise=3", "problem.parameters.centre=4", "problems.near.budget=500"
    assert seen(*settings) == [("near", 500, 3, 4), ("far.v2", 900, 4, 3)]


def test_a_suite_grows_by_problems_and_their_own_sweeps_and_runs_only_what_is_new():
    third = BOWL | {"name": "third", "parameters": {"centre": -1}}
    stages = [
        SPEC | {"problems": [FAR]},
        SPEC,
        SPEC | {"sweep": {"problems.far.v2.parameters.centre": [2, 1]}},
        SPEC
        | {
            "problems": [FAR, third, NEAR],
            "sweep": {"problems.third.budget": [300, 400], "problems.far.v2.parameters.centre": [2, 1], "seed": [0, 1]},
        },
    ]
    before = pd.DataFrame({"seconds": []})
    for spec in stages:
        assert go_on(spec).exit_code == 0
        grown = stopline.load("out")
        assert grown.trials["seconds"][: len(before)].tolist() == before["seconds"].tolist()
        before = grown.trials
    fresh = run(stages[-1])
    assert len(fresh.trials) == 20
    assert_same_trials(grown, fresh)


def test_a_problem_whose_trials_all_failed_may_be_mended_and_a_damaged_suite_resumes():
    assert go_on(SPEC | {"problems": [NEAR, FAR | {"parameters": {"centre": "one"}}]}).exit_code == 1
    assert go_on(SPEC).exit_code == 0
    shutil.rmtree("out/iterations")
    with pytest.warns(stopline.InputWarning, match="will run again"):
        assert_same_bits(stopline.resume("out", "inline"), run(SPEC))


REORDERED = {"b": RANGE, "a": RANGE}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"problems": [NEAR]}, "problems.far.v2 is gone"),
        ({"problems": [NEAR, FAR | {"budget": 800}]}, "problems.far.v2.budget was 900, and is 800"),
        ({"sweep": {"problem.budget": [300, 900]}}, "sweep.problem.budget lacks"),
        ({"problems": [NEAR | {"variables": REORDERED}, FAR]}, "problems.near.variables were in the order a, b"),
        ({"sweep": {"problems.near.variables": [REORDERED]}}, "sweep.problems.near.variables lacks"),
    ],
)
def test_a_change_to_a_finished_problem_is_refused(changes, words):
    go_on(SPEC)
    refused = go_on(SPEC | changes)
    assert refused.exit_code == 2 and words in refused.stderr


def test_a_lone_problems_variables_keep_their_order_too():
    spec = {"problem": BOWL, "methods": SPEC["methods"]}
    go_on(spec)
    refused = go_on(spec | {"problem": BOWL | {"variables": REORDERED}, "macroreplications": 2})
    assert refused.exit_code == 2 and "problem.variables were in the order a, b" in refused.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"problem": BOWL}, "give [problem] or [[problems]], not both"),
        ({"problems": [NEAR, BOWL]}, "problems[1].name: is missing"),
        ({"problems": [NEAR, NEAR]}, "two problems are called 'near'"),
        ({"problems": [NEAR | {"name": 3}]}, "problems[0].name: found 3"),
        ({"problems": [NEAR, 3]}, "problems[1]: found 3"),
        ({"problems": []}, "problems: "),
        ({"problems": NEAR}, "problems: "),
        ({"problems": [NEAR, FAR | {"budget": -1}]}, "problems.far.v2.budget: found -1"),
        ({"problems": [NEAR, FAR | {"objective": "cost"}]}, "problems.far.v2.objective: found 'cost'"),
        ({"problems": [NEAR, FAR | {"budget": 1}]}, "(for problems.far.v2)"),
        ({"methods": [{"kind": "longstaff-schwartz"}]}, "(for problems.near)"),
        ({"sweep": {"problem.budget": [500, 0]}}, "problems.near.budget: found 0; must be at least 1 (in the sweep"),
        ({"sweep": {"problems.naer.budget": [500]}}, "Did you mean 'near'?"),
        ({"sweep": {"problems.near.name": ["x"]}}, "cannot be swept"),
        ({"sweep": {"problems.near.budget": [500], "problem.budget": [600]}}, "is swept as problems.near.budget too"),
    ],
)
def test_bad_input_names_the_problem(changes, words):
    refused = go_on(SPEC | changes)
    assert refused.exit_code == 2 and words in refused.stderr and not Path("out").exists()


def test_a_suite_has_no_price():
    refused = command("price", write_spec({"problems": [PUT | {"name": "put"}]}))
    assert refused.exit_code == 2 and "this is a suite" in refused.stderr


def test_the_schema_takes_a_suite_with_names():
    valid = jsonschema.Draft202012Validator(json.loads(command("schema").stdout)).is_valid
    assert valid(SPEC) and valid(Study.load(SPEC).filled)
    assert valid(SPEC | {"problems": [{"kind": "simopt", "id": "SAN-1"}]})
    assert not valid(SPEC | {"problems": [BOWL]}) and not valid(SPEC | {"problem": BOWL})


def test_a_job_takes_the_files_of_every_problem():
    Path("other.py").write_text(MODEL)
    Path("data.csv").write_text("1")
    far = FAR | {"function": f"{Path('other.py').absolute()}:bowl", "files": [str(Path("data.csv").absolute())]}
    inputs = Inputs.load(write_spec(SPEC | {"problems": [NEAR, far]}, "mine.json"), [])
    assert {"inputs/model.py", "inputs/other.py", "inputs/data.csv"} <= set(inputs.places())
    assert inputs.order()["spec"]["problems"][1] == FAR | {"function": "other.py:bowl", "files": ["data.csv"]}


def test_a_run_of_the_first_release_shows_compares_and_continues():
    shutil.unpack_archive(DATA / "first-release" / "runs.zip")
    name = min(each[:-4] for each in zipfile.ZipFile(DATA / "first-release" / "runs.zip").namelist() if ".npz" in each)
    old = stopline.load(name)
    estimates = old.trials["estimate"].tolist()
    assert "feasible" not in pd.read_parquet(f"{name}/trials")
    for verb in ("show", "compare"):
        printed = command(verb, name)
        assert printed.exit_code == 0 and "feasible" not in printed.stdout
    spec = old.manifest["spec_as_given"]
    more = spec | {"methods": [*spec["methods"], {"kind": "longstaff-schwartz", "name": "new", "paths": 512}]}
    grown = stopline.run(more, name, "inline", continue_=True, allow_changes=True)
    assert grown.trials["feasible"].all() and len(grown.trials) > len(estimates)
    assert grown.trials["estimate"][: len(estimates)].tolist() == estimates
