"""Jobs that run on the driver's threads, while their batches run on the workers."""

import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

from cluster.engine import Job, Lost, Mapper, Post, TimeLimit


class Steering:
    def __init__(self, job: Job, mapper: Callable[[float], Mapper], on_message: Post, timeout: float | None) -> None:
        """`mapper` makes one with a deadline."""
        self._job, self._mapper, self._on_message, self._timeout = job, mapper, on_message, timeout
        self._mailbox: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self.running = 0

    def start(self, item: Any, deadline: float) -> None:
        self.running += 1
        self._threads.append(threading.Thread(target=self._steer, args=(item, deadline), daemon=True))
        self._threads[-1].start()

    def _steer(self, item: Any, deadline: float) -> None:
        try:
            result = self._job(item, self._mapper(deadline), lambda message: self._mailbox.put(("message", message)))
            self._mailbox.put(("result", (item, result)))
        except TimeLimit:
            self._mailbox.put(("result", (item, Lost.timed_out(self._timeout))))
        except BaseException as error:
            self._mailbox.put(("error", error))

    def ended(self, patience: float) -> Iterator[tuple[Any, Any]]:
        """The jobs that have ended, after waiting so many seconds for any news."""
        while self.running:
            try:
                kind, content = self._mailbox.get(timeout=patience)
            except queue.Empty:
                return
            patience = 0
            if kind == "error":
                raise content
            if kind == "message":
                self._on_message(content)
            else:
                self.running -= 1
                yield content

    def join(self) -> None:
        """So that no thread is inside Ray when it shuts down."""
        for thread in self._threads:
            thread.join(1)
