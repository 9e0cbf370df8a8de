"""What an engine does, and what all of them share."""

import contextlib
import math
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

Post = Callable[[Any], Any]
Completions = Generator[tuple[Any, Any] | None, None, None]
Job = Callable[[Any, "Mapper", Post], Any]
"""A long piece of work: it takes an item, a mapper for its own batches, and a way to post messages."""

GRACE_SECONDS = 2.0
"""How long a job may take to stop by itself at its timeout, and say how far it got, before its process is ended."""

_ROOT = os.path.dirname(os.path.dirname(__file__))
_OUR_FILES = (*(os.path.join(_ROOT, package, "") for package in ("cluster", "runner", "tasks")), contextlib.__file__)


class ClusterError(RuntimeError):
    """A cluster could not be reached, or failed."""


class UnmeetableError(ClusterError):
    """A job asks for more than this machine has."""


class EscapeError(Exception):
    """Stands for a `BaseException` from a job's code, which would end a thread or a worker and may not pickle."""

    @classmethod
    def of(cls, error: BaseException) -> "EscapeError":
        report = traceback.TracebackException.from_exception(error)
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_OUR_FILES)]
        return cls("".join(report.format()).rstrip())


class TimeLimit(KeyboardInterrupt):
    """A job must stop. An interrupt, so that handlers of errors, the user's and ours, let it pass."""


@dataclass(frozen=True)
class Lost:
    """In place of the result of a job that ran out of time, or whose worker died each time."""

    reason: str

    @classmethod
    def timed_out(cls, seconds: float | None) -> "Lost":
        return cls(f"TimeoutError: stopped at the timeout of {seconds or 0:g} seconds")


@dataclass(frozen=True)
class Needs:
    """Of each task that runs a job, or some of its batches."""

    cpus: int = 1
    memory: int = 0  # bytes
    gpus: float = 0
    retries: int = 3  # after a worker's death, in a row and with no progress


@dataclass(frozen=True)
class Terms:
    """How the jobs of one call are run."""

    timeout: float | None = None
    memory: int = 0  # bytes that a job itself holds, wherever its batches run
    user_code: bool = False  # whether jobs may hang where no signal reaches them
    resumed: Callable[[Any], Any] = lambda item: item  # an item that goes on from what its job has posted
    user_steers: bool = False  # whether a job's own thread runs the user's code, and not only its batches


class Mapper(Protocol):
    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], count: int, isolated: bool = False
    ) -> Iterator[Any]:
        """function(item) for each of about `count` items, in order.

        `isolated` marks the user's code: it stays away from the driver, and runs on a main thread.
        """


class Engine(Protocol):
    def completions(self, job: Job, items: Iterable[Any], count: int, on_message: Post, terms: Terms) -> Completions:
        """(item, result or `Lost`) as jobs end, in any order; and None now and then while none does.

        `on_message` returns true if the message is progress, which a resumed job would not repeat.
        """


@dataclass
class InlineMapper:
    deadline: float = math.inf

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], count: int, isolated: bool = False
    ) -> Iterator[Any]:
        for item in items:
            if time.monotonic() > self.deadline:
                raise TimeLimit
            yield function(item)


def deadline_after(seconds: float | None) -> float:
    return time.monotonic() + (seconds or math.inf)


def one_thread() -> contextlib.AbstractContextManager[Any]:
    """Hold BLAS to one thread: the order of its sums, and so their last bits, depends on the count."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be limited)
    import threadpoolctl

    return threadpoolctl.threadpool_limits(1)


@contextlib.contextmanager
def alarm(deadline: float) -> Iterator[None]:
    """Interrupt even a function that never returns, where signals allow it."""
    is_main = threading.current_thread() is threading.main_thread()
    if deadline == math.inf or not is_main or not hasattr(signal, "setitimer"):
        yield
        return

    def ring(*_: object) -> None:
        raise TimeLimit

    previous = signal.signal(signal.SIGALRM, ring)
    try:
        # At zero a timer is off, and the system refuses one of centuries.
        signal.setitimer(signal.ITIMER_REAL, min(max(deadline - time.monotonic(), 1e-6), 1e8))
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def run_here(job: Job, item: Any, post: Post, timeout: float | None) -> Any:
    """The job's result, or `Lost`."""
    deadline = deadline_after(timeout)
    try:
        with alarm(deadline):
            return job(item, InlineMapper(deadline), post)
    except TimeLimit:
        return Lost.timed_out(timeout)
