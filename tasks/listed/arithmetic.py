"""Two ways to run the same sums: NumPy, which starts at once, and compiled loops, which are quicker on a book."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.kernels import integrands


class Arithmetic:
    """For one option, or a few. The last axis of every array is the options."""

    def normal_cdf(self, x: Array) -> Array:
        return integrands.normal_cdf(x)

    def precision(self, needed: type) -> type:
        return np.float64

    def blocks(self, count: int, size: int) -> list[Array | slice]:
        """The options that are taken together."""
        return [slice(None)]

    def terms(self, integrand: Callable[..., Any], count: int, points: Array, depths: Array, puts: Array) -> Array:
        """[count, points, options]"""
        return np.array(integrand(points, depths, puts[:, 0].tolist() if puts.shape[1] == 1 else puts))

    def product(self, matrices: Array, values: Array) -> Array:
        """Of two stacks, one of which may have a single layer."""
        return matrices @ values

    def solve(self, matrices: Array, sides: Array) -> Array:
        try:
            return np.linalg.solve(matrices.transpose(2, 0, 1), sides.transpose(2, 0, 1)).transpose(1, 2, 0)
        except np.linalg.LinAlgError:
            return sides * np.nan


class Compiled(Arithmetic):
    """Every block is filled up to one size, so that an option's bits do not depend on the others."""

    def normal_cdf(self, x: Array) -> Array:
        import scipy.special

        return scipy.special.ndtr(x)

    def precision(self, needed: type) -> type:
        return needed

    def blocks(self, count: int, size: int) -> list[Array | slice]:
        whole: list[Array | slice] = [slice(first, first + size) for first in range(0, count - size + 1, size)]
        return whole + [np.minimum(np.arange(size) + count // size * size, count - 1)] * bool(count % size)

    def terms(self, integrand: Callable[..., Any], count: int, points: Array, depths: Array, puts: Array) -> Array:
        out = np.empty((count, *depths.shape[1:]), depths.dtype)
        getattr(kernels.listed, integrand.__name__)(points, depths, puts, out)
        return out

    def product(self, matrices: Array, values: Array) -> Array:
        out = np.empty((max(len(matrices), len(values)), matrices.shape[1], values.shape[2]), values.dtype)
        kernels.listed.product(matrices, np.ascontiguousarray(values), out)
        return out

    def solve(self, matrices: Array, sides: Array) -> Array:
        kernels.listed.solve(matrices, sides)
        return sides


PLAIN, COMPILED = Arithmetic(), Compiled()
