"""The engine that runs on Ray: a private local one, the caller's own, or a cluster."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Iterable
from typing import Any

from cluster import connection
from cluster.engine import Completions, Job, Lost, Mapper, Post, TimeLimit, one_thread

_DRIVER_JOBS = 32  # the most jobs that the driver steers at once


class RayEngine:
    def __init__(self, workers: int | None = None, address: str | None = None) -> None:
        self._limit, self._address = workers, address
        self._stack = contextlib.ExitStack()
        self._closed = threading.Event()
        self._counted, self._cpus = -math.inf, 0

    @property
    def is_private(self) -> bool:
        """Whether entering it starts a Ray of its own."""
        return self._address in (None, "local") and not connection.is_running()

    def __enter__(self) -> "RayEngine":
        with self._stack as stack:
            home = stack.enter_context(connection.connected(self._address, self._limit))
            stack.enter_context(one_thread())
            from cluster.remote import Remote

            self._remote = Remote.define(home)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        self._stack.close()

    def workers(self) -> int:
        """Counted again every second, since nodes come and go. An empty cluster is asked for one."""
        import ray

        if time.monotonic() > self._counted + 1:
            self._counted, self._cpus = time.monotonic(), int(ray.cluster_resources().get("CPU", 0))
        return max(min(self._cpus, self._limit or self._cpus), 1)

    def completions(
        self,
        job: Job,
        items: Iterable[Any],
        count: int,
        on_message: Post,
        timeout: float | None = None,
        memory: int = 0,
    ) -> Completions:
        """Whole jobs go to the workers when there are enough to fill them; otherwise their batches do."""
        from cluster.whole_jobs import WholeJobs

        if count > 1 and count >= min(self.workers(), _DRIVER_JOBS):
            connection.check_memory(memory)
            return WholeJobs(self._remote, self.workers, job, on_message, timeout, memory).completions(items, count)
        return self._steer(job, list(items), on_message, timeout)

    def mapper(self, timeout: float | None = None) -> Mapper:
        """For one job that the driver steers."""
        from cluster.batches import RayMapper

        return RayMapper(self._remote, self.workers, time.monotonic() + (timeout or math.inf), self._closed)

    def _steer(self, job: Job, items: list[Any], on_message: Post, timeout: float | None) -> Completions:
        mailbox: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()

        def steer(item: Any) -> None:
            mapper = self.mapper(timeout)
            try:
                mailbox.put(("result", (item, job(item, mapper, lambda message: mailbox.put(("message", message))))))
            except TimeLimit:
                mailbox.put(("result", (item, Lost.timed_out(timeout or 0))))
            except BaseException as error:
                mailbox.put(("error", error))

        threads = [threading.Thread(target=steer, args=(item,), daemon=True) for item in items]
        for thread in threads:
            thread.start()
            self._stack.callback(thread.join, 1)  # so that none is inside Ray when it shuts down
        left = len(items)
        while left:
            try:
                kind, content = mailbox.get(timeout=0.2)
            except queue.Empty:
                yield None
                continue
            if kind == "error":
                raise content
            if kind == "message":
                on_message(content)
            else:
                left -= 1
                yield content
