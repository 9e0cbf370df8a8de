"""A run on real Ray processes and a mock of S3, under a seeded mix of faults."""

import contextlib
import io
import os
import random
import signal
import subprocess
import threading
import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import stopline
from tests.s3 import PATIENCE, store  # noqa: F401
from tests.support import STOPLINE, assert_same_trials, write_spec

LEASE = 3
MODEL = """
import os, time
def f(x, rng, replications):
    if "CHAOS" in os.environ:
        time.sleep(0.01)
        with open(os.environ["CHAOS"], "w") as worker:
            worker.write(f"{os.getpid()} ")
    return (x[0] - 0.3) ** 2 + rng.random(replications)
"""
SEARCH = {"max_iterations": 4, "candidates": 6, "paths": 4}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Chaos:
    """Each fault strikes a writer that is under way, and a new one goes on with a spec that has grown."""

    def __init__(self, mock, seed):
        self.store, self.random = mock, random.Random(seed)
        self.spec = {
            "problem": {"kind": "python", "function": "model.py:f", "bounds": [[0, 1]]},
            "methods": [{"kind": "mras", **SEARCH}],
            "evaluation": {"paths": 16},
            "macroreplications": 2,
            "sweep": {"seed": [0]},
        }
        self.processes, self.counts, self._looking = [], [], threading.Lock()

    def finished(self):
        with self._looking:
            parts = [data for name, data in self.store.files("run").items() if name.startswith("trials/")]
            rows = [
                row
                for data in parts
                for row in pq.read_table(io.BytesIO(data), columns=["trial", "status"]).to_pylist()
            ]
            done = [row["trial"] for row in rows if row["status"] == "ok"]
            self.counts.append(len(set(done)) if len(set(done)) == len(done) else -1)
            return self.counts[-1]

    def grow(self):
        """By at least eight trials, so that the fault finds work in flight."""
        spec, way = self.spec, self.random.randrange(3)
        if way == 0 and len(spec["methods"]) == 1:
            spec["methods"].insert(0, {"kind": "cross-entropy", **SEARCH})
        elif way == 1 and len(spec["sweep"]["seed"]) == 1:
            spec["sweep"]["seed"].insert(0, 7)
        spec["macroreplications"] += 8 // (len(spec["methods"]) * len(spec["sweep"]["seed"]))

    def writer(self):
        """Started again until the last one's lease has lapsed, and returned once it has finished a trial."""
        self.grow()
        words = [
            STOPLINE,
            "run",
            write_spec(self.spec),
            "-o",
            self.store.address("run"),
            "--continue",
            "--workers",
            "2",
        ]
        environment = os.environ | {"CHAOS": os.path.abspath("worker"), "_STOPLINE_LEASE_SECONDS": str(LEASE)}
        for _ in range(10):
            before, log = self.finished(), Path(f"log-{len(self.processes)}")
            with log.open("w") as output:
                process = subprocess.Popen(words, env=environment, stdout=output, stderr=output)
            self.processes.append(process)
            wait_until(lambda: process.poll() is not None or self.finished() > before)  # noqa: B023
            if process.poll() in (None, 0):
                return process
            assert "another process is writing" in log.read_text(), log.read_text()
            time.sleep(1)
        raise AssertionError("the lease never lapsed")

    def killed(self):
        self.writer().kill()

    def stopped(self):
        process = self.writer()
        process.terminate()
        assert process.wait(PATIENCE) in (0, 130)

    def worker_killed_in_an_outage(self):
        process = self.writer()
        self.store.failing = self.random.choice(["503", "reset"])
        with contextlib.suppress(ValueError, ProcessLookupError):  # the file may be between two writes
            os.kill(int(Path("worker").read_text()), signal.SIGKILL)
        time.sleep(self.random.uniform(1, 2) * LEASE)
        self.store.failing = None
        assert process.wait(PATIENCE) == 0

    def paused_past_the_lease(self):
        """It wakes while the next writer is under way or after it has finished, and goes on or is told to stop."""
        stale = self.writer()
        stale.send_signal(signal.SIGSTOP)
        time.sleep(LEASE + 1)
        newer = self.writer()
        if self.random.random() < 0.5:
            newer.wait(PATIENCE)
        stale.send_signal(signal.SIGCONT)
        if self.random.random() < 0.5:
            stale.terminate()
        assert stale.wait(PATIENCE) != 0 and newer.wait(PATIENCE) == 0


@pytest.mark.xdist_group("chaos")
@pytest.mark.parametrize(
    ("seed", "rounds"), [(0, 0), *(pytest.param(seed, 1, marks=pytest.mark.full) for seed in (0, 1))]
)
@pytest.mark.full
def test_a_run_under_chaos_never_loses_a_finished_trial_and_ends_with_an_unbroken_runs_bits(store, seed, rounds):  # noqa: F811
    Path("model.py").write_text(MODEL)
    chaos, over = Chaos(store, seed), threading.Event()
    faults = [chaos.killed, chaos.stopped, chaos.worker_killed_in_an_outage, chaos.paused_past_the_lease] * rounds
    chaos.random.shuffle(faults)
    faults = faults or [chaos.paused_past_the_lease]  # the quick part

    def watch():
        while not over.wait(0.2):
            chaos.finished()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        for fault in faults:
            fault()
        assert not rounds or chaos.writer().wait(PATIENCE) == 0
    finally:
        over.set()
        watcher.join()
        for process in chaos.processes:
            process.kill()
            process.wait()
    run = stopline.load(store.address("run"))
    assert (
        chaos.counts == sorted(chaos.counts) and chaos.finished() == run.manifest["trials"] and run.state == "finished"
    )
    assert_same_trials(run, stopline.run(chaos.spec, "unbroken", "inline"))
