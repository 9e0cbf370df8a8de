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

from cluster.engine import ClusterError, Completions, Job, Lost, Post
from cluster.remote import RETRIES, Remote, describe_loss, relay, task_seconds


@dataclass
class _Task:
    items: dict[int, Any]  # by position, until their results arrive
    deaths: int
    deadline: float = math.inf


class WholeJobs:
    def __init__(
        self,
        remote: Remote,
        workers: Callable[[], int],
        job: Job,
        on_message: Post,
        timeout: float | None,
        memory: int,
    ) -> None:
        self._submit = remote.jobs.options(memory=memory).remote if memory else remote.jobs.remote
        self._workers = workers
        self._job = remote.packed(job)
        self._on_message = on_message
        self._timeout = timeout
        self._packed = remote.packed
        self._flying: dict[Any, _Task] = {}
        self._again: deque[tuple[Any, int]] = deque()  # (item, deaths so far)
        self._seconds = math.inf

    def completions(self, items: Iterable[Any], count: int) -> Completions:
        waiting = iter(items)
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
                group = [item]
            else:
                size = 1 if self._timeout else min(seconds / self._seconds, (left - taken) / (2 * workers), 1000)
                group, deaths = list(itertools.islice(waiting, max(int(size), 1))), 0
                taken += len(group)
            if not group:
                break
            self._flying[self._submit(self._job, self._packed(group), seconds)] = _Task(dict(enumerate(group)), deaths)
        return taken

    def _receive(self, stream: Any) -> Iterator[tuple[Any, Any]]:
        task = self._flying[stream]
        try:
            letters = pickle.loads(ray.get(next(stream)))
        except StopIteration:
            self._again.extend((item, 0) for item in self._flying.pop(stream).items.values())
            return
        except ray.exceptions.RayTaskError as error:
            raise ClusterError(f"The workers cannot run Stopline's tasks: {error.cause!r}") from error
        except ray.exceptions.RuntimeEnvSetupError as error:
            raise ClusterError(f"The workers could not be set up: {error}") from error
        except ray.exceptions.RayError as error:
            for item in self._flying.pop(stream).items.values():
                if task.deaths < RETRIES:
                    self._again.append((item, task.deaths + 1))
                else:
                    yield item, Lost(describe_loss(error))
            return
        for kind, content in letters:
            if kind == "started":
                task.deadline = time.monotonic() + (self._timeout or math.inf)
            elif kind == "notice":
                relay(content)
            elif kind == "message":
                self._on_message(content)
            else:
                position, result, seconds = content
                self._seconds = max(seconds if self._seconds == math.inf else 0.8 * self._seconds + 0.2 * seconds, 1e-5)
                yield task.items.pop(position), result

    def _expire(self) -> Iterator[tuple[Any, Any]]:
        if not self._timeout:
            return
        for stream, task in list(self._flying.items()):
            if time.monotonic() > task.deadline and task.items and not stream.next_ready():
                ray.cancel(stream, force=True)
                for item in self._flying.pop(stream).items.values():
                    yield item, Lost.timed_out(self._timeout)
