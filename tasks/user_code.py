"""Users' own Python. It travels as source, with its data, so a worker needs no shared disk."""

import contextlib
import functools
import importlib
import os
import pickle
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks import user_threads
from tasks.arrays import Array
from tasks.user_imports import Importer, Project

_HOME = os.path.dirname(os.path.dirname(__file__))
_OUR_FOLDERS = (os.path.join(_HOME, "tasks", ""), os.path.join(_HOME, "runner", "methods", ""))
_OUR_FRAMES = (*_OUR_FOLDERS, contextlib.__file__, importlib.__file__, "<frozen importlib")


class UserError(Exception):
    """A user's function failed. The message is complete: it holds their traceback, and what was tried."""


@dataclass(frozen=True)
class UserFunction:
    """A name in a module of a project, or a pickled callable. Call what `load` returns inside `blamed`."""

    label: str
    project: Project | None = None
    module: str = ""
    pickled: bytes = b""

    def load(self) -> Callable[..., Any]:
        return _load(self, _importer(self.project) if self.project else None)

    def blamed(self, trying: Callable[[], str]) -> contextlib.AbstractContextManager[None]:
        """Put the user's modules and data within reach, and turn whatever their code raises into a `UserError`."""
        return Turn(self).blamed(trying)

    def numbers(self, returned: Any, shape: int | tuple[int, ...], trying: Callable[[], str], what: str = "") -> Array:
        """A copy of what the function returned, which it may fill again, if that is finite numbers in this shape."""
        shape = (shape,) if isinstance(shape, int) else shape
        try:
            values = np.asarray(returned)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "fiub":
            fault = f"{type(returned).__name__} {returned!r:.60}, not numbers"
        elif values.shape != shape:
            fault = f"the shape {values.shape}; it must return the shape {shape}"
        elif not np.isfinite(values).all():
            fault = "NaN" if np.isnan(values).any() else "an infinite value"
        else:
            return values.astype(float)
        raise UserError(f"{self.label} {trying()} returned {what}{fault}")

    def whereabouts(self) -> str:
        """As a traceback would name it, for a fault in what it returned."""
        function = self.load()
        code = getattr(getattr(function, "py_func", function), "__code__", None)
        text = f'  File "{code.co_filename}", line {code.co_firstlineno}, in {code.co_name}' if code else ""
        return _importer(self.project).as_at_home(text) if self.project else text


class Turn:
    """A function's hold on the process: its modules, its threads, and the lock that keeps other users' code out."""

    def __init__(self, function: UserFunction) -> None:
        self._function, self._held = function, contextlib.ExitStack()
        self._importer: Importer | None = None

    def _take(self) -> None:
        self._held.enter_context(user_threads.granted())
        if self._importer:
            self._held.enter_context(self._importer.active())

    @contextlib.contextmanager
    def blamed(self, trying: Callable[[], str]) -> Iterator[None]:
        try:
            self._importer = _importer(self._function.project) if self._function.project else None
            with self._held:
                self._take()
                yield
        except (UserError, KeyboardInterrupt):  # an engine's time limit is such an interrupt
            raise
        except BaseException as error:
            report = traceback.TracebackException.from_exception(error)
            report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_OUR_FRAMES)]
            text = "".join(report.format()).rstrip()
            text = self._importer.as_at_home(text) if self._importer else text
            raise UserError(f"{self._function.label} failed {trying()}\n{text}") from None

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """While the function waits for us, since we may run another of the user's, and on another thread."""
        self._held.close()
        try:
            yield
        finally:
            self._take()


_importer = functools.lru_cache(maxsize=16)(Importer)


@functools.lru_cache(maxsize=16)
def _load(function: UserFunction, importer: Importer | None) -> Callable[..., Any]:
    if not importer:
        return pickle.loads(function.pickled)
    with importer.active():
        if not function.pickled:
            return getattr(importlib.import_module(function.module), function.label.rpartition(":")[2])
        loaded = pickle.loads(function.pickled)
    names = getattr(loaded, "__globals__", {})
    if "__file__" in names and "__spec__" not in names:  # sent by value, so these globals are its own
        names["__file__"] = importer.copy_of(names["__file__"])
    return loaded


@dataclass(frozen=True)
class UserPayoff:
    function: UserFunction
    takes_factors: bool = False

    def __call__(self, time: float, prices: Array, factors: Array) -> Array:
        def trying() -> str:
            return f"at time {time:g}"

        with self.function.blamed(trying):
            state = (prices, factors) if self.takes_factors else (prices,)
            return self.function.numbers(self.function.load()(time, *state), len(prices), trying)
