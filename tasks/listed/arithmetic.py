"""Two ways to run the same sums: NumPy, which starts at once, and compiled loops, which are quicker on a book."""

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.kernels import integrands
from tasks.listed.rules import Pasting


class Arithmetic:
    """For one option. The last axis of every array is the options."""

    def normal_cdf(self, x: Array) -> Array:
        return integrands.normal_cdf(x)

    def precision(self, needed: type) -> type:
        return np.float64

    def blocks(self, count: int, size: int) -> list[Array | slice]:
        """The options that are taken together."""
        return [slice(None)]

    def product(self, matrix: Array, values: Array) -> Array:
        return matrix @ values

    def premium(self, points: Array, depths: Array, puts: Array) -> Array:
        """[figures, points, options]: with slopes, if there are the depth's own."""
        integrand = integrands.premium_slopes if len(depths) > 1 else integrands.premium
        return np.array(integrand(points, depths, puts[:, 0].tolist()))

    def step(self, rule: Pasting, puts: Array, depths: Array, slopes: bool) -> Array:
        """[nodes, 1, options]: Newton's step. With `slopes`, two more columns: the depth's, in the spread and rate.

        The equation is that the logarithms of the two sums agree, which is far straighter than their difference.
        """
        integrand = integrands.pasting_slopes if slopes else integrands.pasting
        terms = np.array(integrand(rule.points, rule.reading @ depths, puts[:, 0].tolist()))
        terms = terms.reshape(len(terms), len(depths), -1)
        sums = terms.sum(axis=2, keepdims=True)
        ratio = sums[0] / sums[1]
        by_depths = np.concatenate([terms[4] * ratio, terms[3] * ratio - terms[2]], axis=1)
        sides = np.concatenate([np.log(ratio) * sums[0], *sums[5:]], axis=1)
        try:
            return np.linalg.solve((rule.spreading @ by_depths[..., None])[..., 0], sides)[..., None]
        except np.linalg.LinAlgError:
            return sides[..., None] * np.nan


class Compiled(Arithmetic):
    """Every block is filled up to whole vectors, so that an option's bits do not depend on the others."""

    def normal_cdf(self, x: Array) -> Array:
        import scipy.special

        return scipy.special.ndtr(x)

    def precision(self, needed: type) -> type:
        return needed

    def blocks(self, count: int, size: int) -> list[Array | slice]:
        whole: list[Array | slice] = [slice(first, first + size) for first in range(0, count - size + 1, size)]
        rest, unit = count % size, 128 if count % size > 128 else 32 if size > 32 else 16
        return whole + [np.minimum(np.arange(-(-rest // unit) * unit) + count - rest, count - 1)] * bool(rest)

    def product(self, matrix: Array, values: Array) -> Array:
        out = np.empty((*values.shape[:-2], len(matrix), values.shape[-1]), values.dtype)
        for source, target in zip(values, out, strict=True) if values.ndim > 2 else [(values, out)]:
            kernels.listed.product(matrix, np.ascontiguousarray(source), target)
        return out

    def premium(self, points: Array, depths: Array, puts: Array) -> Array:
        out = np.empty((5 if len(depths) > 1 else 1, *depths.shape[1:]), depths.dtype)
        (kernels.listed.premium_slopes if len(depths) > 1 else kernels.listed.premium)(points, depths, puts, out)
        return out

    def step(self, rule: Pasting, puts: Array, depths: Array, slopes: bool) -> Array:
        out = np.empty((len(depths), 3 if slopes else 1, depths.shape[1]), depths.dtype)
        kernels.listed.step(rule.points, rule.reading[0], rule.spreading, puts, depths, out)
        return out


PLAIN, COMPILED = Arithmetic(), Compiled()
