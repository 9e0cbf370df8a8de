"""Fanning one job's batches out over the workers."""

import functools
import itertools
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import ray

from cluster.engine import ClusterError, InlineMapper, TimeLimit
from cluster.notices import relay
from cluster.remote import Remote, check_is_loss, describe_loss, task_seconds

_LOCAL_SECONDS = 0.01  # a whole map shorter than this is quicker on the driver
_PARTS = 4  # of a lost group: few, because each may cost a worker if every call kills one


@dataclass(frozen=True)
class _Batch:
    task: Any
    items: list[Any]
    deaths: int


class RayMapper:
    """Groups calls into tasks by how long such calls took. Timing decides where a call runs, never what it is."""

    def __init__(self, remote: Remote, workers: Callable[[], int], deadline: float, closed: threading.Event) -> None:
        self._remote, self._workers, self._deadline, self._closed = remote, workers, deadline, closed
        self._seconds: dict[str, float] = {}

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], count: int, isolated: bool = False
    ) -> Iterator[Any]:
        name = _name(function)
        if self._closed.is_set():
            raise TimeLimit
        if not isolated and self._seconds.get(name, math.inf) * count < _LOCAL_SECONDS:
            started = time.perf_counter()
            results = list(InlineMapper(self._deadline).map(function, items, count))
            self._seconds[name] = (time.perf_counter() - started) / max(count, 1)
            yield from results
            return
        argument, waiting = self._remote.packed(function), iter(items)
        flying: deque[_Batch] = deque()

        def submit(group: list[Any], deaths: int = 0) -> _Batch:
            return _Batch(self._remote.batch.remote(argument, self._remote.packed(group)), group, deaths)

        try:
            while True:
                workers = self._workers()
                while len(flying) < 4 * workers:
                    group = list(itertools.islice(waiting, self._group_size(name, count, workers)))
                    if not group:
                        break
                    flying.append(submit(group))
                if not flying:
                    return
                try:
                    results, failure, seconds, notices = self._result(flying[0].task)
                except ray.exceptions.RayError as error:
                    retries = [submit(*retry) for retry in self._retries(flying.popleft(), error)]
                    flying.extendleft(reversed(retries))
                    continue
                flying.popleft()
                for _, notice in notices:
                    relay(notice)
                yield from results
                if failure:
                    raise failure
                self._seconds[name] = seconds / len(results)
        finally:
            for batch in flying if ray.is_initialized() else ():
                ray.cancel(batch.task, force=time.monotonic() > self._deadline)

    def _retries(self, lost: _Batch, error: Exception) -> list[tuple[list[Any], int]]:
        """(items, deaths). A group goes again in parts, so that only a call that never ends uses up the retries."""
        check_is_loss(error)
        allowed, count = self._remote.needs.retries, len(lost.items)
        if count > 1 and allowed:
            size = math.ceil(count / _PARTS)
            return [(lost.items[first : first + size], 0) for first in range(0, count, size)]
        if lost.deaths >= allowed:
            raise ClusterError(describe_loss(error, lost.deaths + 1)) from None
        return [(lost.items, lost.deaths + 1)]

    def _group_size(self, name: str, count: int, workers: int) -> int:
        """Equal groups in whole rounds, so that the workers end together."""
        if name not in self._seconds:
            return 1
        total = self._seconds[name] * count
        tasks = 1 if total < _LOCAL_SECONDS / 2 else workers * math.ceil(total / workers / task_seconds(workers))
        return max(math.ceil(count / tasks), 1)

    def _result(self, task: Any) -> Any:
        while not self._closed.is_set() and time.monotonic() < self._deadline:
            try:
                return pickle.loads(ray.get(task, timeout=0.2))
            except ray.exceptions.GetTimeoutError:
                continue
        raise TimeLimit


def _name(function: Any) -> str:
    """What kind of call this is: a function's name, with the types of the arguments bound to it."""
    if isinstance(function, functools.partial):
        return " ".join([_name(function.func), *(type(argument).__name__ for argument in function.args)])
    return str(getattr(function, "__qualname__", type(function).__name__))
