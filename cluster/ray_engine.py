"""The engine that runs on Ray: a private local one, the caller's own, or a cluster."""

import contextlib
import dataclasses
import logging
import math
import threading
import time
from collections.abc import Iterable
from typing import Any

from cluster import connection
from cluster.engine import Completions, Job, Mapper, Needs, Post, Terms, UnmeetableError, deadline_after, one_thread
from cluster.notices import LOGGER
from cluster.steering import Steering

_DRIVER_JOBS = 32  # the most jobs that the driver steers at once
_DRIVER_BYTES = 2 << 30  # the most that jobs may hold which it takes over from workers; a head may be small
_LOOK_SECONDS = 0.2  # between looks at the clock and the writer, while nothing ends


class RayEngine:
    def __init__(self, workers: int | None = None, address: str | None = None, needs: Needs | None = None) -> None:
        self._limit, self._address, self._needs = workers, address, needs or Needs()
        self._stack = contextlib.ExitStack()
        self._closed = threading.Event()
        self._counted, self._room = -math.inf, 0

    @property
    def is_private(self) -> bool:
        """Whether entering it starts a Ray of its own."""
        return self._address in (None, "local") and not connection.is_running()

    def __enter__(self) -> "RayEngine":
        with self._stack as stack:
            cpus = self._limit and self._limit * self._needs.cpus
            self._home = stack.enter_context(connection.connected(self._address, cpus, self._needs.gpus > 0))
            stack.enter_context(one_thread())
            from cluster.remote import Remote

            self._check(self._needs)
            self._remote = Remote.define(self._home, self._needs)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        self._stack.close()

    def _check(self, needs: Needs) -> None:
        """A cluster may gain a node that is large enough. A private Ray, which alone has a `home`, never will."""
        nodes = _nodes()
        if any(_room(node, needs) for node in nodes):
            return
        wanted = _described(_amounts(needs))
        if self._home:
            offered = _described({name: nodes[0].get(name, 0) for name in _amounts(needs)})
            raise UnmeetableError(f"a trial needs {wanted}, but this machine has {offered} for trials")
        logging.getLogger(LOGGER).warning(f"Waiting for a node with {wanted}.")

    def workers(self) -> int:
        """Tasks that can run at once; counted every second, since nodes come and go. An empty cluster is asked
        for one."""
        if time.monotonic() > self._counted + 1:
            self._counted, self._room = time.monotonic(), sum(_room(node, self._needs) for node in _nodes())
        return max(min(self._room, self._limit or self._room), 1)

    def completions(self, job: Job, items: Iterable[Any], count: int, on_message: Post, terms: Terms) -> Completions:
        """Whole jobs go to the workers while there are enough to fill them; otherwise their batches do."""
        from cluster.whole_jobs import WholeJobs

        steering, at_first = Steering(job, self.mapper, on_message, terms.timeout), self.workers()
        self._stack.callback(steering.join)
        stays_whole = terms.user_steers and bool(terms.timeout)  # a worker can be ended, and a thread here cannot

        def take_over(item: Any, deadline: float, unfinished: int) -> bool:
            if stays_whole:
                return False
            # A cluster that has grown to a worker for each job may grow further, if it sees batches waiting.
            unfinished, workers = unfinished + steering.running, self.workers()
            has_room = unfinished < workers or at_first < workers == unfinished
            if not has_room or unfinished > _DRIVER_JOBS or (steering.running + 1) * terms.memory > _DRIVER_BYTES:
                return False
            steering.start(terms.resumed(item), deadline)
            return True

        if stays_whole or (count > 1 and count >= min(at_first, _DRIVER_JOBS)):
            if terms.memory > self._needs.memory:  # its own estimate
                self._check(dataclasses.replace(self._needs, memory=terms.memory))
            whole = WholeJobs(self._remote, self.workers, job, on_message, terms, take_over)
            with contextlib.closing(whole.completions(items, count)) as completions:
                for completion in completions:
                    yield completion
                    yield from steering.ended(0)
        else:
            for item in items:
                steering.start(item, deadline_after(terms.timeout))
        while steering.running:
            yield from steering.ended(_LOOK_SECONDS)
            yield None

    def mapper(self, deadline: float = math.inf) -> Mapper:
        """For one job that the driver steers."""
        from cluster.batches import RayMapper

        return RayMapper(self._remote, self.workers, deadline, self._closed)


def _nodes() -> list[dict[str, float]]:
    import ray

    return [node["Resources"] for node in ray.nodes() if node["Alive"]]


def _amounts(needs: Needs) -> dict[str, float]:
    """By Ray's names."""
    amounts = {"CPU": needs.cpus, "GPU": needs.gpus, "memory": needs.memory}
    return {name: amount for name, amount in amounts.items() if amount}


def _room(node: dict[str, float], needs: Needs) -> int:
    return min(int(node.get(name, 0) / amount) for name, amount in _amounts(needs).items())


def _described(amounts: dict[str, float]) -> str:
    return " and ".join(
        f"{amount / 1e9:.3g} GB of memory" if name == "memory" else f"{amount:g} {name}{'' if amount == 1 else 's'}"
        for name, amount in amounts.items()
    )
