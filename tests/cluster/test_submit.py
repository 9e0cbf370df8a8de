"""`submit` and the job commands, against a stand-in for the dashboard."""

import collections
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import stopline
from cluster import job_logs, jobs
from runner.spec.reading import Source
from runner.spec.study import Study
from runner.submission import probe, sending
from tests.cluster.dashboard import CUT, DROP, Dashboard
from tests.support import ROOT, assert_same_bits, command, fixed, write_spec

MODEL = "from shapes import bowl\ndef f(x, rng, replications): return bowl(x) + rng.standard_normal(replications)"


@pytest.fixture
def cluster():
    dashboard = Dashboard()
    yield dashboard
    dashboard.close()


def spec(trials=2, function="model.py:f", **problem):
    Path("model.py").write_text(MODEL)
    if not Path("shapes.py").exists():
        Path("shapes.py").write_text("def bowl(x): return x[0] ** 2")
    problem |= {"kind": "python", "function": function, "bounds": [[0, 1]]}
    data = {"problem": problem, "methods": [fixed([0.5])], "macroreplications": trials, "evaluation": {"paths": 4}}
    return write_spec(data, "study.json")


def submit(cluster, *words, status=0):
    result = command("submit", *words, "--address", cluster.address)
    assert result.exit_code == status, result.output
    return result.output


def installed(cluster):
    return cluster.submitted[-1]["runtime_env"].get("pip", {}).get("packages", [])


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def failing(*faults):
    """Each kind of request meets these faults before it gets through."""
    seen = collections.Counter()

    def fault(method, path):
        seen[method, path] += 1
        return dict(enumerate(faults, 1)).get(seen[method, path])

    return fault


def test_stopline_goes_along_only_where_its_code_differs(cluster):
    submit(cluster, spec())
    assert "stopline/__main__.py" not in cluster.package.namelist() and not installed(cluster)
    cluster.found["code"] = "other"
    submit(cluster, spec())
    cluster.package.extractall("sent")
    assert probe.code_digest(Path("sent")) == probe.code_digest(ROOT)
    for package in probe.PACKAGES:
        before = probe.code_digest(Path("sent"))
        Path("sent", package, "__init__.py").write_text("# edited")
        assert probe.code_digest(Path("sent")) != before


def test_what_is_missing_or_too_old_is_installed(cluster):
    cluster.found["versions"] |= {"rich": None, "pydantic": "1.10.2", "numpy": "99.0", "psutil": None}
    assert "99.0 on the cluster" in submit(cluster, spec())
    assert installed(cluster) == [f"{name}=={probe.version(name)}" for name in ("pydantic", "rich")]
    cluster.found["versions"]["python"] = "3.99.0"
    submit(cluster, spec(), "--pip", "Rich==14.1")
    assert [line.partition(">=")[0] for line in installed(cluster)] == ["pydantic", "Rich==14.1"]


@pytest.mark.parametrize(("ray", "python"), [("2.20.0", "3.12.1"), ("2.61.0", "3.10.9")])
def test_a_cluster_that_is_too_old_is_refused_unless_allowed(cluster, ray, python):
    cluster.ray, cluster.found["versions"]["python"] = ray, python
    assert "Stopline needs" in submit(cluster, spec(), status=1) and not cluster.submitted
    submit(cluster, spec(), "--allow-mismatch")


def test_submitting_to_another_ray_imports_no_ray(cluster):
    cluster.ray = "2.99.0"
    code = "import sys; sys.modules['ray'] = None; from stopline.commands import main; main()"
    words = [sys.executable, "-c", code, "submit", spec(), "--address", cluster.address]
    ended = subprocess.run(words, capture_output=True, text=True)
    assert ended.returncode == 0 and "2.99.0 on the cluster" in ended.stderr, ended.stderr


def test_pip_takes_packages_wheels_and_requirements_files(cluster):
    Path("needs").mkdir()
    Path("needs/mine-1-py3-none-any.whl").write_bytes(b"wheel")
    Path("needs/more.txt").write_text("./mine-1-py3-none-any.whl\n")
    Path("needs/all.txt").write_text("# tools\n--no-index\nsimpy>=4  # queues\n-r more.txt\n")
    submit(cluster, spec(), "--pip", "tqdm", "--pip", "needs/all.txt")
    *lines, wheel = installed(cluster)
    assert lines == ["tqdm", "--no-index", "simpy>=4"]
    assert cluster.package.read(wheel.removeprefix(f"{jobs.WORKING_FOLDER}/")) == b"wheel"


def test_code_that_needs_a_package_which_only_the_cluster_has_is_sent(cluster):
    Path("shapes.py").write_text("from only_there import bowl")
    assert "--pip" in submit(cluster, spec(), status=2) and not cluster.submitted
    submit(cluster, spec(), "--pip", "only-there")
    assert {"inputs/model.py", "inputs/shapes.py"} < set(cluster.package.namelist())
    cluster.found["has_module"] = True
    submit(cluster, spec())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--pip a=b=c", "must be a package"),
        ("--pip absent.whl", "no such file"),
        ("--continue", "needs the --output"),
        ("--allow-changes", "--continue or --resume"),
        ("-o here", "with --wait a folder here"),
        ("-o . --wait", "in use"),
        ("-o . --wait --continue", "in use"),
        ("-o model.py/run --wait", "model.py/run"),
        ("-o absent --wait --resume", "no such run"),
    ],
)
def test_bad_input_is_refused_before_the_cluster_is_asked(cluster, words, message):
    assert message in submit(cluster, spec(), *words.split(), status=2) and not cluster.jobs


@pytest.mark.parametrize("importable", [True, False])
def test_files_named_by_any_path_are_found_in_the_package(cluster, monkeypatch, importable):
    monkeypatch.setenv("HOME", os.getcwd())
    data = ["data/deep/é b.csv", "data/venv/a.csv", "alone.csv", "project/near.csv"]
    for name in data:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name, "utf-8")
    Path(".gitignore").write_text("*")
    shutil.move(spec(function="~/model.py:f", files=["~/data", os.path.abspath("alone.csv"), "near.csv"]), "project")
    Path("model.py").write_text(f"{MODEL}\nimport importlib\ndef choose(name): return importlib.import_module(name)")
    Path("chosen_late.py").write_text("")
    if not importable:
        Path("shapes.py").write_text("from only_there import bowl")
    submit(cluster, "project/study.json", "--pip", "only-there")
    for name in ("model.py", *data):
        Path(name).unlink()
    cluster.package.extractall("there")
    Path("there/inputs/only_there.py").write_text("def bowl(x): return 0")
    order = json.loads(Path("there", sending.ORDER).read_text())
    arrived = Study(Source(order["spec"], Path("there", order["folder"]).absolute())).files
    assert {os.path.normpath(f"project/{name}") for name in arrived} >= {"model.py", "shapes.py", *data}
    assert Path("there/inputs/chosen_late.py").exists()


def test_a_package_above_rays_limit_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(sending, "PACKAGE_BYTES", 10_000)
    Path("large-1-py3-none-any.whl").write_bytes(os.urandom(10_000))
    assert "the largest is large-1" in submit(cluster, spec(), "--pip", "large-1-py3-none-any.whl", status=2)


@pytest.mark.parametrize(("ending", "status"), [("SUCCEEDED", 0), ("FAILED", 1), ("STOPPED", 130)])
def test_wait_brings_the_results_home_however_the_job_ends(cluster, ending, status):
    run = stopline.run(spec(), "theirs", "inline")
    cluster.results, cluster.ending = "theirs", {"status": ending}
    submit(cluster, spec(), "--wait", "-o", "home", status=status)
    assert_same_bits(run, stopline.load("home"))


def test_a_failing_gateway_costs_nothing_and_doubles_no_job(cluster):
    run = stopline.run(spec(), "theirs", "inline")
    cluster.results, cluster.fault = "theirs", failing(502, CUT)
    submit(cluster, spec(), "--wait", "-o", "home")
    assert len(cluster.submitted) == 1
    assert_same_bits(run, stopline.load("home"))
    cluster.fault = failing(DROP, 503, 504)
    assert command("fetch", cluster.submitted[0]["submission_id"], "-o", "again").exit_code == 0
    assert_same_bits(run, stopline.load("again"))


def test_a_gateway_that_stays_down_is_given_up(cluster):
    cluster.fault = lambda *_: 503
    with pytest.raises(jobs.Unreachable, match="503"):
        jobs.Dashboard(cluster.address, patience=0.2)


def test_a_continued_folder_goes_along_and_never_loses_what_it_held(cluster):
    stopline.run(spec(1), "smaller", "inline")
    for earlier, later, trials in (("smaller", "home", 2), ("home", "theirs", 4)):
        shutil.copytree(earlier, later)
        assert command("run", spec(trials), "-o", later, "--continue", "--engine", "inline").exit_code == 0
    Path("home/notes.txt").write_text("mine")
    held, words = contents("home"), [spec(4), "--wait", "--continue", "-o", "home"]

    assert "seed" in submit(cluster, *words, "--set", "seed=1", status=2) and not cluster.jobs
    cluster.results = "smaller"
    assert "1 finished trials that the job's run lacks" in submit(cluster, *words, status=2)
    cluster.results = shutil.copytree("theirs", "cut")
    os.truncate("cut/trials/part-00000.parquet", 100)
    assert "incomplete" in submit(cluster, *words, status=1)
    assert contents("home") == held

    cluster.results = "theirs"
    submit(cluster, *words)
    part = "trials/part-00000.parquet"
    assert cluster.package.read(f"{sending.EARLIER}/{part}") == held[Path("home", part)]
    assert_same_bits(stopline.load("theirs"), stopline.load("home"))
    assert Path("home/notes.txt").read_text() == "mine" and stopline.load("home").state == "finished"


@pytest.mark.parametrize("gateway", ["streams", "holds streams back", "serves only jobs"])
def test_a_followed_log_comes_once_and_whole_through_faults(cluster, monkeypatch, gateway):
    monkeypatch.setattr(job_logs, "_POLL_SECONDS", 0.02)
    monkeypatch.setattr(job_logs, "_QUIET_SECONDS", 0.05)
    cluster.jobs["job"], cluster.ending, cluster.streams = {}, {"status": "RUNNING"}, gateway == "streams"
    if gateway == "serves only jobs":
        cluster.fault = lambda _, path: 404 if "/v0/" in path else None
    lines = [f"{number} ± é 試\n" for number in range(6)]
    whole, shown = "".join(lines).encode(), ""
    following = job_logs.follow(jobs.Dashboard(cluster.address), "job")
    for count in range(1, 6):
        expected = "".join(lines[:count]) + lines[count][:2]
        cluster.log = whole[: len(expected.encode()) + 1]  # within a character
        while len(shown) < len(expected):
            shown += next(following)
        assert shown == expected
        if count == 3 and gateway == "streams":
            cluster.stream_number, cluster.fault = 1, failing(502, DROP)
    cluster.log, cluster.ending = whole, {"status": "SUCCEEDED"}
    assert shown + "".join(following) == whole.decode()


def test_a_long_log_is_not_fetched_again_and_again(cluster, monkeypatch):
    monkeypatch.setattr(job_logs, "_POLL_SECONDS", 0.02)
    cluster.jobs["job"], cluster.ending = {}, {"status": "RUNNING"}
    cluster.log = b"a line of the user's own\n" * 40_000 + b"7/10 trials\n"
    assert "running, 7/10 trials" in command("status", "job", "--address", cluster.address).output
    assert cluster.sent < len(cluster.log) / 100
    shown, deadline = "", time.monotonic() + 0.5
    for text in job_logs.follow(jobs.Dashboard(cluster.address), "job"):
        shown += text
        if time.monotonic() > deadline:
            cluster.ending = {"status": "SUCCEEDED"}
        elif len(shown) == len(cluster.log):
            cluster.log += b"more\n"
    assert shown.encode() == cluster.log and cluster.sent < 2.2 * len(cluster.log)
