"""Trials that die, hang, ask for resources or outlast the others: on one shared Ray, and inline."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

import stopline
from cluster import connection, ray_engine
from tests.support import STOPLINE, assert_same_bits, fixed, process, write_spec

pytestmark = pytest.mark.xdist_group("ray")

MODEL = """
import ctypes, math, multiprocessing, os, signal, time
from pathlib import Path

class Odd(BaseException):
    pass

def f(x, rng, n, log, pause=0.0, every=0, first=0, fault=""):
    with open(log, "a") as file:
        print(f"{os.getpid():9}", file=file, flush=True)
        call = file.tell() // 10  # where this line ended, though another worker may have added one since
    time.sleep(pause)
    if every and call % every == 0 and call <= 10 * every:
        os.kill(os.getpid(), 9)
    if call >= first and not os.path.exists(log + ".mended"):
        if fault == "exit":
            os._exit(1)
        elif fault == "sleep":
            time.sleep(600)
        elif fault == "compiled":  # C that holds the interpreter's lock, and that no signal ends
            Path(log + ".stuck").touch()
            lock, library = ctypes.create_string_buffer(128), ctypes.PyDLL(None)
            library.pthread_mutex_lock(lock)
            library.pthread_mutex_lock(lock)
        elif fault:
            raise {"odd": Odd, "system-exit": SystemExit, "error": KeyError}[fault]("mine")
    return (x[0] - 0.3) ** 2 + rng.standard_normal(n)

def ordinary(x, rng, n):
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.map(math.sqrt, [4.0] * n)

def threads(x, rng, n):
    import numba, threadpoolctl
    (count,) = {numba.get_num_threads(), *(each["num_threads"] for each in threadpoolctl.threadpool_info())}
    return [count] * n
"""
SEARCH = {"kind": "spsa", "max_iterations": 20}
PLACES = {"batches": {"workers": 2}, "whole": {"workers": 1}, "inline": {"engine": "inline"}}


def spec_of(method=SEARCH, function="f", paths=16, **parameters):
    Path("model.py").write_text(MODEL)
    problem = {"kind": "python", "function": f"model.py:{function}", "bounds": [[0, 1]]}
    if function == "f":
        problem["parameters"] = {"log": os.path.abspath("calls")} | parameters
    return {"problem": problem, "methods": [method], "evaluation": {"paths": paths}}


def in_place(place, spec):
    """Two trials for one worker run whole; one trial has its batches spread."""
    return spec | {"macroreplications": 2 if place == "whole" else 1}


def calls():
    made = Path("calls").read_text().split()
    Path("calls").unlink()
    return made


def test_a_request_that_this_machine_cannot_meet_is_refused():
    for resources, words in (({"cpus": 4096}, "resources.cpus"), ({"gpus": 1000}, "needs 1 CPU and 1000 GPUs")):
        refused = process("run", write_spec(spec_of() | {"resources": resources}), "-o", "out")
        assert refused.returncode == 2 and words in refused.stderr and not Path("out/manifest.json").exists()


@pytest.mark.parametrize("stop", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.full)])
def test_a_signal_ends_an_inline_run_inside_compiled_code_and_keeps_its_trials(stop):
    spec = spec_of(fixed([0.5]), fault="compiled", first=25) | {"macroreplications": 3}
    running = subprocess.Popen([STOPLINE, "run", write_spec(spec), "-o", "out", "--engine", "inline"])
    try:
        while not Path("calls.stuck").exists():
            assert running.poll() is None
            time.sleep(0.1)
        running.send_signal(stop)
        assert running.wait(30) == 130
    finally:
        running.kill()
    assert stopline.load("out").trials["status"].tolist() == ["ok"]


def test_a_compiled_loop_fails_its_inline_trial_at_the_timeout_and_the_next_goes_on():
    spec = spec_of() | {"timeout": 2, "sweep": {"problem.parameters.fault": ["compiled", ""]}}
    spec["problem"]["parameters"] |= {"first": 20, "fault": ""}
    run = stopline.run(spec, engine="inline")
    assert run.trials["status"].tolist() == ["failed", "ok"] and "timeout" in run.trials["error"][0]
    assert (run.iterations["trial"] == 0).sum() > 1


def test_a_plain_inline_run_stays_in_this_process():
    stopline.run(spec_of(), engine="inline")
    assert set(calls()) == {str(os.getpid())}


class TestOnRay:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def _shared_ray(cls):
        with connection.connected(None, 2):
            yield

    @pytest.mark.full
    @pytest.mark.parametrize("place", ["whole", "batches"])
    def test_a_trial_whose_worker_is_killed_ten_times_repeats_under_a_fifth_of_its_work(self, place):
        """The kills fall in its search, and in its long evaluation."""
        spec = in_place(place, spec_of(SEARCH | {"max_iterations": 40}, paths=100 * 8192))
        unbroken, needed = stopline.run(spec, engine="inline"), len(calls()) // spec["macroreplications"]
        spec["problem"]["parameters"] |= {"every": needed // 11, "pause": 0.02}
        assert_same_bits(unbroken, stopline.run(spec, **PLACES[place]))
        made = calls()
        assert len(set(made)) > 10 and len(made) - needed * spec["macroreplications"] < needed / 5

    @pytest.mark.parametrize("place", PLACES)
    @pytest.mark.parametrize(
        "fault", ["error", *(pytest.param(each, marks=pytest.mark.full) for each in ("sleep", "exit"))]
    )
    def test_a_failed_trial_keeps_its_records_and_goes_on_when_resumed(self, place, fault):
        first = 200 if place == "whole" else 100  # two trials may run at once, and they share the count of calls
        spec = in_place(place, spec_of(fault=fault, first=first)) | {"timeout": 4 if fault == "sleep" else 100}
        run = stopline.run(spec, "out", **PLACES[place])
        assert "failed" in set(run.trials["status"]) and run.iterations["iteration"].max() > 3
        Path("calls.mended").touch()
        calls()
        resumed, repeated = stopline.resume("out", "inline"), len(calls())
        assert_same_bits(resumed, stopline.run(spec, engine="inline"))
        assert repeated < len(calls()) - 15

    @pytest.mark.parametrize("place", PLACES)
    @pytest.mark.parametrize(("fault", "words"), [("odd", "Odd: mine"), ("system-exit", "SystemExit: mine")])
    def test_a_base_exception_fails_its_trial_with_a_traceback(self, place, fault, words):
        for error in stopline.run(in_place(place, spec_of(fault=fault)), **PLACES[place]).trials["error"]:
            assert words in error and "model.py" in error

    @pytest.mark.parametrize("place", ["batches", "whole"])
    def test_with_no_retries_a_death_is_final(self, place):
        spec = in_place(place, spec_of(fixed([0.5]), paths=2, fault="exit")) | {"resources": {"retries": 0}}
        assert stopline.run(spec, **PLACES[place]).trials["error"].str.contains("no retry").all()
        assert len(calls()) <= 2

    def test_the_users_code_may_handle_signals_and_spawn_a_pool(self):
        run = stopline.run(in_place("whole", spec_of(fixed([0.5]), "ordinary", paths=2)), workers=1)
        assert run.trials["estimate"].tolist() == [2, 2]

    @pytest.mark.parametrize(("place", "cpus"), [("whole", 1), ("whole", 2), ("batches", 2)])
    def test_the_users_libraries_get_the_trials_cpus(self, place, cpus):
        spec = in_place(place, spec_of(fixed([0.5]), "threads")) | {"resources": {"cpus": cpus, "memory": "10MB"}}
        assert set(stopline.run(spec, **PLACES[place]).trials["estimate"]) == {cpus}

    def test_the_last_trial_spreads_over_the_workers_with_the_same_bits(self, monkeypatch):
        spec = spec_of(fixed([0.5]), paths=100 * 8192) | {"sweep": {"problem.parameters.pause": [0.0, 0.05]}}
        spec["problem"]["parameters"]["pause"] = 0.0
        steered, start = [], ray_engine.Steering.start
        monkeypatch.setattr(ray_engine.Steering, "start", lambda *given: steered.append(given[1]) or start(*given))
        run = stopline.run(spec)
        assert [attempt.trial.number for attempt in steered if attempt.past] == [1]
        assert len(set(calls()[-20:])) == 2
        assert_same_bits(run, stopline.run(spec, engine="inline"))
