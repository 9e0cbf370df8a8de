"""Digests of the Python objects that a spec holds in place of "file.py:name", to notice that one has changed.

A digest covers the code, the defaults and the plain values that a function is bound to, and the same of the
functions that it names in its own module. It does not follow other objects, which may change with every call.
"""

import functools
import hashlib
import inspect
import types
from collections import Counter
from collections.abc import Iterator
from typing import Any

from runner.spec import typed

_PLAIN = (bool, int, float, str, bytes, type(None))


def digests(data: Any) -> dict[str, str]:
    """By the name under which a manifest shows each. Those that share a name are numbered, in order."""
    found: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for function in _callables(data):
        counts[name := typed.as_json(function)] += 1
        label = name if counts[name] == 1 else f"{name} ({counts[name]})"
        found[label] = hashlib.sha256(repr(list(_parts(function, set()))).encode()).hexdigest()
    return found


def _callables(data: Any) -> Iterator[Any]:
    for entry in data.values() if isinstance(data, dict) else data if isinstance(data, list) else ():
        yield from _callables(entry)
    if callable(data):
        yield data


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, _PLAIN):
        yield value
    elif isinstance(value, tuple):
        for entry in value:
            yield from _parts(entry, seen)
    elif isinstance(value, types.CodeType):
        yield from _parts((value.co_code, value.co_names, value.co_consts), seen)
    elif isinstance(value, functools.partial):
        yield from _parts((value.func, value.args, tuple(value.keywords.items())), seen)
    elif isinstance(value, types.FunctionType) and id(value) not in seen:
        seen.add(id(value))
        names = inspect.getclosurevars(value)
        helpers = [each for each in names.globals.values() if getattr(each, "__module__", None) == value.__module__]
        plain = [each for each in names.globals.values() if isinstance(each, _PLAIN)]
        defaults = value.__defaults__, tuple((value.__kwdefaults__ or {}).items())
        yield from _parts((value.__code__, defaults, *names.nonlocals.values(), *helpers, *plain), seen)
    elif callable(value) and isinstance(inner := _function_in(value), types.FunctionType):
        yield from _parts(inner, seen) if id(inner) not in seen else ()


def _function_in(value: Any) -> Any:
    """Of a compiled function, a method, or an object that can be called."""
    return (
        getattr(value, "py_func", None)
        or getattr(value, "__func__", None)
        or inspect.getattr_static(type(value), "__call__", None)
    )
