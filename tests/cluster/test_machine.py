"""Limits from control groups and SLURM, and what stands in for /proc where there is none."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from cluster import janitor, machine
from runner import limits
from runner.errors import Fault

MB = 1 << 20
NO_LIMIT = "9223372036854771712"
JOB = "slurm/uid_7/job_41"

# For each: /proc/self/cgroup, the mounts as (root, folder, kind, options), and the control files.
LAYOUTS = {
    "v2 container": (
        "0::/",
        [("/", "top", "cgroup2", "rw")],
        {"top/cpu.max": "250000 100000", "top/memory.max": 900 * MB},
    ),
    "v2 nested": (
        f"0::/{JOB}/step_0",
        [("/", "top", "cgroup2", "rw")],
        {
            f"top/{JOB}/step_0/cpu.max": "max 100000",
            f"top/{JOB}/step_0/memory.max": "max",
            f"top/{JOB}/cpu.max": "800000 100000",
            f"top/{JOB}/memory.max": 900 * MB,
            "top/slurm/cpu.max": "150000 50000",
            "top/slurm/uid_8/memory.max": MB,
        },
    ),
    "v1 container": (
        "4:memory:/docker/ab\n2:cpu,cpuacct:/docker/ab",
        [("/docker/ab", "cpu", "cgroup", "rw,cpu,cpuacct"), ("/docker/ab", "memory", "cgroup", "rw,memory")],
        {"cpu/cpu.cfs_quota_us": 300000, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": 900 * MB},
    ),
    "v1 nested, beside v2": (
        f"4:memory:/{JOB}/step_0\n3:cpuset:/other\n2:cpu:/{JOB}\n0::/",
        [("/", "cpu", "cgroup", "rw,cpu"), ("/", "memory", "cgroup", "rw,memory"), ("/", "unified", "cgroup2", "rw")],
        {
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            f"cpu/{JOB}/cpu.cfs_quota_us": 300000,
            f"cpu/{JOB}/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": NO_LIMIT,
            f"memory/{JOB}/memory.limit_in_bytes": 900 * MB,
            f"memory/{JOB}/step_0/memory.limit_in_bytes": NO_LIMIT,
        },
    ),
}


@pytest.fixture(autouse=True)
def _sixty_four_cores_and_no_proc(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "_PROC", tmp_path / "proc")
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_of_our_control_group_and_those_above_it_holds(layout):
    groups, mounts, files = LAYOUTS[layout]
    lines = [f"3 2 0:9 {root} {Path(at).absolute()} rw shared:1 - {kind} x {how}" for root, at, kind, how in mounts]
    for name, content in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": "\n".join(lines)}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{content}\n")
    assert (machine.usable_cores(), machine.memory()) == (3, 900 * MB)
    assert machine.ray_memory() == {"_memory": 630 * MB, "object_store_memory": 270 * MB}
    with pytest.raises(Fault):
        limits.check_memory(500 * MB, "paths", "the paths")


@pytest.mark.parametrize(("variable", "value"), [("SLURM_MEM_PER_NODE", "900"), ("SLURM_MEM_PER_CPU", "300")])
def test_a_slurm_allocation_holds_where_nothing_enforces_it(variable, value, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    monkeypatch.setenv(variable, value)
    assert (machine.usable_cores(), machine.memory()) == (3, 900 * MB)


@pytest.mark.parametrize("has_sysconf", [True, False])
def test_without_proc_the_whole_machine_is_ours(has_sysconf, monkeypatch):
    installed = psutil.virtual_memory().total
    if not has_sysconf:
        monkeypatch.delattr(os, "sysconf")
    assert (machine.usable_cores(), machine.memory(), machine.ray_memory()) == (64, installed, {})


@pytest.mark.parametrize(("system", "name"), [("darwin", "Apple M3"), ("win32", "AMD64 Family 25")])
def test_the_processor_is_named_without_proc(system, name, monkeypatch):
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(subprocess, "check_output", lambda *_, **__: "Apple M3\n")
    monkeypatch.setattr(platform, "processor", lambda: "AMD64 Family 25")
    assert machine.processor() == name


@pytest.mark.parametrize("proc", ["/proc", "absent"])
def test_the_janitor_ends_the_processes_of_its_own_ray_and_no_others(proc, monkeypatch, tmp_path):
    monkeypatch.setattr(janitor, "_PROC", proc)
    folder = tmp_path / "ray"
    folder.mkdir()

    def reader(of):
        return subprocess.Popen(["cat"], stdin=subprocess.PIPE, env=os.environ | janitor.mark(of))

    with reader(str(folder)) as ours, reader(f"{folder}2") as anothers:
        janitor.clear(str(folder))
        assert ours.wait(5) != 0 and anothers.poll() is None and not folder.exists()
