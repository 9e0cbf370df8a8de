import errno
import json
import os
import shutil
import threading
from pathlib import Path

import duckdb
import pandas as pd
import pytest

import stopline
from runner.results import writer
from runner.results.folder import LocalFolder
from runner.trial import context
from tests.support import DATA, DATASETS, PUT, ROWS, assert_same_bits, changed, command, fixed, write_spec

SMALL = {
    "problem": PUT,
    "methods": [{"kind": "mras", "max_iterations": 2, "paths": 256}],
    "evaluation": {"paths": 256},
}
COUNTING = """
import os
def f(x, rng, replications):
    with open("calls", "a") as calls:
        calls.write(".")
    if os.path.exists("stop") and os.path.getsize("calls") >= int(open("stop").read()):
        raise KeyboardInterrupt
    if os.path.exists("fail") and x[0] == 1:
        raise OSError("not today")
    return (x[0] - 0.3) ** 2 + x[0] * rng.random(replications)
"""


def counting(*methods, **rest):
    Path("model.py").write_text(COUNTING)
    return write_spec(
        {
            "problem": {"kind": "python", "function": "model.py:f", "bounds": [[0, 1]]},
            "methods": list(methods),
            **rest,
        }
    )


def calls():
    count = Path("calls").stat().st_size
    Path("calls").unlink()
    return count


def test_a_run_has_the_documented_files_and_columns():
    run = stopline.run(
        SMALL
        | {
            "name": "../a b",
            "sweep": {"problem.model.spot": [90, 100.5], "problem.contract.exercise_dates": [6, [1, 2]]},
        },
        engine="inline",
    )
    assert run.folder.parent == Path("outputs")
    assert {path.name for path in run.folder.iterdir()} == {"manifest.json", "spec.json", *DATASETS}
    assert (
        {"format_version": 1, "state": "finished"}.items() <= run.manifest.items()
        and run.manifest["cpu"]
        and run.manifest["versions"]["numba"]
    )
    expected = {
        "trials": (
            "method macroreplication problem.model.spot estimate std_error upper upper_std_error ci_low ci_high "
            "variance_reduction own_estimate solution simulations seconds status error"
        ),
        "iterations": "iteration simulations solution",
        "candidates": "iteration solution score",
        "designs": "date site replications mean variance step",
        "derivatives": "parameter estimate std_error",
        "measures": "measure estimate std_error",
    }
    for dataset, columns in expected.items():
        frame = pd.read_parquet(run.folder / dataset)
        assert {"trial", *columns.split()} <= set(frame)
        assert duckdb.sql(f"select count(*) from '{run.folder}/{dataset}/*.parquet'").fetchall() == [(len(frame),)]
    assert run.trials["problem.contract.exercise_dates"].tolist() == ["6", "[1, 2]"] * 2


def test_adding_a_method_or_a_sweep_point_leaves_the_other_trials_as_they_were():
    small = stopline.run(SMALL | {"macroreplications": 2}, engine="inline").trials
    grown = SMALL | {
        "macroreplications": 3,
        "methods": [{"kind": "kriging"}, *SMALL["methods"]],
        "sweep": {"problem.model.spot": [90, 100]},
    }
    large = stopline.run(grown, engine="inline").trials.query(
        "method == 'mras' and `problem.model.spot` == 100 and macroreplication < 2"
    )
    for column in ("estimate", "std_error", "own_estimate", "simulations"):
        assert small[column].tolist() == large[column].tolist()
    assert small["estimate"].nunique() == 2


def test_a_run_in_format_1_opens_whole():
    shutil.copytree(DATA / "format-1", "old")
    run = stopline.load("old")
    assert all(len(run.rows(dataset)) == len(pd.read_parquet(f"old/{dataset}")) > 0 for dataset in DATASETS)
    assert run.trials["estimate"].tolist() == pd.read_parquet("old/trials")["estimate"].tolist()
    from tasks.options import quadrature

    for trial, value in zip(run.trials["trial"], run.measure("policy_value"), strict=True):
        policy = run.policy(trial)
        assert quadrature.value(policy.option, policy.rule).value == pytest.approx(value, abs=1e-5)
    assert [command(name, "old").exit_code for name in ("show", "compare", "report")] == [0, 0, 0]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        ("version", "Upgrade"),
        ("manifest", "not a run's folder"),
        ("part", "cannot read trials/"),
        ("all", "no such run"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(damage, words):
    shutil.copytree(DATA / "format-1", "old")
    manifest = Path("old/manifest.json")
    {
        "version": lambda: manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99})),
        "manifest": manifest.unlink,
        "part": lambda: Path("old/trials/part-00000.parquet").write_text("PAR1"),
        "all": lambda: shutil.rmtree("old"),
    }[damage]()
    result = command("show", "old")
    assert result.exit_code == 2 and words in result.stderr


def test_the_folder_reads_cleanly_while_it_is_written_and_parts_roll_over(monkeypatch):
    monkeypatch.setattr(writer, "_PART_BYTES", 20_000)
    thread = threading.Thread(target=stopline.run, args=(SMALL | {"macroreplications": 150}, "out", "inline"))
    thread.start()
    counts = []
    while thread.is_alive():
        if Path("out/trials/part-00000.parquet").exists():
            trials, candidates = pd.read_parquet("out/trials"), pd.read_parquet("out/candidates")
            assert trials["trial"].is_unique and set(trials["trial"]) <= set(candidates["trial"])
            counts.append(len(trials))
    assert counts == sorted(counts) and len(set(counts)) > 2
    assert len(os.listdir("out/candidates")) > 1 and stopline.load("out").trials["trial"].tolist() == list(range(150))


def test_resume_retries_failed_trials_alone():
    spec = counting(fixed([0]), sweep={"methods.fixed.solution": [[0], [1], [0.5]]})
    whole = stopline.run(spec, "whole", "inline")
    each = calls() // 3
    Path("fail").touch()
    assert command("run", spec, "-o", "out", "--engine", "inline").exit_code == 1
    assert stopline.load("out").trials["status"].tolist() == ["ok", "failed", "ok"]
    Path("fail").unlink()
    calls()
    assert command("resume", "out", "--engine", "inline").exit_code == 0
    assert calls() == each
    assert_same_bits(whole, stopline.load("out"))


@pytest.mark.parametrize(
    "method",
    [
        {"kind": "mras", "max_iterations": 10},
        {"kind": "annealing", "max_iterations": 40},
        {"kind": "kriging", "budget": 70},
    ],
)
def test_a_long_trial_goes_on_from_its_last_iteration(method):
    spec = counting(method, evaluation={"paths": 2})
    whole, total = stopline.run(spec, "whole", "inline"), calls()
    Path("stop").write_text(str(total * 3 // 4))
    stopped = command("run", spec, "-o", "my run", "--engine", "inline")
    assert stopped.exit_code == 130 and "stopline resume 'my run'" in stopped.stderr
    assert stopline.load("my run").state == "interrupted"
    Path("stop").unlink()
    calls()
    assert_same_bits(whole, stopline.resume("my run", "inline"))
    assert calls() < total / 2 and not Path("my run/_checkpoints").exists()


@pytest.mark.parametrize("kind", ["critical-price", "longstaff-schwartz", "kriging", "classification", "fitted-value"])
def test_a_backward_method_goes_on_from_its_last_date(kind, monkeypatch):
    problem = PUT if kind == "critical-price" else changed(ROWS["max-call/2-100"]["problem"], exercise_dates=6)
    spec = {"problem": problem, "methods": [{"kind": kind}], "evaluation": {"paths": 1024}}
    whole, step, computed = stopline.run(spec, "whole", "inline"), context.Journal.step, []

    def counted(journal, compute):
        def once():
            computed.append(None)
            if len(computed) == 4:
                raise KeyboardInterrupt
            return compute()

        return step(journal, once)

    monkeypatch.setattr(context.Journal, "step", counted)
    with pytest.raises(KeyboardInterrupt):
        stopline.run(spec, "out", "inline")
    assert_same_bits(whole, stopline.resume("out", "inline"))
    assert len(computed) == 6  # five dates, and the one that was cut off


@pytest.mark.parametrize("room", range(1, 16, 2))
def test_a_full_disk_loses_nothing_that_was_written(room, monkeypatch):
    spec = write_spec(SMALL | {"macroreplications": 20})
    whole, sync, writes = stopline.run(spec, "whole", "inline"), os.fsync, []

    def filling(descriptor):
        writes.append(descriptor)
        if len(writes) > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        result = command("run", spec, "-o", "out", "--engine", "inline")
    assert result.exit_code == 1 and "No space left" in result.stderr
    assert_same_bits(whole, stopline.resume("out", "inline"))


def test_resume_refuses_a_run_that_is_being_written_or_whose_code_has_changed():
    spec = counting(fixed([1]))
    Path("fail").touch()
    stopline.run(spec, "out", "inline")
    with LocalFolder(Path("out")).exclusive():
        assert "another process is writing" in command("resume", "out").stderr
    Path("model.py").write_text(COUNTING.replace("raise OSError", "str"))
    refused = command("resume", "out", "--engine", "inline")
    assert refused.exit_code == 2 and "model.py has changed" in refused.stderr
    manifest = Path("out/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"code": "other"}))
    assert "Stopline's code has changed" in command("resume", "out", "--engine", "inline").stderr
    assert command("resume", "out", "--engine", "inline", "--allow-changes").exit_code == 0
    assert len(stopline.load("out").manifest["changes"]) == 2


def test_an_unwritable_folder_is_refused_before_any_work():
    result = command("run", "demo", "--output", "/proc/stopline/run")
    assert result.exit_code == 2 and "cannot be written" in result.stderr


def test_inline_trials_have_a_timeout_too():
    Path("slow.py").write_text(
        "import time\ndef f(x, rng, n):\n    try:\n        time.sleep(x[0])\n    except "
        "Exception:\n        pass\n    return rng.random(n)"
    )
    spec = {
        "timeout": 1,
        "problem": {"kind": "python", "function": "slow.py:f"},
        "methods": [fixed([0])],
        "sweep": {"methods.fixed.solution": [[600], [0]]},
    }
    trials = stopline.run(spec, engine="inline").trials
    assert trials["status"].tolist() == ["failed", "ok"] and "timeout of 1 seconds" in trials["error"][0]
