"""Addresses of random numbers. The same address gives the same numbers in any process, in any order."""

import functools
import hashlib
from dataclasses import dataclass, replace

import numpy as np

from tasks import kernels
from tasks.arrays import Array


@dataclass(frozen=True)
class Stream:
    """An endless table of random words.

    No method or sweep point is part of the address, so they all share their numbers.
    """

    seed: int
    macroreplication: int
    purpose: str
    branch: tuple[int | str, ...] = ()

    def at(self, *branch: int | str) -> "Stream":
        """An independent stream below this one."""
        return replace(self, branch=self.branch + branch)

    @functools.cached_property
    def key(self) -> int:
        address = "/".join(map(str, (self.seed, self.macroreplication, self.purpose, *self.branch)))
        return int.from_bytes(hashlib.blake2b(address.encode(), digest_size=16).digest(), "little")

    def words(self, rows: int, start: int, columns: int) -> Array:
        """uint32[rows, columns], from column `start` of the table."""
        out = np.empty((-(-rows // 4) * 4, columns), np.uint32)
        kernels.random.philox(np.uint64(self.key % 2**64), self.key >> 96, start, out)
        return out[:rows]

    def generator(self) -> "np.random.Generator":
        """A NumPy generator for a method's own choices, or for a user's function."""
        return np.random.Generator(np.random.Philox(self.key))
