"""The private Ray that a command starts for itself."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import stopline
from tests.support import STOPLINE, assert_same_bits, fixed, process, subset, write_spec

WATCHER = """
import json, os, time, pathlib
import runner
def f(x, rng, replications, pause=0.0):
    import ray
    if ray.is_initialized():
        node = ray._private.worker._global_node
        seen = {"home": os.environ["HOME"], "folder": node.get_temp_dir_path(), "address": node.gcs_address}
        draft = pathlib.Path(runner.HERE, f"seen-{os.getpid()}")  # a kill must not leave half of the file
        draft.write_text(json.dumps(seen))
        draft.replace(draft.with_name("seen.json"))
        time.sleep(pause)
    return x[0] + rng.random(replications)
"""


def study(pause=0.0, trials=3):
    """In a folder whose modules have the names of our packages."""
    Path("tasks.py").write_text(WATCHER)
    Path("runner.py").write_text(f"HERE = {os.getcwd()!r}")
    Path("cluster.py").write_text("raise SystemExit('the user’s cluster.py was imported')")
    problem = {"kind": "python", "function": "tasks.py:f", "parameters": {"pause": pause}}
    return write_spec(
        {"problem": problem, "methods": [fixed([1])], "macroreplications": trials, "evaluation": {"paths": 2}}
    )


def marked_processes(mark):
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if os.readlink(entry / "cwd") == mark and int(entry.name) != os.getpid():
                found.append(int(entry.name))
        except OSError:
            continue
    return found


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def started(*arguments):
    return subprocess.Popen([STOPLINE, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finished_trials(folder):
    return len(stopline.load(folder).trials) if Path(folder, "trials/part-00000.parquet").exists() else 0


def test_python_m_works_beside_the_users_modules_and_leaves_nothing_behind(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    done = subprocess.run(
        [sys.executable, "-m", "stopline", "run", study(), "-o", "out"],
        env=os.environ | {"HOME": str(home)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads(Path("seen.json").read_text())
    assert seen["home"] == str(home) and seen["address"].startswith("127.0.0.1:")
    assert not Path(seen["folder"]).exists() and not list(home.iterdir())
    wait_until(lambda: not marked_processes(str(tmp_path)), 5)
    assert "3/3 trials" in done.stderr and "3/3" not in done.stdout and "fixed" in done.stdout


def test_a_script_beside_the_users_modules_is_told_which_is_in_the_way():
    study()
    Path("script.py").write_text("import stopline")
    error = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stderr
    assert f"ImportError: {Path('tasks.py').absolute()} hides" in error


@pytest.mark.skipif(
    not shutil.which("strace") or subprocess.run(["unshare", "-n", "true"]).returncode,
    reason="needs strace and a network namespace",
)
def test_a_local_run_addresses_nothing_but_loopback():
    """Traced inside a namespace with no route out, and without the switches that the other tests set."""
    import re

    plain = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    trace = (
        "ip link set lo up && strace -f --seccomp-bpf -e "
        f"trace=connect,bind,sendto -o trace {STOPLINE} run {study()} --workers 1"
    )
    assert subprocess.run(["unshare", "-n", "sh", "-c", trace], env=plain, capture_output=True).returncode == 0
    addresses = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', Path("trace").read_text()))
    assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


@pytest.mark.parametrize(
    ("number", "trials"),
    subset([(signal.SIGINT, 1), (signal.SIGTERM, 12), (signal.SIGKILL, 12), (signal.SIGINT, 12)], 2),
)
def test_a_signal_ends_the_run_within_seconds_and_resume_finishes_it(number, trials, tmp_path):
    spec = study(0.8 if trials > 1 else 2.5, trials)
    run = started("run", spec, "-o", "out")
    wait_until(lambda: finished_trials("out") if trials > 1 else Path("seen.json").exists())
    assert "another process is writing" in process("resume", "out").stderr or trials == 1
    kept = finished_trials("out")
    run.send_signal(number)
    assert run.wait(15) == (-9 if number == signal.SIGKILL else 130)
    assert number == signal.SIGKILL or "stopline resume out" in run.stderr.read()
    wait_until(lambda: not marked_processes(str(tmp_path)), 10)
    assert not Path(json.loads(Path("seen.json").read_text())["folder"]).exists()
    assert kept <= finished_trials("out") < trials
    assert_same_bits(stopline.resume("out", "inline"), stopline.run(spec, "whole", "inline"))


def test_two_local_runs_disturb_neither_each_other_nor_the_users_own_ray():
    users = (
        "from cluster import connection\nwith connection.connected(None, 1):\n    import ray\n    "
        "print(flush=True)\n    input()\n    print(ray.get(ray.remote(lambda: "
        "42).remote()), len(ray._private.state.jobs()))"
    )
    own = subprocess.Popen(
        [sys.executable, "-c", users], cwd="/", stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    try:
        own.stdout.readline()
        runs = [started("run", study(0.1), "--workers", "1") for _ in range(2)]
        assert [run.wait(180) for run in runs] == [0, 0]
    finally:
        answer = own.communicate("\n", timeout=60)[0]
    assert answer.split() == ["42", "1"]
    assert_same_bits(*map(stopline.load, Path("outputs").iterdir()))
