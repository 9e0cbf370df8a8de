"""The `integrands`, compiled, and Newton's step on them. The last axis of every array is the options."""

import types
from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.kernels import elementary, integrands
from tasks.kernels.compiler import inline, kernel

_TILE = 128  # options at a time, whose terms stay in the nearest cache

_COMPILED: dict[str, Any] = vars(integrands) | {"exp": elementary.exp, "normal_cdf": elementary.normal_cdf}
for _name in ("_pasting", "pasting", "pasting_slopes", "_premium", "premium", "premium_slopes"):
    _COMPILED[_name] = inline(types.FunctionType(_COMPILED[_name].__code__, _COMPILED))
_pasting, _pasting_slopes = _COMPILED["pasting"], _COMPILED["pasting_slopes"]
_premium, _premium_slopes = _COMPILED["premium"], _COMPILED["premium_slopes"]


@inline
def _point(points: Array, at: int) -> Any:
    return points[0, at, 0], points[1, at, 0], points[2, at, 0], points[3, at, 0]


@inline
def _put(puts: Array, i: int) -> Any:
    """What an integrand does not use is not loaded."""
    put = puts[0, i], puts[1, i], puts[2, i], puts[3, i], puts[4, i], puts[5, i]
    return put + (puts[6, i], puts[7, i], puts[8, i], puts[9, i])  # noqa: RUF005 (numba has no star)


@inline
def _write(terms: Any, out: Array, at: int, i: int) -> None:
    for term in range(len(terms)):
        out[term, at, i] = terms[term]


@kernel
def premium(points: Array, depths: Array, puts: Array, out: Array) -> None:
    for at in range(out.shape[1]):
        point = _point(points, at)
        for i in range(out.shape[2]):
            _write(_premium(point, (depths[0, at, i],), _put(puts, i)), out, at, i)


@kernel
def premium_slopes(points: Array, depths: Array, puts: Array, out: Array) -> None:
    for at in range(out.shape[1]):
        point = _point(points, at)
        for i in range(out.shape[2]):
            along = depths[0, at, i], depths[1, at, i], depths[2, at, i], depths[3, at, i]
            _write(_premium_slopes(point, along, _put(puts, i)), out, at, i)


@kernel
def product(matrix: Array, values: Array, out: Array) -> None:
    """Of as many of the matrix's columns as `values` has rows. BLAS would round by an option's place."""
    whole = len(values) // 4 * 4
    for row in range(len(out)):
        for i in range(out.shape[1]):
            out[row, i] = 0
        for k in range(0, whole, 4):  # four at a time, as the stores take longest
            a, b, c, d = matrix[row, k], matrix[row, k + 1], matrix[row, k + 2], matrix[row, k + 3]
            w, x, y, z = np.uint64(k), np.uint64(k + 1), np.uint64(k + 2), np.uint64(k + 3)
            for i in range(out.shape[1]):
                out[row, i] += a * values[w, i] + b * values[x, i] + c * values[y, i] + d * values[z, i]
        for k in range(whole, len(values)):
            a, w = matrix[row, k], np.uint64(k)
            for i in range(out.shape[1]):
                out[row, i] += a * values[w, i]


@kernel
def _solve(system: Array) -> None:
    """The columns after the square become the solutions. It does not pivot: the square is nearly triangular."""
    size, columns, options = system.shape
    for pivot in range(size):
        for i in range(options):
            system[pivot, pivot, i] = np.float32(1) / system[pivot, pivot, i]
        for column in range(pivot + 1, columns):
            at = np.uint64(column)
            for i in range(options):
                system[pivot, at, i] *= system[pivot, pivot, i]
            for row in range(size):
                if row != pivot:
                    for i in range(options):
                        system[row, at, i] -= system[row, pivot, i] * system[pivot, at, i]


@kernel
def step(points: Array, reading: Array, spreading: Array, puts: Array, depths: Array, out: Array) -> None:
    """As `Arithmetic.step`, with slopes if `out` has room for them. The options fill whole tiles, or part of one."""
    nodes, columns, options = out.shape
    count, tile, kind = points.shape[1] // nodes, min(options, _TILE), out.dtype
    put, own, later = np.empty((10, tile), kind), np.empty((nodes, tile), kind), np.empty((count, tile), kind)
    terms, sums = np.empty((7, count, tile), kind), np.empty((7, tile), kind)
    system = np.empty((nodes, nodes + columns, tile), kind)
    for first in range(0, options, tile):
        for source, target in ((puts, put), (depths, own)):
            for row in range(len(target)):
                part = source[row, first:]
                for i in range(tile):
                    target[row, i] = part[i]
        for node in range(nodes):
            product(reading[node * count :], own, later)
            for at in range(count):
                point = _point(points, node * count + at)
                if columns > 1:
                    for i in range(tile):
                        depth = later[at, i], later[at, i] - own[node, i]
                        _write(_pasting_slopes(point, depth, _put(put, i)), terms, at, i)
                else:
                    for i in range(tile):
                        _write(_pasting(point, (later[at, i], later[at, i] - own[node, i]), _put(put, i)), terms, at, i)
            for term in range(7 if columns > 1 else 4):
                for i in range(tile):
                    sums[term, i] = terms[term, 0, i]
                for at in range(1, count):
                    for i in range(tile):
                        sums[term, i] += terms[term, at, i]
            ratio, row_of = sums[4], system[node]
            for i in range(tile):
                ratio[i] = sums[0, i] / sums[1, i]
            for at in range(count):
                for i in range(tile):
                    later[at, i] = (terms[3, at, i] + terms[4, at, i]) * ratio[i] - terms[2, at, i]
            product(spreading[node], later, row_of[:nodes])
            diagonal, side = row_of[node], row_of[nodes]
            for i in range(tile):
                diagonal[i] += sums[2, i] - sums[3, i] * ratio[i]
            for i in range(tile):
                side[i] = elementary.log(ratio[i]) * sums[0, i] if ratio[i] > 0 else np.float32(np.nan)
            for column in range(1, columns):
                for i in range(tile):
                    row_of[nodes + column, i] = sums[4 + column, i]
        _solve(system)
        for node in range(nodes):
            for column in range(columns):
                part, found = out[node, column, first:], system[node, nodes + column]
                for i in range(tile):
                    part[i] = found[i]
