"""Fanning whole jobs out over the workers, several to a task when they are small."""

import itertools
import math
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import ray

from cluster.engine import GRACE_SECONDS, Completions, Job, Lost, Post, Terms, deadline_after
from cluster.notices import relay
from cluster.remote import Remote, check_is_loss, describe_loss, task_seconds


@dataclass
class _Task:
    items: dict[int, Any]  # by position, until their results arrive
    deaths: int  # of its one job's workers, in attempts with no progress since the last with some
    is_alone: bool
    has_progressed: bool = False
    deadline: float = math.inf


class WholeJobs:
    def __init__(
        self,
        remote: Remote,
        workers: Callable[[], int],
        job: Job,
        on_message: Post,
        terms: Terms,
        take_over: Callable[[Any, float, int], bool],
    ) -> None:
        """`take_over` is offered a job that could use more workers, with its deadline and the count of unfinished."""
        needs_more = terms.memory > remote.needs.memory
        self._submit = remote.jobs.options(memory=terms.memory).remote if needs_more else remote.jobs.remote
        self._retries, self._resumed, self._take_over = remote.needs.retries, terms.resumed, take_over
        self._workers = workers
        self._job = remote.packed(job)
        self._on_message = on_message
        self._timeout = terms.timeout
        self._packed = remote.packed
        self._flying: dict[Any, _Task] = {}
        self._again: deque[tuple[Any, int]] = deque()  # (item, deaths so far)
        self._seconds = math.inf
        self._unfinished = 0

    def completions(self, items: Iterable[Any], count: int) -> Completions:
        waiting, self._unfinished = iter(items), count
        try:
            while True:
                count -= self._fill(waiting, count)
                if not self._flying:
                    return
                ready, _ = ray.wait(list(self._flying), timeout=0.2)
                if len(self._flying) > 8:  # one look at a long list serves all that are ready
                    ready, _ = ray.wait(list(self._flying), num_returns=len(self._flying), timeout=0)
                for stream in ready:
                    yield from self._receive(stream)
                yield from self._expire()
                yield None
        finally:
            for stream in self._flying if ray.is_initialized() else ():
                ray.cancel(stream, force=True)

    def _fill(self, waiting: Iterator[Any], left: int) -> int:
        """Keep two tasks to a worker in flight. Those that wait are what makes an autoscaler add nodes."""
        workers, taken = self._workers(), 0
        seconds = task_seconds(workers)
        while len(self._flying) < 2 * workers:
            if self._again:  # alone, so that a job which kills its worker takes no other with it
                item, deaths = self._again.popleft()
                group = [self._resumed(item)]
            else:
                size = 1 if self._timeout else min(seconds / self._seconds, (left - taken) / (2 * workers), 1000)
                group, deaths = list(itertools.islice(waiting, max(int(size), 1))), 0
                taken += len(group)
            if not group:
                break
            stream = self._submit(self._job, self._packed(group), seconds, self._timeout)
            self._flying[stream] = _Task(dict(enumerate(group)), deaths, len(group) == 1)
        return taken

    def _receive(self, stream: Any) -> Iterator[tuple[Any, Any]]:
        task = self._flying[stream]
        try:
            letters = pickle.loads(ray.get(next(stream)))
        except StopIteration:
            self._again.extend((item, 0) for item in self._flying.pop(stream).items.values())
            return
        except ray.exceptions.RayError as error:
            check_is_loss(error)
            yield from self._retry(self._flying.pop(stream), error)
            return
        for kind, content in letters:
            if kind == "started":
                task.deadline = deadline_after(self._timeout)
            elif kind == "notice":
                relay(content)
            elif kind == "message":
                task.has_progressed |= bool(self._on_message(content))
            elif kind == "result":
                position, result, seconds = content
                self._seconds = max(seconds if self._seconds == math.inf else 0.8 * self._seconds + 0.2 * seconds, 1e-5)
                self._unfinished -= 1
                yield task.items.pop(position), result
        if ("wide", None) in letters and not stream.next_ready():
            self._offer(stream)

    def _retry(self, task: _Task, error: Exception) -> Iterator[tuple[Any, Any]]:
        """Which job of a group was running is not known, so none is blamed until it dies alone."""
        deaths = task.deaths + 1 if task.is_alone and not task.has_progressed else 0
        for item in task.items.values():
            if deaths > self._retries or (task.is_alone and not self._retries):
                self._unfinished -= 1
                yield item, Lost(describe_loss(error, deaths))
            else:
                self._again.append((item, deaths))

    def _offer(self, stream: Any) -> None:
        """Just after a job's message, so that next to none of its work is lost. Its worker lives on."""
        task = self._flying[stream]
        if len(task.items) == 1 and self._take_over(task.items[min(task.items)], task.deadline, self._unfinished):
            ray.cancel(stream)
            del self._flying[stream]
            self._unfinished -= 1

    def _expire(self) -> Iterator[tuple[Any, Any]]:
        if not self._timeout:
            return
        for stream, task in list(self._flying.items()):
            if time.monotonic() > task.deadline + GRACE_SECONDS and task.items and not stream.next_ready():
                ray.cancel(stream, force=True)
                for item in self._flying.pop(stream).items.values():
                    self._unfinished -= 1
                    yield item, Lost.timed_out(self._timeout)
