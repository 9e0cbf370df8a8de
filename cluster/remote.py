"""The two Ray functions through which all work goes."""

import hashlib
import logging
import pickle
import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import ray

from cluster.worker import LOGGER, Packed

RETRIES = 3
"""How often a task runs again after its worker or node died."""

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
    def define(cls, home: str | None) -> "Remote":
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

        def stopline_jobs(function: Any, items: Any, seconds: float) -> Iterator[bytes]:
            yield from worker().run_jobs(function, items, seconds)

        return cls(
            ray.remote(num_cpus=1, max_retries=RETRIES)(stopline_batch),
            ray.remote(num_cpus=1, max_retries=0)(stopline_jobs),
        )


def relay(notice: str) -> None:
    logging.getLogger(LOGGER).info(notice)


def describe_loss(error: BaseException) -> str:
    cause = "ran out of memory" if isinstance(error, ray.exceptions.OutOfMemoryError) else "died"
    return f"WorkerDied: the worker {cause} on each of {RETRIES + 1} attempts ({type(error).__name__})"
