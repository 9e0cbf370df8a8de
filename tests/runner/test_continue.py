"""`run --continue`: starting, finishing and extending a run with one command."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stopline
from runner.spec import extension
from runner.spec.numbering import Numbering
from tests.support import DATA, DATASETS, PUT, assert_same_trials, command, fixed, write_spec

MODEL = """
import os
def f(x, rng, replications, shift=0.0, power=2):
    with open(os.environ["CALLS"], "a") as calls:
        calls.write(".")
    if x[0] == 1 and os.path.exists(os.environ["CALLS"] + ".fail"):
        raise OSError("not today")
    return abs(x[0] - shift) ** power + rng.random(replications)
"""
SEARCH = {"kind": "mras", "max_iterations": 2, "paths": 4, "candidates": 6}
SPEC = {
    "problem": {"kind": "python", "function": "model.py:f", "bounds": [[0, 1]], "parameters": {"power": 2}},
    "methods": [SEARCH],
    "evaluation": {"paths": 16},
    "macroreplications": 2,
    "sweep": {"problem.parameters.shift": [0, 1]},
}


@pytest.fixture(autouse=True)
def _model(monkeypatch, tmp_path):
    Path("model.py").write_text(MODEL)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))


def go_on(spec, *more, folder="out"):
    return command("run", write_spec(spec), "--output", folder, "--continue", "--engine", "inline", *more)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


GROWTHS = {
    "macroreplications": {"macroreplications": 3},
    "a method, first and with columns of its own": {"methods": [{"kind": "spsa", "max_iterations": 2}, SEARCH]},
    "sweep values of another type, in another order": {"sweep": {"problem.parameters.shift": [0.5, 1.0, 0]}},
    "a key that was not swept": {"sweep": {"problem.parameters.power": [1, 2]} | SPEC["sweep"]},
    "a default that was not swept": {"sweep": SPEC["sweep"] | {"seed": [5, 0]}},
    "one method's setting": {
        "sweep": SPEC["sweep"] | {"methods.mras.elite_fraction": [0.5, 0.25]},
    },
}


@pytest.mark.parametrize("growth", GROWTHS.values(), ids=GROWTHS)
def test_only_new_trials_run_old_ones_keep_their_numbers_and_all_have_a_fresh_runs_bits(growth):
    assert go_on(SPEC).exit_code == 0
    old = stopline.load("out").trials
    result, fresh = go_on(SPEC | growth), stopline.run(SPEC | growth, "fresh", "inline")
    assert result.exit_code == 0 and f"{len(fresh.trials) - 4} of {len(fresh.trials)} trials" in result.stderr
    run = stopline.load("out")
    assert run.trials["trial"].tolist() == list(range(len(fresh.trials))) and run.spec == fresh.spec | {"name": "spec"}
    for column in ("estimate", "seconds", "macroreplication"):
        assert run.trials[column][:4].tolist() == old[column].tolist()
    assert_same_trials(run, fresh)
    assert all(len(pd.read_parquet(f"out/{dataset}")) == len(fresh.rows(dataset)) for dataset in DATASETS)
    for row in run.trials.to_dict("records"):
        setup = run.setup(row["trial"])
        assert setup.method.name == row["method"] and all(row[key] == value for key, value in setup.point.items())


def test_a_setting_that_is_swept_later_is_filled_in_for_its_own_method_alone():
    spec = SPEC | {"methods": [SEARCH, fixed([0.5])]}
    stopline.run(spec, "out", "inline")
    spec["sweep"] = spec["sweep"] | {"methods.fixed.solution": [[0.25], [0.5]], "methods.mras.paths": [4, 6]}
    run = stopline.run(spec, "out", "inline", continue_=True)
    assert run.trials["methods.mras.paths"][:4].fillna(0).tolist() == [4, 4, 0, 0]
    assert [cell is None for cell in run.trials["methods.fixed.solution"][:4]] == [True, True, False, False]


def test_a_few_quick_trials_more_do_not_wait_for_ray(monkeypatch):
    spec = {"problem": PUT, "methods": [{"kind": "quadrature"}], "evaluation": {"paths": 64}}
    stopline.run(spec, "out", "inline")
    monkeypatch.setattr("cluster.connection.is_running", lambda: False)
    monkeypatch.setattr("cluster.ray_engine.RayEngine.__enter__", lambda self: 1 / 0)
    assert len(stopline.run(spec | {"macroreplications": 3}, "out", continue_=True).trials) == 3
    with pytest.raises(ZeroDivisionError):  # what a new method costs is not known
        stopline.run(
            spec | {"macroreplications": 3, "methods": [*spec["methods"], {"kind": "mras"}]}, "out", continue_=True
        )


def test_a_run_grows_in_many_stages_and_keeps_each_trials_policy():
    spec = {"problem": PUT, "methods": [{"kind": "quadrature"}], "evaluation": {"paths": 64}}
    for growth in (
        {},
        {"macroreplications": 2},
        {"sweep": {"problem.contract.strike": [80, 100]}},
        {"methods": [{"kind": "longstaff-schwartz", "paths": 4096}, {"kind": "quadrature"}]},
        {"macroreplications": 3, "sweep": {"problem.contract.strike": [120, 100, 80]}},
    ):
        run = stopline.run(spec := spec | growth, "out", "inline", continue_=True)
    assert_same_trials(run, fresh := stopline.run(spec, "fresh", "inline"))
    stored = stopline.load("out")
    for trial, strike in zip(stored.trials["trial"], stored.trials["problem.contract.strike"], strict=True):
        assert stored.policy(trial).exercise(4, [0.75 * strike, 0.98 * strike]).tolist() == [True, False]
    ranking = stopline.compare(stored, fresh)
    assert (ranking.groupby(["problem.contract.strike", "method"])["estimate"].nunique() == 1).all() and len(
        ranking
    ) == 12
    assert command("report", "out", "--no-simulation").exit_code == 0


@settings(max_examples=60)
@given(st.data())
def test_every_trial_keeps_one_number_however_a_run_grows(data):
    def numbers(spec, stages):
        numbering, found = Numbering(spec, stages), {}
        lists = numbering.by_setup()
        for common, _ in numbering.sweep.points(spec, None):
            for index, method in enumerate(spec["methods"]):
                for own, _ in numbering.sweep.points(spec, index):
                    point = json.dumps(common | own, sort_keys=True)
                    found |= {(method["name"], point, each): number for each, number in enumerate(next(lists))}
        return found

    def grown(values, more):
        return data.draw(st.permutations([*values, *more[: data.draw(st.integers(0, len(more)))]]))

    sweep = {"seed": [0], "problem.rate": [0], "methods.m.paths": [1], "methods.m.gain": [1]}
    spec, stages = {"methods": [{"name": "m"}], "macroreplications": 1, "sweep": sweep}, []
    for stage in range(1, 4):
        larger = {
            "methods": grown(spec["methods"], [{"name": f"m{stage}"}]),
            "macroreplications": spec["macroreplications"] + data.draw(st.integers(0, 1)),
            "sweep": {key: grown(spec["sweep"][key], [10 * stage]) for key in grown(spec["sweep"], [])},
        }
        before = numbers(spec, stages)
        stages = extension.compare(extension.Spec(spec, {}), stages, extension.Spec(larger, {})).stages
        after = numbers(spec := larger, stages)
        assert before.items() <= after.items() and sorted(after.values()) == list(range(len(after)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed was 0, and is 1"),
        ({"evaluation": {"paths": 32}}, "evaluation.paths was 16, and is 32"),
        ({"evaluation": {}}, "evaluation.paths was 16, and is 1024"),
        ({"methods": [SEARCH | {"elite_fraction": 0.5}]}, "methods.mras.elite_fraction was 0.25, and is 0.5"),
        ({"methods": [SEARCH | {"kind": "cross-entropy", "name": "mras"}]}, "methods.mras.kind was 'mras'"),
        ({"problem": SPEC["problem"] | {"parameters": {}, "sense": "maximize"}}, "power was 2, and is its default"),
        ({"problem": SPEC["problem"] | {"parameters": {}, "sense": "maximize"}}, "problem.sense was 'minimize'"),
        ({"macroreplications": 1}, "macroreplications was 2, and is 1"),
        ({"methods": [fixed([0])]}, "methods.mras is gone"),
        ({"sweep": {"problem.parameters.shift": [0, 2]}}, "sweep.problem.parameters.shift lacks 1"),
        ({"sweep": {}}, "sweep.problem.parameters.shift is gone"),
        ({"sweep": SPEC["sweep"] | {"seed": [1, 2]}}, "sweep.seed lacks 0"),
    ],
)
def test_a_change_that_would_alter_finished_trials_is_refused_with_its_keys(change, words):
    go_on(SPEC)
    before, result = contents("out"), go_on(SPEC | {"macroreplications": 3} | change, "--allow-changes")
    assert result.exit_code == 2 and words in result.stderr and contents("out") == before


def test_what_does_not_move_a_result_may_change_and_runs_nothing():
    go_on(SPEC)
    before, calls = contents("out"), Path("calls").read_text()
    assert go_on(SPEC).exit_code == 0 and contents("out") == before
    respelt = {"methods": [SEARCH | {"kind": "MRAS", "elite_fraction": 0.25}], "seed": 0}
    assert go_on(SPEC | respelt | {"name": "new", "description": "Words", "timeout": 100}).exit_code == 0
    assert command("run", "out/spec.json", "-o", "out", "--continue", "--engine", "inline").exit_code == 0
    run = stopline.load("out")
    assert (run.name, run.state, run.manifest["format_version"], Path("calls").read_text()) == (
        "new",
        "finished",
        1,
        calls,
    )


def test_a_method_with_no_finished_trial_may_be_mended_and_so_may_a_run_with_none():
    Path("calls.fail").touch()
    assert go_on(SPEC | {"methods": [fixed([0]) | {"name": "good"}, fixed([1])]}).exit_code == 1
    mended = SPEC | {"methods": [fixed([0]) | {"name": "good"}, fixed([0.9])]}
    assert go_on(mended).exit_code == 0
    assert_same_trials(stopline.load("out"), stopline.run(mended, "fresh", "inline"))

    assert go_on(SPEC | {"methods": [fixed([1])]}, folder="failed").exit_code == 1
    Path("model.py").write_text(MODEL.replace("raise OSError", "str"))
    assert go_on(SPEC | {"sweep": {}}, folder="failed").exit_code == 0 and len(stopline.load("failed").trials) == 2


def test_an_edited_file_is_refused_but_a_new_sweep_values_own_file_is_not():
    spec = SPEC | {"sweep": {"problem.function": ["model.py:f"]}}
    go_on(spec)
    Path("other.py").write_text(MODEL + "\n# another\n")
    spec |= {"sweep": {"problem.function": ["model.py:f", "other.py:f"]}}
    assert go_on(spec).exit_code == 0
    Path("model.py").write_text(MODEL.replace("rng.random", "2 * rng.random"))
    refused = go_on(spec | {"macroreplications": 3})
    assert refused.exit_code == 2 and "model.py has changed" in refused.stderr
    assert go_on(spec | {"macroreplications": 3}, "--allow-changes").exit_code == 0
    assert stopline.load("out").manifest["changes"] == ["model.py has changed"]


def test_a_function_from_a_notebook_can_be_continued_unless_it_has_changed():
    def spec(scale, macroreplications):
        def f(x, rng, replications):
            return scale * rng.random(replications)

        problem = {"kind": "python", "function": f}
        return {"problem": problem, "methods": [fixed([])], "macroreplications": macroreplications}

    stopline.run(spec(1, 1), "out", "inline", continue_=True)
    assert len(stopline.run(spec(1, 2), "out", "inline", continue_=True).trials) == 2
    with pytest.raises(stopline.InputError, match="the function <f> has changed"):
        stopline.run(spec(2, 3), "out", "inline", continue_=True)


def test_continue_needs_an_output_and_spares_a_folder_that_is_no_run():
    assert "needs the --output" in command("run", write_spec(SPEC), "--continue").stderr
    Path("out").mkdir()
    Path("out/thesis.tex").write_text("mine")
    assert go_on(SPEC).exit_code == 2 and list(contents("out").values()) == [b"mine"]


@pytest.mark.parametrize("is_of_the_release", [False, True])
@pytest.mark.parametrize("how", [["resume"], ["run", "moved/spec.json", "--continue", "-o"]])
def test_a_project_that_has_moved_goes_on(how, is_of_the_release):
    Path("project").mkdir()
    Path("model.py").rename("project/model.py")
    Path("calls.fail").touch()
    spec = write_spec(SPEC | {"methods": [fixed([0]) | {"name": "good"}, fixed([1])]}, "project/spec.json")
    stopline.run(spec, "project/outputs/run", "inline")
    Path("calls.fail").unlink()
    whole = stopline.run(spec, "whole", "inline")
    Path("project").rename("moved")
    if is_of_the_release:
        path = Path("moved/outputs/run/manifest.json")
        record = json.loads(path.read_text())
        later = ("spec_folder_from_run", "stages", "callables", "typed")
        path.write_text(json.dumps({key: value for key, value in record.items() if key not in later}))
    assert command(*how, "moved/outputs/run", "--engine", "inline").exit_code == 0
    assert_same_trials(stopline.load("moved/outputs/run"), whole)


def test_a_timeout_can_be_raised():
    Path("model.py").write_text("import time\ndef f(x, rng, n):\n    time.sleep(0.05)\n    return rng.random(n)")
    spec = {"problem": {"kind": "python", "function": "model.py:f"}, "methods": [fixed([])], "timeout": 0.2}
    assert go_on(spec).exit_code == go_on(spec, folder="other").exit_code == 1
    assert go_on(spec | {"timeout": 100}).exit_code == 0
    assert command("resume", "other", "--timeout", -1).exit_code == 2
    assert command("resume", "other", "--timeout", 100, "--engine", "inline").exit_code == 0


def test_a_run_of_the_release_can_be_extended():
    shutil.copytree(DATA / "format-1", "out")
    old = stopline.load("out")
    larger, before = (
        old.manifest["spec_as_given"] | {"macroreplications": old.spec["macroreplications"] + 1},
        old.trials,
    )
    assert "Stopline's code has changed" in go_on(larger).stderr
    assert go_on(larger, "--allow-changes").exit_code == 0
    run = stopline.load("out")
    assert len(run.trials) > len(before) and run.trials["estimate"][: len(before)].equals(before["estimate"])


def test_a_run_in_format_2_opens_whole_with_each_trials_own_policy():
    shutil.copytree(DATA / "format-2", "old")
    run = stopline.load("old")
    assert run.trials["problem.contract.strike"].tolist() == [100, 100, 80, 80, 80, 80, 100, 100]
    for row in run.trials.to_dict("records"):
        strike = row["problem.contract.strike"]
        assert run.setup(row["trial"]).method.kind == row["method"]
        assert run.policy(row["trial"]).exercise(4, [0.75 * strike, 0.98 * strike]).tolist() == [True, False]
    assert [command(name, "old").exit_code for name in ("show", "compare", "report")] == [0, 0, 0]
