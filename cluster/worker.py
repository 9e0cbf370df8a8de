"""The worker's side of a Ray task. Work arrives pickled, so that arrays are writable, as they are inline."""

import functools
import logging
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import ray

from cluster.engine import InlineMapper, one_thread

Packed = tuple[Any, tuple[Any, ...]]  # a pickle, and references to the buffers that it leaves out

LOGGER = "stopline"
_REPORT = 1.25  # of a task's intended length: how long a finished job's result may wait for company
_PATIENCE = 5  # after so many such lengths, a group of jobs hands back those that it has not started

_mailbox: "queue.SimpleQueue[tuple[str, Any]]" = queue.SimpleQueue()


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _mailbox.put(("notice", record.getMessage()))


@functools.cache
def _prepare() -> None:
    one_thread()  # takes effect at once, and lasts as long as the worker
    logger = logging.getLogger(LOGGER)
    logger.addHandler(_Forwarder())
    logger.setLevel(logging.INFO)
    logger.propagate = False


@functools.lru_cache(maxsize=16)
def _fetched(reference: Any) -> bytearray:
    return bytearray(ray.get(reference))


def _unpacked(packed: Packed) -> Any:
    data, large = packed
    return pickle.loads(data if isinstance(data, bytes) else _fetched(data), buffers=map(_fetched, large))


_function = functools.lru_cache(maxsize=4)(_unpacked)


def _collect() -> list[tuple[str, Any]]:
    return [_mailbox.get() for _ in range(_mailbox.qsize())]


def run_batch(function: Packed, items: Packed) -> bytes:
    """(results or the error raised, seconds, notices)"""
    _prepare()
    call, arguments = _function(function), _unpacked(items)
    started = time.perf_counter()
    try:
        results: Any = [call(item) for item in arguments]
    except Exception as error:  # sent as it is, so that a trial's error reads the same on every engine
        results = error
    return pickle.dumps((results, time.perf_counter() - started, _collect()))


def run_jobs(function: Packed, items: Packed, seconds: float) -> Iterator[bytes]:
    """Lists of (kind, content) while the jobs run on a thread: "started", "notice", "message", "result"."""
    _prepare()
    job, arguments = _function(function), _unpacked(items)
    yield pickle.dumps([("started", None)])
    thread = threading.Thread(target=_work, args=(job, arguments, _PATIENCE * seconds), daemon=True)
    thread.start()
    running = True
    while running:
        thread.join(_REPORT * seconds)
        running = thread.is_alive()
        if letters := _collect():
            yield pickle.dumps(letters)


def _work(job: Callable[..., Any], items: list[Any], patience: float) -> None:
    first = time.perf_counter()
    for position, item in enumerate(items):
        started = time.perf_counter()
        if position and started - first > patience:
            return
        result = job(item, InlineMapper(), lambda message: _mailbox.put(("message", message)))
        _mailbox.put(("result", (position, result, time.perf_counter() - started)))
