"""On a head and worker nodes of real Ray processes, with moto's S3 on the head's loopback."""

import os
import random
import re
import time
from pathlib import Path

import pandas as pd
import pytest

import stopline
from tests.cluster.hosts import DASHBOARD, GCS, HEAD, S3, Hosts, can_make_namespaces
from tests.cluster.test_local_ray import finished_trials, wait_until
from tests.support import DATASETS, assert_same_bits, sized, write_spec

pytestmark = [
    pytest.mark.xdist_group("cluster"),
    pytest.mark.skipif(
        not can_make_namespaces(),
        reason="network namespaces cannot be made here; that needs root and iproute2",
    ),
]

CONTINUE = ("--continue", "--wait")
MODEL = """
import os, pathlib, time
from shapes import bowl
def f(x, rng, replications, seen):
    if os.path.isdir(seen):
        pathlib.Path(seen, f"{os.readlink('/proc/self/ns/net')} {os.getpid()}").touch()
        time.sleep(0.25 if os.path.exists(seen + ".slow") else 0.002)
    return bowl(x) + x[0] * rng.standard_normal(replications)
"""
COPY = """
import sys, pyarrow.fs, pandas
store = pyarrow.fs.S3FileSystem(endpoint_override=sys.argv[1], allow_bucket_creation=True)
store.create_dir("bucket")
if len(sys.argv) > 2 and store.get_file_info(sys.argv[2] + "/trials/part-00000.parquet").is_file:
    pandas.read_parquet(sys.argv[2] + "/trials", filesystem=store)
    pyarrow.fs.copy_files(sys.argv[2], sys.argv[3], source_filesystem=store)
"""


@pytest.fixture(scope="module")
def hosts():
    hosts = Hosts()
    try:
        hosts.connect()
        store = hosts.start("head", "moto_server", "-H", "127.0.0.1", "-p", "5555")
        for host in ("head", "first", "second"):
            hosts.start_ray(host)
        wait_until(lambda: "Running on" in store.log.read_text())
        hosts.run("head", "python", "-c", COPY, S3)
        yield hosts
    finally:
        hosts.close()


class Study:
    """A user's function in two files, and its results inline. While `slow`, the study does not end."""

    def __init__(self, trials, slow=False):
        Path("code").mkdir()
        Path("code/model.py").write_text(MODEL)
        Path("code/shapes.py").write_text("def bowl(x): return (x[0] - 0.3) ** 2")
        problem = {
            "kind": "python",
            "function": f"{Path('code/model.py').absolute()}:f",
            "bounds": [[0, 1]],
            "parameters": {"seen": os.path.abspath("seen")},
        }
        method = {
            "kind": "cross-entropy",
            "candidates": 2,
            "max_iterations": 1 if trials > 1 else 150,
            "paths": 1,
        }
        self.spec = write_spec(
            {"problem": problem, "methods": [method], "macroreplications": trials, "evaluation": {"paths": 2}}
        )
        self.inline = stopline.run(self.spec, "inline", "inline")
        Path("seen").mkdir()
        if slow:
            Path("seen.slow").touch()

    def hurry(self):
        Path("seen.slow").unlink()

    def nodes(self):
        return {name.split()[0] for name in os.listdir("seen")}

    def assert_stored_in(self, folder):
        assert_same_bits(self.inline, stopline.load(folder))


def job_in(output):
    return re.search(r"(?m)^spec-\w{8}$", output)[0]


def test_a_study_submitted_from_outside_runs_on_both_nodes_and_comes_home(hosts):
    study = Study(60, slow=True)
    job = job_in(hosts.run("laptop", "stopline", "submit", study.spec, "--address", DASHBOARD))
    Path("code").rename("gone")  # the cluster has its own copy
    wait_until(lambda: len(study.nodes()) == 2)
    assert "running" in hosts.run("laptop", "stopline", "status", job)
    study.hurry()
    log = hosts.run("laptop", "stopline", "logs", job, "--follow")
    assert "60/60 trials" in log and "succeeded" in hosts.run("laptop", "stopline", "status", job)
    log += hosts.run("laptop", "stopline", "fetch", job, "-o", "home")
    study.assert_stored_in("home")
    everything = log + "".join(file.read_text("latin-1") for file in Path("home").rglob("*") if file.is_file())
    assert not any(
        secret in everything
        for secret in (hosts.token, os.environ["AWS_SECRET_ACCESS_KEY"], os.environ["AWS_ACCESS_KEY_ID"])
    )


@pytest.mark.full
def test_a_stopped_job_keeps_its_trials_and_is_finished_at_home(hosts):
    study = Study(100, slow=True)
    job = job_in(hosts.run("laptop", "stopline", "submit", study.spec, "--address", DASHBOARD))
    wait_until(lambda: study.nodes())
    time.sleep(3)
    assert "stopped" in hosts.run("laptop", "stopline", "stop", job)
    hosts.run("laptop", "stopline", "fetch", job, "-o", "home")
    assert 0 < finished_trials("home") < 100
    study.hurry()
    stopline.resume("home", "inline")
    study.assert_stored_in("home")


@pytest.mark.full
def test_a_job_writes_to_s3_and_brings_stopline_where_the_versions_differ(hosts):
    study = Study(4)
    other = "import runner.version; runner.version.__version__ = '9.9'; from stopline.commands import main; main()"
    submit = [
        "python",
        "-c",
        other,
        "submit",
        study.spec,
        "--address",
        DASHBOARD,
        "-o",
        "s3://bucket/job",
        "--wait",
    ]
    log = hosts.run("laptop", *submit)
    assert "The cluster has another Stopline" in log
    job = job_in(log)
    assert "4 of 4 trials" in hosts.run("head", "stopline", "fetch", job, "-o", "home")
    study.assert_stored_in("home")
    assert list((hosts.folder / "ray").glob("session_*/runtime_resources/working_dir_files/*/stopline/commands"))


@pytest.mark.parametrize("place", ["here", pytest.param("shared", marks=pytest.mark.full)])
@pytest.mark.full
def test_a_run_in_a_folder_is_extended_on_the_cluster_and_comes_back(hosts, place):
    study, output = Study(5), "home" if place == "here" else os.path.abspath("home")
    hosts.run("laptop", "stopline", "run", study.spec, "--set", "macroreplications=2", "--engine=inline", "-o", output)
    Path("home/notes.txt").write_text("mine")
    log = hosts.run("laptop", "stopline", "submit", study.spec, "--address", DASHBOARD, "-o", output, *CONTINUE)
    assert log.count("3 of 5 trials, into") == 1 and "goes along" not in log
    study.assert_stored_in("home")
    assert Path("home/notes.txt").read_text() == "mine"


@pytest.mark.full
def test_a_run_on_s3_is_started_and_extended_by_one_command(hosts):
    study = Study(5)
    submit = ["stopline", "submit", study.spec, "--address", DASHBOARD, "-o", "s3://bucket/grown", *CONTINUE]
    hosts.run("laptop", *submit, "--set", "macroreplications=2")
    assert "seed" in hosts.run("laptop", *submit, "--set", "seed=1", status=2)
    log = hosts.run("laptop", *submit)
    assert "3 of 5 trials, into" in log
    hosts.run("head", "stopline", "fetch", job_in(log), "-o", "home")
    study.assert_stored_in("home")


@pytest.mark.parametrize("trials", sized(80, 1))
def test_the_bits_survive_a_killed_worker_a_cut_link_a_lost_node_and_a_new_one(hosts, trials):
    study = Study(trials, slow=True)
    run = hosts.start("head", "stopline", "run", study.spec, "--address", GCS, "-o", "out")
    wait_until(lambda: len(study.nodes()) == 2)
    os.kill(int(os.listdir("seen")[0].split()[1]), 9)
    time.sleep(1)
    hosts.ip("head", "link set first down")
    time.sleep(3)
    hosts.ip("head", "link set first up")
    lost, added = ("second", "third") if trials > 1 else ("third", "second")
    hosts.kill(lost)
    hosts.start_ray(added)
    wait_until(lambda: len(study.nodes()) == 3 or run.poll() is not None, 120)
    study.hurry()
    assert run.wait(180) == 0, run.log.read_text()
    assert len(study.nodes()) == 3
    study.assert_stored_in("out")


@pytest.mark.parametrize("kills", sized(2, 20))
@pytest.mark.parametrize("storage", ["disk", "s3"])
@pytest.mark.full
def test_the_driver_can_be_killed_at_any_moment(hosts, storage, kills):
    study, moments, done = Study(12 * kills + 20, slow=True), random.Random(kills), 0
    output = "out" if storage == "disk" else f"s3://bucket/killed-{kills}"

    def readable(name):
        if storage == "s3":
            for dataset in DATASETS:
                Path(name, dataset).mkdir(parents=True)
            hosts.run("head", "python", "-c", COPY, S3, output.removeprefix("s3://"), os.path.abspath(name))
        return name if storage == "s3" else output

    for kill in range(kills):
        words = ["resume", output] if kill else ["run", study.spec, "-o", output]
        driver = hosts.start("head", "stopline", *words, "--address", GCS)
        wait_until(lambda driver=driver: "Running" in driver.log.read_text() or driver.poll() is not None)
        if kill == 1:  # so that at least one kill comes after some trials have ended
            wait_until(lambda driver=driver: re.search(r"\d+/\d+ trials", driver.log.read_text()))
        time.sleep(moments.uniform(0, 5))
        assert driver.poll() is None, driver.log.read_text()
        driver.kill()
        driver.wait()
        folder = readable(f"copy-{kill}")
        frames = {dataset: pd.read_parquet(Path(folder, dataset)) for dataset in DATASETS}
        assert frames["trials"]["trial"].is_unique and len(frames["trials"]) >= done
        done = len(frames["trials"])
    study.hurry()
    hosts.run("head", "stopline", "resume", output, "--address", GCS)
    study.assert_stored_in(readable("last"))
    assert done and "finished" in hosts.run("head", "stopline", "show", output)


@pytest.mark.parametrize(
    ("words", "environment", "status", "message"),
    [
        (["submit", "demo", "--address", f"http://{HEAD}:1"], {}, 1, "Cannot reach"),
        (["run", "demo", "--address", f"{HEAD}:1"], {}, 1, "Cannot reach"),
        (["submit", "demo", "--address", f"http://{GCS}"], {}, 1, "usual port is 8265"),
        (
            ["submit", "demo", "--address", DASHBOARD],
            {"RAY_AUTH_TOKEN": "wrong-0a1b"},
            1,
            "refused the token",
        ),
        (["run", "demo", "--address", GCS], {"RAY_AUTH_TOKEN": "wrong-0a1b"}, 1, "token"),
        (["status", "nothing", "--address", DASHBOARD], {}, 2, "has no job 'nothing'"),
        (["run", "demo", "-o", "s3://absent/run"], {}, 2, "no bucket 'absent'"),
        (
            ["run", "demo", "-o", "s3://bucket/run"],
            {"AWS_ENDPOINT_URL": "http://127.0.0.1:1"},
            2,
            "cannot reach the bucket",
        ),
    ],
)
def test_what_cannot_work_says_so_within_15_seconds(hosts, words, environment, status, message):
    started = time.monotonic()
    output = hosts.run("head", "stopline", *words, status=status, **environment)
    assert time.monotonic() - started < 15 and message in output, output
    assert not any(
        text in output for text in ("Traceback", hosts.token, "wrong-0a1b", os.environ["AWS_SECRET_ACCESS_KEY"])
    )
    assert not list(Path().glob("outputs/*"))


@pytest.mark.full
def test_a_cluster_with_no_workers_is_asked_for_some_and_they_are_used(hosts):
    for host in ("first", "second", "third"):
        hosts.kill(host)
    empty = f"import ray, time\nray.init('{GCS}')\nwhile ray.cluster_resources().get('CPU'): time.sleep(0.5)"
    hosts.run("head", "python", "-c", empty)
    study = Study(6)
    run = hosts.start("head", "stopline", "run", study.spec, "--address", GCS, "-o", "out")
    wait_until(
        lambda: re.search(r"CPU.: 1.*pending", hosts.run("head", "ray", "status", f"--address={GCS}"))
    )  # what an autoscaler reads
    hosts.start_ray("first")
    assert run.wait(120) == 0
    study.assert_stored_in("out")
