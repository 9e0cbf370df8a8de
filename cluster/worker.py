"""The worker's side of a Ray task. Work arrives pickled, so that arrays are writable, as they are inline."""

import functools
import os
import pickle
import queue
import sys
import time
from collections.abc import Iterator
from typing import Any

import ray

from cluster.engine import EscapeError, one_thread
from cluster.notices import forward_notices
from cluster.shift import Letter, Shift

Packed = tuple[Any, tuple[Any, ...]]  # a pickle, and references to the buffers that it leaves out

CPUS = "STOPLINE_CPUS"
"""The variable that holds a worker's CPUs. Ray keeps workers with different variables apart."""

_notices: "queue.SimpleQueue[str]" = queue.SimpleQueue()


@functools.cache
def _prepare() -> None:
    """Libraries get one thread, for as long as the worker lasts. numba, which only users run on several, gets all
    of the task's CPUs."""
    cpus = os.environ.setdefault(CPUS, "1")
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    one_thread()
    if numba := sys.modules.get("numba"):  # from another's task; it objects if its variable changes now
        numba.set_num_threads(min(int(cpus), numba.config.NUMBA_NUM_THREADS))
    else:
        os.environ["NUMBA_NUM_THREADS"] = cpus
    forward_notices(_notices.put)


@functools.lru_cache(maxsize=16)
def _fetched(reference: Any) -> bytearray:
    return bytearray(ray.get(reference))


def _unpacked(packed: Packed) -> Any:
    data, large = packed
    return pickle.loads(data if isinstance(data, bytes) else _fetched(data), buffers=map(_fetched, large))


_function = functools.lru_cache(maxsize=4)(_unpacked)


def _collect() -> list[Letter]:
    return [("notice", _notices.get()) for _ in range(_notices.qsize())]


def run_batch(function: Packed, items: Packed) -> bytes:
    """(results, the error that ended them if any, seconds, notices)"""
    _prepare()
    call, arguments = _function(function), _unpacked(items)
    results, failure, started = [], None, time.perf_counter()
    try:
        for item in arguments:
            results.append(call(item))
    except Exception as error:  # sent as it is, so that a trial's error reads the same on every engine
        failure = error
    except BaseException as error:
        failure = EscapeError.of(error)
    return pickle.dumps((results, failure, time.perf_counter() - started, _collect()))


def run_jobs(function: Packed, items: Packed, seconds: float, timeout: float | None) -> Iterator[bytes]:
    """Lists of letters while the jobs run: "started", "notice", and those of a `Shift`."""
    _prepare()
    shift = Shift(_function(function), _unpacked(items), seconds, timeout)
    yield pickle.dumps([("started", None)])
    for letters in shift.letters():
        if letters := _collect() + letters:
            yield pickle.dumps(letters)
