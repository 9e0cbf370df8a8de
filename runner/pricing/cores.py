"""The cores on which one price is simulated."""

import contextlib
import os

from cluster.engine import InlineMapper, Mapper, one_thread
from runner.pricing.request import Request
from runner.trial.context import Context

_THREADS = 4  # beyond these, threads mostly wait for the interpreter's lock
_RAY_SECONDS = 15  # of work on threads, from which Ray's start is repaid on a larger machine


class Cores(contextlib.ExitStack):
    """Threads at first; Ray once there is enough work for it. The numbers are the same on both."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self._request, self._on_ray = request, False
        self._mapper: Mapper | None = None

    def context(self, branch: tuple[int | str, ...], seconds: float) -> Context:
        from cluster import connection, ray_engine, threads

        engine = self._request.engine
        address = os.environ.get("RAY_ADDRESS") or None
        cores = connection.usable_cores()
        if self._mapper is None:
            self.enter_context(one_thread())
            self._mapper = InlineMapper() if engine == "inline" else threads.ThreadMapper(min(cores, _THREADS))
        pays = engine is None and seconds > _RAY_SECONDS and (cores > _THREADS or address or connection.is_running())
        if (engine == "ray" or pays) and not self._on_ray:
            self._mapper = self.enter_context(ray_engine.RayEngine(address=address)).mapper()
            self._on_ray = True
        return Context(self._request.seed, mapper=self._mapper, branch=branch)
