"""The two Ray functions through which all work goes."""

import logging
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import ray

from cluster.worker import LOGGER

RETRIES = 3
"""How often a task runs again after its worker or node died."""

_SHARED_BYTES = 100_000  # a larger function goes into the object store once, not into every task


@dataclass(frozen=True)
class Remote:
    batch: Any
    jobs: Any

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
                    os.environ["HOME"] = home
                whole = sys.path[:]
                ours = [
                    folder for folder in whole if os.path.isdir(os.path.join(folder, "stopline", "commands"))
                ]
                sys.path[:] = ours + whole
                try:
                    for package in ("tasks", "runner", "cluster.worker"):
                        importlib.import_module(package)
                finally:
                    sys.path[:] = whole
            return sys.modules["cluster.worker"]

        def stopline_batch(function: bytes, items: bytes) -> bytes:
            return worker().run_batch(function, items)

        def stopline_jobs(function: bytes, items: bytes) -> Iterator[bytes]:
            yield from worker().run_jobs(function, items)

        return cls(
            ray.remote(num_cpus=1, max_retries=RETRIES)(stopline_batch),
            ray.remote(num_cpus=1, max_retries=0)(stopline_jobs),
        )


def shared(function: Any) -> Any:
    """A function as a task's argument."""
    data = pickle.dumps(function)
    return ray.put(data) if len(data) > _SHARED_BYTES else data


def relay(notice: str) -> None:
    logging.getLogger(LOGGER).info(notice)


def describe_loss(error: BaseException) -> str:
    cause = "ran out of memory" if isinstance(error, ray.exceptions.OutOfMemoryError) else "died"
    return f"WorkerDied: the worker {cause} on each of {RETRIES + 1} attempts ({type(error).__name__})"
