"""On one Ray that the caller has started, as a notebook would."""

import os
import time
from pathlib import Path

import pytest

import stopline
from cluster import batches, connection
from tests.support import DATA, PUT, ROWS, assert_same_bits, changed, command, fixed, sized, subset

pytestmark = pytest.mark.xdist_group("ray")


@pytest.fixture(scope="module", autouse=True)
def _callers_ray():
    with connection.connected(None, 2):
        yield
        assert connection.is_running(), "a run must leave its caller's Ray running"


def notebook_function(x, rng, replications):
    return (x[0] - OFFSET) ** 2 + (1 + x[1]) * rng.standard_normal(replications)


OFFSET = 0.25
FUNCTION = {"kind": "python", "function": notebook_function, "bounds": [[-1, 1], [0, 1]]}
TWO = changed(ROWS["max-call/2-100"]["problem"], exercise_dates=4)
STUDIES = {
    "mras": (PUT, {"kind": "mras"}, {"derivatives": ["spot", "gamma"]}),
    "paper": (
        ROWS["zhang-fu/merton-3"]["problem"],
        {"kind": "cross-entropy", "preset": "paper", "max_iterations": 3},
        {"sampling": "antithetic"},
    ),
    "regression": (TWO, {"kind": "longstaff-schwartz"}, {"control": "ridge", "upper_bound": True}),
    "sequential": (TWO, {"kind": "kriging", "design": "zc-sur"}, {}),
    "classifier": (
        ROWS["heston/put-10"]["problem"],
        {"kind": "classification", "classifier": "svm", "budget": 2000},
        {},
    ),
    "nested": (TWO, {"kind": "fitted-value"}, {"upper_bound": True, "paths": 1024}),
    "inventory": (ROWS["zhang/case-3"]["problem"], {"kind": "robbins-monro", "max_iterations": 20}, {}),
    "credit": (
        {"kind": "credit", "portfolio": str(DATA / "credit-portfolio.csv")},
        {"kind": "cross-entropy", "max_iterations": 3},
        {},
    ),
    "function": (FUNCTION, {"kind": "mras", "max_iterations": 4}, {}),
    "select": (FUNCTION, {"kind": "select", "solutions": [[0, 0], [0.2, 0.1], [0.3, 0]], "indifference": 0.1}, {}),
    "optimiser": (FUNCTION, {"kind": "kriging", "budget": 60}, {}),
}


@pytest.mark.parametrize("name", subset(STUDIES, 2))
def test_the_bits_are_the_same_inline_in_batches_and_in_whole_trials(name, monkeypatch):
    monkeypatch.setattr(batches, "_LOCAL_SECONDS", 0)  # every batch goes to a worker
    problem, method, evaluation = STUDIES[name]
    for macroreplications in (1, 3):
        spec = {
            "problem": problem,
            "methods": [method],
            "evaluation": {"paths": 30_000} | evaluation,
            "macroreplications": macroreplications,
        }
        inline = stopline.run(spec, engine="inline")
        assert (inline.trials["status"] == "ok").all()
        for workers in (1, 2):
            assert_same_bits(inline, stopline.run(spec, workers=workers))


def test_a_large_input_goes_into_the_object_store_once(monkeypatch):
    import pandas as pd
    import ray

    pd.concat([pd.read_csv(DATA / "credit-portfolio.csv")] * 30).to_csv("large.csv", index=False)
    spec = {
        "problem": {"kind": "credit", "portfolio": "large.csv"},
        "methods": [fixed([1])],
        "evaluation": {"paths": 256},
    }
    put, stored = ray.put, []
    monkeypatch.setattr(ray, "put", lambda value: stored.append(len(value)) or put(value))
    assert_same_bits(*(stopline.run(spec | {"macroreplications": 8}, engine=engine) for engine in ("ray", "inline")))
    assert stored == [3000 * 50 * 8]


def troubled(x, rng, replications, folder):
    Path(folder, str(os.getpid())).touch()
    if x[0] == 1:
        os._exit(1)
    if x[0] == 2 and not os.path.exists(f"{folder}.died"):
        Path(f"{folder}.died").touch()
        os.kill(os.getpid(), 9)
    if x[0] == 3:
        time.sleep(600)
    if x[0] == 4:
        raise KeyError("mine")
    time.sleep(0.05 * (x[0] == 5))
    return rng.random(replications)


def run_troubled(solutions, engine="ray", **rest):
    Path("seen").mkdir(exist_ok=True)
    problem = {"kind": "python", "function": troubled, "parameters": {"folder": os.path.abspath("seen")}}
    spec = {
        "problem": problem,
        "methods": [fixed([0])],
        "sweep": {"methods.fixed.solution": [[each] for each in solutions]},
        "evaluation": {"paths": 32},
    }
    return stopline.run(spec | rest, engine=engine)


@pytest.mark.parametrize("solutions", [[5], [5, 5.1, 5.2]])
def test_work_is_done_by_workers(solutions):
    run_troubled(solutions)
    assert os.listdir("seen") and str(os.getpid()) not in os.listdir("seen")


@pytest.mark.parametrize("others", sized(0, 60))
def test_a_worker_that_is_killed_costs_only_its_task(others):
    solutions = [*range(10, 10 + others), 2, *range(100, 100 + others)]
    assert_same_bits(run_troubled(solutions), run_troubled(solutions, "inline"))
    assert Path("seen.died").exists()


@pytest.mark.parametrize("others", sized(0, 60))
def test_a_task_that_always_kills_its_worker_fails_its_own_trial_alone(others):
    trials = run_troubled([*range(10, 10 + others), 1, *range(100, 100 + others)]).trials
    assert trials["status"].tolist() == ["ok"] * others + ["failed"] + ["ok"] * others
    assert "WorkerDied" in trials["error"][others]


@pytest.mark.parametrize("solutions", [[3], [0, 3, 10]])
def test_a_trial_that_hangs_fails_at_its_timeout(solutions):
    started, trials = time.monotonic(), run_troubled(solutions, timeout=4).trials
    assert trials["status"].tolist() == ["failed" if each == 3 else "ok" for each in solutions]
    assert "timeout" in trials["error"][solutions.index(3)] and time.monotonic() - started < 60


@pytest.mark.parametrize("solutions", [[4], [0, 4]])
def test_an_error_reads_the_same_on_every_engine(solutions):
    run = run_troubled(solutions)
    assert_same_bits(run, run_troubled(solutions, "inline"))
    assert "KeyError: 'mine'" in run.trials["error"].iloc[-1]


def test_prices_are_the_same_on_ray():
    first, second = (stopline.price(TWO, 0.05, engine=engine) for engine in ("inline", "ray"))
    assert (first.ci_low, first.ci_high) == (second.ci_low, second.ci_high)
    book = DATA.parents[1] / "examples" / "book.csv"
    assert command("price", book, "--engine", "ray").stdout == command("price", book, "--engine", "inline").stdout


@pytest.mark.parametrize("macroreplications", [1, 4])  # in batches, and in whole trials
def test_a_function_that_changes_its_parameters_and_reuses_its_buffer_gives_the_same_bits(macroreplications):
    Path("careless.py").write_text(
        "import numpy as np\nBUFFER = np.zeros(64)\ndef f(x, rng, n, queue, table):\n"
        "    queue.append(0)\n    table['a'] += 1\n"
        "    BUFFER[:n] = x[0] + len(queue) + table['a'] + rng.random(n)\n    return BUFFER[:n]\n"
    )
    problem = FUNCTION | {"function": "careless.py:f", "parameters": {"queue": [], "table": {"a": 0}}}
    spec = {
        "problem": problem,
        "methods": [{"kind": "mras", "max_iterations": 1}],
        "macroreplications": macroreplications,
    }
    assert_same_bits(stopline.run(spec, engine="inline"), stopline.run(spec))


@pytest.mark.parametrize("macroreplications", [1, 4])
@pytest.mark.parametrize(
    ("body", "words"),
    [("np.random.seed(0) or np.random.rand(n)", "same random numbers"), ("OWN.random(n)", "cannot be repeated")],
)
def test_a_workers_warning_about_random_numbers_reaches_the_caller(body, words, macroreplications):
    Path("own.py").write_text(f"import numpy as np\nOWN = np.random.default_rng(0)\ndef f(x, rng, n): return {body}")
    problem = {"kind": "python", "function": "own.py:f"}
    with pytest.warns(stopline.InputWarning, match=words):
        stopline.run({"problem": problem, "methods": [fixed([])], "macroreplications": macroreplications})
