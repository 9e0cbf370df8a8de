"""Users' own Python. It travels as source, so a worker needs no shared disk, and imports what it likes.

The user's modules are kept apart from `sys.modules`: their `tasks.py` and ours never meet.
"""

import builtins
import contextlib
import functools
import hashlib
import linecache
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Array


class UserError(Exception):
    """A user's function failed. The message is complete: it holds their traceback, and what was tried."""


@dataclass(frozen=True)
class Module:
    name: str  # dotted, from the folder of the user's file
    path: str
    source: str
    is_package: bool = False


@dataclass(frozen=True)
class UserFunction:
    """From a file and the modules beside it (the file's own first), or a pickled callable."""

    label: str
    modules: tuple[Module, ...] = ()
    pickled: bytes = b""

    def load(self) -> Callable[..., Any]:
        return _load(self)

    @contextlib.contextmanager
    def blamed(self, trying: Callable[[], str]) -> Iterator[None]:
        """Turn whatever the user's code raises into a `UserError`."""
        try:
            yield
        except UserError:
            raise
        except (Exception, SystemExit) as error:
            report = traceback.TracebackException.from_exception(error)
            report.stack[:] = [frame for frame in report.stack if not _is_ours(frame.filename)]
            raise UserError(f"{self.label} failed {trying()}\n{''.join(report.format()).rstrip()}") from None

    def numbers(self, returned: Any, count: int, trying: Callable[[], str]) -> Array:
        """A copy of what the function returned, which it may fill again, if that is `count` finite numbers."""
        try:
            values = np.asarray(returned)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "fiub":
            fault = f"{type(returned).__name__} {returned!r:.60}, not numbers"
        elif values.shape != (count,):
            fault = f"the shape {values.shape}; it must return the shape ({count},)"
        elif not np.isfinite(values).all():
            fault = "NaN" if np.isnan(values).any() else "an infinite value"
        else:
            return values.astype(float)
        raise UserError(f"{self.label} {trying()} returned {fault}")


def _is_ours(filename: str) -> bool:
    return filename.startswith(__file__.removesuffix("user_code.py")) or filename == contextlib.__file__


@functools.lru_cache(maxsize=16)
def _load(function: UserFunction) -> Callable[..., Any]:
    if function.pickled:
        import pickle

        return pickle.loads(function.pickled)
    return getattr(_Importer(function.modules).module(function.modules[0].name), function.label.rpartition(":")[2])


class _Importer:
    """Runs the user's modules as submodules of a private package, and sends their imports there."""

    def __init__(self, modules: tuple[Module, ...]) -> None:
        self._modules = {module.name: module for module in modules}
        self._root = "stopline_user_" + hashlib.blake2b(repr(modules).encode(), digest_size=6).hexdigest()
        self._builtins = vars(builtins) | {"__import__": self._import}
        sys.modules.setdefault(self._root, types.ModuleType(self._root)).__path__ = []

    def module(self, name: str) -> types.ModuleType:
        full, (parent, _, leaf) = f"{self._root}.{name}", name.rpartition(".")
        owner = self.module(parent) if parent else sys.modules[self._root]
        if full in sys.modules:
            return sys.modules[full]
        given = self._modules[name]
        module = sys.modules[full] = types.ModuleType(full)
        package = full if given.is_package else full.rpartition(".")[0]
        vars(module).update(__file__=given.path, __package__=package, __builtins__=self._builtins)
        if given.is_package:
            module.__path__ = []
        linecache.cache[given.path] = (len(given.source), None, given.source.splitlines(True), given.path)
        try:
            exec(compile(given.source, given.path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[full]
            raise
        setattr(owner, leaf, module)
        return module

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        wanted = name
        if level:
            package = globals["__package__"].split(".")
            wanted = ".".join(filter(None, [*package[1 : len(package) - level + 1], name]))
        elif name.partition(".")[0] not in self._modules:
            return builtins.__import__(name, globals, locals, fromlist, level)
        if wanted and wanted not in self._modules:
            raise ModuleNotFoundError(f"No module named {wanted!r}", name=wanted)
        module = self.module(wanted) if wanted else sys.modules[self._root]
        for entry in fromlist or ():
            child = f"{wanted}.{entry}".lstrip(".")
            if child in self._modules and not hasattr(module, entry):
                self.module(child)
        return module if fromlist or level else self.module(name.partition(".")[0])


@dataclass(frozen=True)
class UserPayoff:
    function: UserFunction

    def __call__(self, time: float, prices: Array) -> Array:
        def trying() -> str:
            return f"at time {time:g}"

        with self.function.blamed(trying):
            return self.function.numbers(self.function.load()(time, prices), len(prices), trying)
