"""Whole jobs on a worker.

Only the main thread can send letters to the driver, by yielding, and only there is the user's code at home. So
the jobs run on a second thread, and hand the calls of the user's code to the main one, which posts between them.
"""

import functools
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from cluster.engine import EscapeError, Job, Lost, TimeLimit, alarm, deadline_after

Letter = tuple[str, Any]

_REPORT = 1.25  # of a task's intended length: how long a finished job's result may wait for company
_PATIENCE = 5  # after so many such lengths, a group of jobs hands back those that it has not started
_TURN_SECONDS = 0.01  # of calls for each hand-over, which itself takes some tens of microseconds
_WIDE_MAP_SECONDS = 0.05  # a shorter map gains little from tasks, at 2 ms for a round trip
_WIDE_JOB_SECONDS = 1.0  # of such maps, before a job is worth moving


class Shift:
    """Its letters are "message", "result", and "wide": this job's batches would keep several workers busy."""

    def __init__(self, job: Job, items: list[Any], seconds: float, timeout: float | None) -> None:
        self._job, self._items, self._seconds, self._timeout = job, items, seconds, timeout
        self._results: queue.SimpleQueue[Letter] = queue.SimpleQueue()  # these wake nobody, as they may be many
        self._urgent: queue.SimpleQueue[Letter] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[tuple[list[Any], BaseException | None]] = queue.SimpleQueue()
        self._abandoned = False
        self._deadline, self._started, self._wide_seconds = math.inf, 0.0, 0.0

    def letters(self) -> Iterator[list[Letter]]:
        """On the main thread."""
        threading.Thread(target=self._work, daemon=True).start()
        kind, due = "", deadline_after(_REPORT * self._seconds)
        try:
            while kind != "ended":
                try:
                    kind, content = self._urgent.get(timeout=max(due - time.monotonic(), 0))
                except queue.Empty:
                    kind, content = "due", None
                if kind != "call" or time.monotonic() > due:
                    results = [self._results.get() for _ in range(self._results.qsize())]
                    yield (content if kind == "post" else []) + results
                    due = deadline_after(_REPORT * self._seconds)
                if kind == "call":
                    self._answers.put(content())
                elif kind == "post":
                    self._answers.put(([], None))
            if content:
                raise content
        finally:  # also when the driver cancels the task
            self._abandoned = True
            self._answers.put(([], TimeLimit()))

    def _work(self) -> None:
        first, failure = time.monotonic(), None
        try:
            for position, item in enumerate(self._items):
                self._started, self._deadline = time.monotonic(), deadline_after(self._timeout)
                if self._abandoned or (position and self._started - first > _PATIENCE * self._seconds):
                    break
                self._wide_seconds = 0.0
                try:
                    result = self._job(item, self, self._post)
                except TimeLimit:
                    result = Lost.timed_out(self._timeout)
                self._results.put(("result", (position, result, time.monotonic() - self._started)))
        except BaseException as error:
            failure = EscapeError.of(error)
        self._urgent.put(("ended", failure))

    def _ask(self, kind: str, content: Any) -> tuple[list[Any], BaseException | None]:
        if self._abandoned:
            raise TimeLimit
        self._urgent.put((kind, content))
        return self._answers.get()

    def _post(self, message: Any) -> None:
        """Returns once the message is on its way, so that it outlives a crash in the next step."""
        letters: list[Letter] = [("message", message)]
        if self._wide_seconds > max(_WIDE_JOB_SECONDS, (time.monotonic() - self._started) / 2):
            letters.append(("wide", None))
        self._ask("post", letters)

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], count: int, isolated: bool = False
    ) -> Iterator[Any]:
        started = counted = time.monotonic()
        for result in self._on_main_thread(function, iter(items)) if isolated else map(function, items):
            now = time.monotonic()
            if count > 1 and now - started > _WIDE_MAP_SECONDS:
                self._wide_seconds, counted = self._wide_seconds + now - counted, now
            yield result
            if self._abandoned or now > self._deadline:
                raise TimeLimit

    def _on_main_thread(self, function: Callable[[Any], Any], items: Iterator[Any]) -> Iterator[Any]:
        failure: BaseException | None = None
        while not failure:
            results, failure = self._ask("call", functools.partial(self._turn, function, items))
            yield from results
        if not isinstance(failure, StopIteration):
            raise failure

    def _turn(self, function: Callable[[Any], Any], items: Iterator[Any]) -> tuple[list[Any], BaseException | None]:
        """Some results, and what ended them: an error, `StopIteration` after the last, or None for the clock."""
        results: list[Any] = []
        end = deadline_after(_TURN_SECONDS)
        try:
            with alarm(self._deadline):
                for item in items:
                    results.append(function(item))
                    if time.monotonic() > end:
                        return results, None
        except (Exception, TimeLimit) as error:
            return results, error
        except BaseException as error:
            return results, EscapeError.of(error)
        return results, StopIteration()
