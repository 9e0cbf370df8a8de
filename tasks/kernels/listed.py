"""The `integrands`, compiled, and small linear systems. The last axis of every array is the options."""

import types
from typing import Any

from tasks.arrays import Array
from tasks.kernels import elementary, integrands
from tasks.kernels.compiler import inline, kernel

_COMPILED: dict[str, Any] = vars(integrands) | {"exp": elementary.exp, "normal_cdf": elementary.normal_cdf}
for _name in ("_pasting", "pasting", "pasting_slopes", "_premium", "premium", "premium_slopes"):
    _COMPILED[_name] = inline(types.FunctionType(_COMPILED[_name].__code__, _COMPILED))
_pasting, _pasting_slopes = _COMPILED["pasting"], _COMPILED["pasting_slopes"]
_premium, _premium_slopes = _COMPILED["premium"], _COMPILED["premium_slopes"]


@inline
def _read(points: Array, depths: Array, puts: Array, at: int, i: int) -> Any:
    """The arguments of an integrand. What it does not use is not loaded."""
    point = points[0, at, 0], points[1, at, 0], points[2, at, 0], points[3, at, 0]
    depth = depths[0, at, i], depths[min(1, len(depths) - 1), at, i], depths[len(depths) // 2, at, i], depths[-1, at, i]
    put = puts[0, i], puts[1, i], puts[2, i], puts[3, i], puts[4, i], puts[5, i]
    return point, depth, put + (puts[6, i], puts[7, i], puts[8, i], puts[9, i])  # noqa: RUF005 (numba has no star)


@inline
def _write(terms: Any, out: Array, at: int, i: int) -> None:
    for term in range(len(terms)):
        out[term, at, i] = terms[term]


@kernel
def pasting(points: Array, depths: Array, puts: Array, out: Array) -> None:
    for at in range(out.shape[1]):
        for i in range(out.shape[2]):
            point, depth, put = _read(points, depths, puts, at, i)
            _write(_pasting(point, depth, put), out, at, i)


@kernel
def pasting_slopes(points: Array, depths: Array, puts: Array, out: Array) -> None:
    for at in range(out.shape[1]):
        for i in range(out.shape[2]):
            point, depth, put = _read(points, depths, puts, at, i)
            _write(_pasting_slopes(point, depth, put), out, at, i)


@kernel
def premium(points: Array, depths: Array, puts: Array, out: Array) -> None:
    for at in range(out.shape[1]):
        for i in range(out.shape[2]):
            point, depth, put = _read(points, depths, puts, at, i)
            _write(_premium(point, depth, put), out, at, i)


@kernel
def premium_slopes(points: Array, depths: Array, puts: Array, out: Array) -> None:
    for at in range(out.shape[1]):
        for i in range(out.shape[2]):
            point, depth, put = _read(points, depths, puts, at, i)
            _write(_premium_slopes(point, depth, put), out, at, i)


@kernel
def solve(matrices: Array, sides: Array) -> None:
    """Overwrites sides[rows, columns, options] with the solutions. It does not pivot: they are nearly triangular."""
    size, columns, options = sides.shape
    for pivot in range(size):
        for row in range(size):
            if row == pivot:
                continue
            factor, diagonal = matrices[row, pivot], matrices[pivot, pivot]
            for i in range(options):
                factor[i] /= diagonal[i]
            for column in range(pivot + 1, size + columns):
                table, place = (matrices, column) if column < size else (sides, column - size)
                target, source = table[row, place], table[pivot, place]
                for i in range(options):
                    target[i] -= factor[i] * source[i]
    for row in range(size):
        for column in range(columns):
            for i in range(options):
                sides[row, column, i] /= matrices[row, row, i]


@kernel
def product(matrices: Array, values: Array, out: Array) -> None:
    """out[stack, rows, options], where one of the others may be a stack of 1. BLAS rounds by an option's place."""
    last = values.shape[1] - 1
    for layer in range(len(out)):
        matrix, source = matrices[layer % len(matrices)], values[layer % len(values)]
        for row in range(len(matrix)):
            target, weights = out[layer, row], matrix[row]
            target[:] = 0
            for first in range(0, last + 1, 4):  # four at a time, as the stores take longest
                second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
                a, b = weights[first], weights[second] * (second > first)
                c, d = weights[third] * (third > second), weights[fourth] * (fourth > third)
                w, x, y, z = source[first], source[second], source[third], source[fourth]
                for i in range(len(target)):
                    target[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i]
