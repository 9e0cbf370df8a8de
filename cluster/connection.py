"""Getting onto Ray: the one that the caller started, a cluster at an address, or a private local one."""

import contextlib
import logging
import os
import secrets
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import urlsplit

from cluster.engine import ClusterError

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_GRAFANA_HOST": "DISABLED",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would ship the current folder
    "RAY_DEDUP_LOGS": "0",
}
"""Settings that keep Ray from reaching out on its own."""

_LOOPBACK = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # at 0, Ray stays on loopback on every system


def usable_cores() -> int:
    """Cores that this process may use, within its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, -(-quota // period))
    return cores


def is_running() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def check_reachable(address: str, default_port: int = 6379) -> None:
    """Ray itself waits for minutes on a dead address."""
    if address in ("auto", "local"):
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        socket.create_connection((parts.hostname, parts.port or default_port), timeout=5).close()
    except (OSError, ValueError) as error:
        shown = address.rpartition("@")[2]
        raise ClusterError(f"Cannot reach a Ray cluster at {shown}: {error}. Is its head running?") from None


def check_memory(needed: int) -> None:
    import ray

    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    if needed and nodes and all(node.get("memory", 0) < needed for node in nodes):
        logging.getLogger("stopline").warning(f"Waiting for a node with {needed / 2**30:.1f} GB of memory.")


@contextlib.contextmanager
def connected(address: str | None, workers: int | None) -> Iterator[str | None]:
    """Yields the user's home if the workers were started with another."""
    if is_running():
        yield None
    elif address in (None, "local"):
        with _private(workers or usable_cores()):
            yield os.environ.get("HOME") or str(Path.home())
    else:
        with _joined(str(address)):
            yield None


@contextlib.contextmanager
def environment(settings: Mapping[str, str | None]) -> Iterator[None]:
    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in settings}
    apply(settings)
    try:
        yield
    finally:
        apply(before)


@contextlib.contextmanager
def _session(**options: object) -> Iterator[None]:
    import ray

    main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)} if main else {}
    hook = sys.excepthook
    try:
        ray.init(logging_level=logging.ERROR, **options)
        for number, handler in handlers.items():  # Ray replaces them
            signal.signal(number, handler)
        yield
    finally:
        ray.shutdown(wait_for_processes=True)
        sys.excepthook = hook


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    check_reachable(address)
    with environment(QUIET), contextlib.ExitStack() as stack:
        try:
            stack.enter_context(_session(address=address))
        except Exception as error:
            reason = str(error).strip().split("\n\n")[0] or type(error).__name__
            raise ClusterError(f"Cannot join the Ray cluster at {address}: {reason}") from None
        yield


@contextlib.contextmanager
def _private(workers: int) -> Iterator[None]:
    """A Ray of our own: on loopback, under a token of its own, in a folder that goes when it ends."""
    with contextlib.ExitStack() as stack:
        # The folder holds Unix sockets, whose paths are limited in length.
        short = len(tempfile.gettempdir()) < 20 or not os.access("/tmp", os.W_OK)
        folder = tempfile.mkdtemp(prefix="stopline-", dir=None if short else "/tmp")
        janitor = [sys.executable, "-I", "-S", str(Path(__file__).with_name("janitor.py")), folder]
        stack.enter_context(subprocess.Popen(janitor, stdin=subprocess.PIPE, start_new_session=True))
        # Without this file in its home, a head asks the clouds' metadata addresses who it is.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
        stack.enter_context(environment(QUIET))
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

        stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER)
        ray_constants.ENABLE_RAY_CLUSTER = False  # read from the environment when Ray was imported
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.enter_context(environment({_LOOPBACK: "0", "RAY_AUTH_TOKEN": secrets.token_hex(32)}))
        AuthenticationTokenLoader.instance().reset_cache()
        inherited = {"HOME": folder, "PYTHONUSERBASE": site.getuserbase(), "OPENBLAS_NUM_THREADS": "1"}
        with environment(inherited):
            try:
                stack.enter_context(
                    _session(
                        address="local",
                        num_cpus=workers,
                        num_gpus=0,
                        include_dashboard=False,
                        _temp_dir=folder,
                    )
                )
            except Exception as error:
                raise ClusterError(f"A local Ray did not start: {error}. `--engine inline` needs none.") from error
        yield
