"""The batch scripts: against stubs, and under a real SLURM on hosts that are network namespaces."""

import json
import os
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import stopline
from cluster import connection
from cluster.engine import ClusterError
from tests.cluster.hosts import HEAD, NUMBERS, Hosts, can_make_namespaces
from tests.support import ROOT, assert_same_bits, fixed, write_spec

SCRIPTS = {
    "local": ROOT / "cluster/configs/slurm-one-node.sh",
    "slurm": ROOT / "cluster/configs/slurm-many-nodes.sh",
}

STUB = """#!/bin/bash
trap 'sleep 0.05; echo saved >> calls; exit $STATUS' TERM
printf '%s|' "$@" >> calls
echo >> calls
touch running
while [ "$STAYS" ]; do sleep 0.01; done
exit $STATUS
"""


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


@pytest.mark.parametrize("address", SCRIPTS)
@pytest.mark.parametrize(
    ("sent", "status", "restarts", "afterwards"),
    [
        (None, 0, 0, []),
        (None, 2, 0, []),
        (signal.SIGUSR1, 130, 3, ["saved", "requeue 41"]),
        (signal.SIGUSR1, 0, 0, ["saved"]),
        (signal.SIGUSR1, 130, 20, ["saved"]),
        (signal.SIGTERM, 130, 0, ["saved"]),
    ],
)
def test_a_script_requeues_only_a_run_that_its_time_limit_cut_short(address, sent, status, restarts, afterwards):
    for name, text in {"stopline": STUB, "scontrol": '#!/bin/sh\necho "$@" >> calls'}.items():
        Path(name).write_text(text)
        Path(name).chmod(0o755)
    variables = {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "STATUS": str(status), "STAYS": "yes" if sent else ""}
    variables |= {"SLURM_JOB_ID": "41", "SLURM_RESTART_COUNT": str(restarts)}
    job = subprocess.Popen([SCRIPTS[address], "my study.toml", "out", "--quiet"], env=variables, start_new_session=True)
    wait_until(Path("running").exists)
    if sent == signal.SIGUSR1:  # `--signal=B:` reaches the script alone, and `scancel` all of its processes
        job.send_signal(sent)
    elif sent:
        os.killpg(job.pid, sent)
    assert job.wait(20) == status
    command = f"run|my study.toml|--output|out|--continue|--address|{address}|--quiet|"
    assert Path("calls").read_text().splitlines() == [command, *afterwards]


def test_the_address_slurm_is_refused_outside_a_job_and_without_tokens(monkeypatch):
    monkeypatch.setattr(connection, "is_running", lambda: False)
    monkeypatch.setattr(connection, "_has_tokens", lambda: False)
    monkeypatch.delenv("SLURM_JOB_NUM_NODES", raising=False)
    with pytest.raises(ClusterError, match="does not run in one"), connection.connected("slurm", None):
        pass
    monkeypatch.setenv("SLURM_JOB_NUM_NODES", "2")
    monkeypatch.setenv("SLURMD_NODENAME", "head")
    with pytest.raises(ClusterError, match="no tokens"), connection.connected("slurm", None):
        pass


NODES = ("head", "first")
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}({head})
SlurmUser=root
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
PartitionName=all Nodes=ALL Default=YES
"""

WITNESS = """
import json, os, pathlib, time
def f(x, rng, replications, folder):
    import ray
    if ray.is_initialized():
        here = next(n for n in ray.nodes() if n["NodeID"] == ray.get_runtime_context().get_node_id())
        sizes = here["Resources"]
        seen = {"address": here["NodeManagerAddress"], "home": os.environ["HOME"], "cpus": sizes["CPU"]}
        seen |= {"memory": sizes["memory"] + sizes["object_store_memory"], "folder": os.environ["STOPLINE_RAY_FOLDER"]}
        seen |= {"token": os.environ["RAY_AUTH_TOKEN"], "restart": os.environ.get("SLURM_RESTART_COUNT", "0")}
        with open(pathlib.Path(folder, "seen"), "a") as file:
            file.write(json.dumps(seen) + "\\n")
        time.sleep(0.1 if seen["restart"] != "0" else 1.5)
    return x[0] + rng.random(replications)
"""


@pytest.fixture
def hosts(tmp_path):
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))) or not can_make_namespaces():
        pytest.skip("needs SLURM (slurmctld, slurmd, slurm-client, munge) and network namespaces")
    hosts = Hosts()
    try:
        hosts.connect()
        start_slurm(hosts, shared=[ROOT, sys.prefix, tmp_path, hosts.folder])
        yield hosts
    finally:
        hosts.close()


def own_tmp(shared):
    """Shell commands that give a node a /tmp of its own, but for the shared folders that lie in it."""
    names = {path.parts[2] for path in map(Path, shared) if path.is_relative_to("/tmp")}
    binds = [shlex.join(["mount", "--mkdir", "--rbind", f"/mnt/{name}", f"/tmp/{name}"]) for name in names]
    return " && ".join(["mount --rbind /tmp /mnt", "mount -t tmpfs none /tmp", *binds])


def start_slurm(hosts, shared):
    folder, configuration = hosts.folder, hosts.folder / "slurm.conf"
    # The scripts must do without the switches that other tests set.
    (folder / "home" / "ray_bootstrap_config.yaml").unlink()
    hosts.environment = {name: value for name, value in hosts.environment.items() if not name.startswith("RAY_")}
    hosts.environment["SLURM_CONF"] = str(configuration)
    nodes = [f"NodeName={node} NodeAddr=10.77.0.{NUMBERS[node]} CPUs=2 RealMemory=8000\n" for node in NODES]
    host = os.uname().nodename.partition(".")[0]
    configuration.write_text(CONFIGURATION.format(host=host, head=HEAD, folder=folder) + "".join(nodes))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # unused, but `slurmd` loads one
    (folder / "key").write_bytes(secrets.token_bytes(64))
    files = [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "seed")]
    hosts.start("head", "munged", "--foreground", "--force", f"--socket={folder}/munge", *files)
    wait_until((folder / "munge").exists, 30)
    hosts.nodes = [hosts.start(node, "sh", "-c", f"{own_tmp(shared)} && exec slurmd -D -N {node}") for node in NODES]
    daemons = [hosts.start("head", "slurmctld", "-D"), *hosts.nodes]

    def are_idle():
        for daemon in daemons:
            assert daemon.poll() is None, daemon.log.read_text()
        return hosts.run("head", "sinfo", "--noheader", "--format=%D %t").split() == [str(len(NODES)), "idle"]

    wait_until(are_idle, 60)


@pytest.mark.full
@pytest.mark.parametrize(("address", "places"), [("local", {"127.0.0.1"}), ("slurm", {HEAD, "10.77.0.3"})])
def test_a_requeued_job_ends_with_the_bits_of_an_unbroken_run(hosts, address, places, tmp_path):
    Path("model.py").write_text(WITNESS)
    problem = {"kind": "python", "function": "model.py:f", "parameters": {"folder": str(tmp_path)}}
    spec = write_spec(
        {"problem": problem, "methods": [fixed([1])], "macroreplications": 40, "evaluation": {"paths": 2}}
    )
    size = [f"--nodes={len(places)}", "--cpus-per-task=1", "--mem-per-cpu=3000", "--output=log"]
    job = hosts.run("head", "sbatch", "--parsable", *size, SCRIPTS[address], spec, "out").split()[-1]

    def described():
        time.sleep(0.5)
        text = hosts.run("head", "scontrol", "show", "job", job)
        assert "JobState=FAILED" not in text, Path("log").read_text()
        return text

    wait_until(lambda: described() and list(Path("out").glob("trials/*.parquet")) and len(stopline.load("out").trials))
    hosts.run("head", "scancel", "--batch", "--signal=USR1", job)  # what `--signal` sends before the limit
    wait_until(lambda: {"JobState=PENDING", "Restarts=1"} <= set(described().split()))
    kept = stopline.load("out").trials
    assert 0 < len(kept) < 40
    # SLURM would hold it for two minutes. A node refuses a job in the second in which it revoked the last start.
    hosts.run("head", "scontrol", "update", f"JobId={job}", "StartTime=now+3")
    wait_until(lambda: "JobState=COMPLETED" in described())

    finished = stopline.load("out")
    assert_same_bits(finished, stopline.run(spec, "whole", "inline"))
    assert set(kept["seconds"]) <= set(finished.trials["seconds"])  # they did not run again
    seen = [json.loads(line) for line in Path("seen").read_text().splitlines()]
    assert {call["address"] for call in seen} == places
    given = {(call["cpus"], round(call["memory"] / 2**20), call["home"]) for call in seen}
    assert given == {(1, 3000, hosts.environment["HOME"])}
    assert len({call["token"] for call in seen}) == len({call["folder"] for call in seen}) == 2
    assert not any(call["token"] in Path("log").read_text() for call in seen)
    for node in hosts.nodes:
        left = {path.name for path in Path(f"/proc/{node.pid}/root/tmp").iterdir()}
        assert hosts.folder.name in left and not left & {Path(call["folder"]).name for call in seen}
