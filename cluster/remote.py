"""The two Ray functions through which all work goes."""

import hashlib
import pickle
import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import ray

from cluster.engine import ClusterError, Needs
from cluster.worker import CPUS, Packed

_SHARED_BYTES = 500_000  # anything larger goes into the object store once, not into every task
_SHARED_OBJECTS = 16  # that are remembered


def task_seconds(workers: int) -> float:
    """How long a task of small jobs should be. A task costs the driver a millisecond or two, so it grows with the
    number of workers, as far as is cheap to lose with a node."""
    return min(max(0.004 * workers, 0.4), 4.0)


@dataclass(frozen=True)
class Remote:
    batch: Any
    jobs: Any
    needs: Needs
    _stored: OrderedDict[bytes, Any] = field(default_factory=OrderedDict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def packed(self, value: Any) -> Packed:
        """A value as a task's argument: its pickle, with references in place of its large parts."""
        large: list[Any] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= _SHARED_BYTES:
                large.append(self._reference(buffer.raw()))
            return buffer.raw().nbytes < _SHARED_BYTES

        data = pickle.dumps(value, 5, buffer_callback=is_small)
        return data if len(data) < _SHARED_BYTES else self._reference(memoryview(data)), tuple(large)

    def _reference(self, content: memoryview) -> Any:
        whole = content.obj if isinstance(content.obj, bytes) and len(content.obj) == content.nbytes else None
        digest = whole or hashlib.sha256(content).digest()  # bytes are their own key, and remember their hash
        with self._lock:
            self._stored[digest] = self._stored.pop(digest, None) or ray.put(whole or bytes(content))
            if len(self._stored) > _SHARED_OBJECTS:
                self._stored.popitem(last=False)
            return self._stored[digest]

    @classmethod
    def define(cls, home: str | None, needs: Needs) -> "Remote":
        """`home` is the user's own, which the workers of a private Ray get back.

        The functions are closures so that Ray sends their code. By name they could not be found: Ray puts
        the driver's folder first on a worker's path, and it may hold the user's own `cluster.py`.
        """

        def worker() -> Any:
            import importlib
            import os
            import sys

            if "cluster.worker" not in sys.modules:
                if home:
                    os.environ["USERPROFILE" if sys.platform == "win32" else "HOME"] = home
                whole = sys.path[:]
                ours = [folder for folder in whole if os.path.isdir(os.path.join(folder, "stopline", "commands"))]
                sys.path[:] = ours + whole
                try:
                    for package in ("tasks", "runner", "cluster.worker"):
                        importlib.import_module(package)
                finally:
                    sys.path[:] = whole
            return sys.modules["cluster.worker"]

        def stopline_batch(function: Any, items: Any) -> bytes:
            return worker().run_batch(function, items)

        def stopline_jobs(function: Any, items: Any, seconds: float, timeout: float | None) -> Iterator[bytes]:
            yield from worker().run_jobs(function, items, seconds, timeout)

        # We retry, not Ray: it would start a job from nothing, and count attempts that made progress.
        options: dict[str, Any] = {"num_cpus": needs.cpus, "max_retries": 0}
        if needs.memory:
            options["memory"] = needs.memory
        if needs.gpus:
            options["num_gpus"] = needs.gpus
        if needs.cpus > 1:
            options["runtime_env"] = {"env_vars": {CPUS: str(needs.cpus)}}
        return cls(ray.remote(**options)(stopline_batch), ray.remote(**options)(stopline_jobs), needs)


def check_is_loss(error: Exception) -> None:
    """Raise unless this error of Ray's means that a worker or node was lost, which a retry may mend."""
    if isinstance(error, ray.exceptions.RayTaskError):
        raise ClusterError(f"The workers cannot run Stopline's tasks: {error.cause!r}") from error
    if isinstance(error, ray.exceptions.RuntimeEnvSetupError):
        raise ClusterError(f"The workers could not be set up: {error}") from error


def describe_loss(error: BaseException, attempts: int) -> str:
    cause = "ran out of memory" if isinstance(error, ray.exceptions.OutOfMemoryError) else "died"
    when = f"on each of {attempts} attempts that made no progress" if attempts > 1 else "and no retry is allowed"
    return f"WorkerDied: the worker {cause} {when} ({type(error).__name__})"
