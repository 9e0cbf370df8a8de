"""Evidence of where a user's code takes its random numbers, gathered in the process that runs it."""

import contextlib
import hashlib
import inspect
import random
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Array

HEAD = 64  # replications kept from a call: enough to see a pattern, and little to send

_GENERATOR_NAMES = frozenset({"default_rng", "RandomState", "Random", "random_state", "seed"})


@dataclass(frozen=True)
class Trace:
    """What one call of a simulation did."""

    size: int
    head: Array  # its first replications
    total: float
    varies: bool  # from one replication to another
    used_rng: bool
    moved_a_global: bool
    global_states: dict[str, bytes]  # after the call


_NUMBERS = ("size", "total", "varies", "used_rng", "moved_a_global")


def as_arrays(traces: list[Trace]) -> dict[str, Array]:
    """For a checkpoint. The calls are all of one size."""
    if not traces:
        return {}
    arrays = {name: np.array([getattr(trace, name) for trace in traces]) for name in ("head", *_NUMBERS)}
    arrays["generators"] = np.array(list(traces[0].global_states))
    arrays["states"] = np.array([list(map(list, trace.global_states.values())) for trace in traces], np.uint8)
    return arrays


def from_arrays(arrays: dict[str, Array]) -> list[Trace]:
    return [
        Trace(
            head=head,
            global_states=dict(zip(arrays["generators"].tolist(), map(bytes, arrays["states"][call]), strict=True)),
            **{name: arrays[name][call].item() for name in _NUMBERS},
        )
        for call, head in enumerate(arrays.get("head", ()))
    ]


def global_states() -> dict[str, bytes]:
    """A digest of each generator that a whole process shares, by its module's name."""
    numpy_state: Any = np.random.get_state(legacy=False)["state"]
    parts = b"".join(
        np.asarray(part).tobytes() if np.ndim(part) else repr(part).encode() for part in numpy_state.values()
    )
    states = {"np.random": parts, "random": repr(hash(random.getstate()[1])).encode()}
    return {name: hashlib.blake2b(state, digest_size=8).digest() for name, state in states.items()}


@contextlib.contextmanager
def moved_global_generators() -> Iterator[dict[str, bytes]]:
    """Move them on, so that even seeding them as they were shows as a change; and put them back afterwards."""
    numpy_state, python_state = np.random.get_state(legacy=False), random.getstate()
    try:
        np.random.random()
        random.random()
        yield global_states()
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


def names_a_generator(function: Callable[..., Any]) -> bool:
    """Whether its code, or that of the functions of its module that it calls, makes or seeds a generator."""
    function = inspect.unwrap(getattr(function, "func", function))  # through a partial, a decorator or numba
    if not inspect.isfunction(function):
        return False
    codes = [function.__code__]
    for code in codes:  # grows as callees are found
        callees: list[Any] = [function.__globals__.get(name) for name in code.co_names]
        found = [each.__code__ for each in callees if getattr(each, "__globals__", None) is function.__globals__]
        found += [each for each in code.co_consts if isinstance(each, types.CodeType)]
        codes += [each for each in found if each not in codes]
    keywords = [each for code in codes for each in code.co_consts if isinstance(each, tuple)]  # of calls
    return any(_GENERATOR_NAMES.intersection(names) for names in [*(code.co_names for code in codes), *keywords])
