"""What this process may use of its machine, within its container, its control groups and its SLURM job."""

import contextlib
import math
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROC = Path("/proc")
_MEGABYTE = 1 << 20  # SLURM's unit
_STORE_SHARE = 0.3  # what Ray gives its object store by default
_LARGEST_STORE = 2 << 30  # ample for our messages; Ray refuses a large store on a small /dev/shm


def usable_cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [quota, period]:
                counts.append(math.ceil(quota / period))
    return min([*counts, _granted("SLURM_CPUS_ON_NODE") or counts[0]])


def memory() -> int:
    """Bytes."""
    return memory_limit() or _installed_memory()


def memory_limit() -> int | None:
    """Bytes, if this process may use less than the machine has."""
    per_cpu = _granted("SLURM_MEM_PER_CPU") * _granted("SLURM_CPUS_ON_NODE")
    limits = [_MEGABYTE * (_granted("SLURM_MEM_PER_NODE") or per_cpu)]
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min((limit for limit in limits if 0 < limit < _installed_memory()), default=None)


def ray_memory() -> dict[str, int]:
    """A limit as options of `ray.init`. Ray itself sees only one at the top of the cgroup tree, and not SLURM's."""
    if (limit := memory_limit()) is None:
        return {}
    store = min(int(_STORE_SHARE * limit), _LARGEST_STORE)
    return {"_memory": limit - store, "object_store_memory": store}


def processor() -> str:
    with contextlib.suppress(OSError, StopIteration):
        lines = (_PROC / "cpuinfo").read_text().splitlines()
        return next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    if sys.platform == "darwin":  # where `platform` says no more than "arm"
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            return subprocess.check_output(["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
    return platform.processor() or platform.machine()


def _installed_memory() -> int:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    import psutil  # not installed on Linux

    return int(psutil.virtual_memory().total)


def _granted(variable: str) -> int:
    """Zero outside a job. SLURM says what a job was given even where nothing enforces it."""
    value = os.environ.get(variable, "")
    return int(value) if value.isdigit() else 0


def _numbers(file: Path) -> list[int]:
    """Those in a control file. "No limit" is spelt `max` or `-1`, and is left out."""
    return [int(word) for line in _lines(file) for word in line.split() if word.isdigit()]


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our control group and of each above it, in cgroup v1 and v2: the limits of all of them hold."""
    ours = {}
    for line in _lines(_PROC / "self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            ours["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(_PROC / "self/mountinfo"):
        mount, _, system = line.partition(" - ")
        kind, *_, options = system.split()
        if kind not in ours or (kind == "cgroup" and controller not in options.split(",")):
            continue
        root, place = mount.split()[3:5]  # a container sees its own group at the top of the mount
        below = ours[kind].relative_to(root) if ours[kind].is_relative_to(root) else PurePosixPath()
        yield from (Path(place, group) for group in (below, *below.parents))
