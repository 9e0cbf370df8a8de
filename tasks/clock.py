"""A thread's clock that stands still while kernels compile or load, so that the first method to run is not charged."""

import contextlib
import threading
import time
from collections.abc import Iterator

_thread = threading.local()


def now() -> float:
    return time.perf_counter() - getattr(_thread, "stood", 0.0)


@contextlib.contextmanager
def stopped() -> Iterator[None]:
    """May be nested."""
    before = now()
    try:
        yield
    finally:
        _thread.stood = time.perf_counter() - before
