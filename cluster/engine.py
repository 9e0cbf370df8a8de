"""What an engine does, and the engine that does it all in this process."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

Post = Callable[[Any], None]
Completions = Generator[tuple[Any, Any] | None, None, None]
Job = Callable[[Any, "Mapper", Post], Any]
"""A long piece of work: it takes an item, a mapper for its own batches, and a way to post messages."""


class ClusterError(RuntimeError):
    """A cluster could not be reached, or failed."""


class TimeLimit(BaseException):
    """A job ran past its time. Not an `Exception`, so that a user's handler does not swallow it."""


@dataclass(frozen=True)
class Lost:
    """In place of the result of a job that ran out of time, or whose worker died each time."""

    reason: str

    @classmethod
    def timed_out(cls, seconds: float) -> "Lost":
        return cls(f"TimeoutError: stopped at the timeout of {seconds:g} seconds")


class Mapper(Protocol):
    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], count: int, isolated: bool = False
    ) -> Iterator[Any]:
        """function(item) for each of about `count` items, in order.

        `isolated` keeps a function that might crash its process away from the driver.
        """


class Engine(Protocol):
    def completions(
        self,
        job: Job,
        items: Iterable[Any],
        count: int,
        on_message: Post,
        timeout: float | None = None,
        memory: int = 0,
    ) -> Completions:
        """(item, result or `Lost`) as jobs end, in any order; and None now and then while none does.

        `memory` is the bytes that one job needs.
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


@dataclass
class InlineEngine:
    _limits: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    def __enter__(self) -> "InlineEngine":
        self._limits.enter_context(one_thread())
        return self

    def __exit__(self, *error: object) -> None:
        self._limits.close()

    def completions(
        self,
        job: Job,
        items: Iterable[Any],
        count: int,
        on_message: Post,
        timeout: float | None = None,
        memory: int = 0,
    ) -> Completions:
        for item in items:
            try:
                with _alarm(timeout):
                    result = job(item, InlineMapper(time.monotonic() + (timeout or math.inf)), on_message)
            except TimeLimit:
                result = Lost.timed_out(timeout or 0)
            yield item, result


def one_thread() -> contextlib.AbstractContextManager[Any]:
    """Hold BLAS to one thread: the order of its sums, and so their last bits, depends on the count."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be limited)
    import threadpoolctl

    return threadpoolctl.threadpool_limits(1)


@contextlib.contextmanager
def _alarm(seconds: float | None) -> Iterator[None]:
    """Interrupt even a function that never returns, where signals allow it."""
    if not seconds or not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise TimeLimit

    previous = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
