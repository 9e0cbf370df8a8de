"""A trial's CPUs go to the user's code alone. Our own sums keep one thread, since their bits depend on the count."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from typing import Any

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")  # for libraries that are not yet loaded
_NO_CHANGE = contextlib.nullcontext()


def granted() -> contextlib.AbstractContextManager[None]:
    """Around a call of the user's code. A worker has its number of CPUs in this variable."""
    cpus = os.environ.get("STOPLINE_CPUS", "1")
    return _NO_CHANGE if cpus == "1" else _widened(int(cpus))


@contextlib.contextmanager
def _widened(cpus: int) -> Iterator[None]:
    _set_threads(cpus)
    try:
        yield
    finally:
        _set_threads(1)


def _set_threads(count: int) -> None:
    os.environ.update(dict.fromkeys(_VARIABLES, str(count)))
    _libraries(len(sys.modules)).limit(limits=count)


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """The search takes milliseconds, so it is repeated only after an import."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
