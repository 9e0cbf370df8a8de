"""The array type of every signature, and the cache in which a worker keeps arrays that it drew."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]

LANES = 32
"""Numbers that some kernels take at a time; their inputs are padded to a multiple of it."""


class ArrayCache:
    """Keeps the most recently used tuples of arrays, up to a number of bytes."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: OrderedDict[Hashable, tuple[Array, ...]] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key]
        arrays = compute()
        with self._lock:
            if key not in self._entries:
                self._entries[key] = arrays
                self._size += sum(array.nbytes for array in arrays)
            while self._size > self._capacity:
                self._size -= sum(array.nbytes for array in self._entries.popitem(last=False)[1])
        return arrays


def power_of_two(at_most: float, low: int = 1, high: int = 1 << 62) -> int:
    """The largest power of two up to `at_most`, kept within `low` and `high`."""
    return min(max(1 << max(int(at_most).bit_length() - 1, 0), low), high)
