"""Features of a state, and fitted functions of them. Inputs are [features, paths]."""

from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.kernels.compiler import inline, kernel
from tasks.kernels.elementary import exp, log
from tasks.kernels.lanes import (
    LANES,
    add,
    choose,
    load,
    low_bits_as_exponent,
    multiply,
    root,
    splat,
    store,
    subtract,
)

_TILE = 256  # paths worked on together, so that what is kept about them stays in the first cache


@kernel
def leaders(logs: Array, side: Array, powers: Array, out: Array) -> None:
    """The greatest of side·logs, in order; and in the last rows a soft maximum of the rest for each power."""
    kept, count = len(out) - powers.size, logs.shape[1]
    carried = np.empty(_TILE, logs.dtype)
    for first in range(0, count, _TILE):
        size = min(_TILE, count - first)
        out[kept:, first : first + size] = 1e-30
        for asset in range(len(logs)):
            source = logs[asset, first:]
            for path in range(size):
                carried[path] = side[0] * source[path]
            for rank in range(min(asset, kept)):
                held = out[rank, first:]
                for path in range(size):
                    held[path], carried[path] = max(held[path], carried[path]), min(held[path], carried[path])
            if asset < kept:
                held = out[asset, first:]
                for path in range(size):
                    held[path] = carried[path]
                continue
            for index in range(powers.size):
                sums, power = out[kept + index, first:], powers[index]
                for path in range(size):
                    sums[path] += exp(power * (carried[path] - side[1]))
        for index in range(powers.size):
            sums, power = out[kept + index, first:], powers[index]
            for path in range(size):
                sums[path] = log(sums[path]) / power


@kernel
def labelled_leaders(logs: Array, side: Array, labels: Array, values: Array, carried_labels: Array) -> None:
    """The greatest of side·logs in values[ranks, paths], each with its asset's labels[assets, kinds]."""
    ranks, kinds, count = len(values), labels.shape[1], logs.shape[1]
    carried, label, swap = (
        np.empty(_TILE, logs.dtype),
        np.empty((kinds, _TILE), logs.dtype),
        np.empty(_TILE, logs.dtype),
    )
    values[:] = -np.inf
    for first in range(0, count, _TILE):
        size = min(_TILE, count - first)
        for asset in range(len(logs)):
            source = logs[asset, first:]
            for path in range(size):
                carried[path] = side[0] * source[path]
            for kind in range(kinds):
                label[kind] = labels[asset, kind]
            for rank in range(min(asset + 1, ranks)):
                held = values[rank, first:]
                for path in range(size):
                    swap[path] = carried[path] - held[path]
                    held[path], carried[path] = max(held[path], carried[path]), min(held[path], carried[path])
                for kind in range(kinds if rank < len(carried_labels) else 0):
                    kept, moving = carried_labels[rank, kind, first:], label[kind]
                    for path in range(size):
                        old, new = kept[path], moving[path]
                        kept[path], moving[path] = (new, old) if swap[path] > 0 else (old, new)


@kernel
def standardise(features: Array, frame: Array, out: Array) -> None:
    """Clip to frame[0] and frame[1], subtract frame[2], and multiply by frame[3]. Padding becomes 0."""
    count = features.shape[1]
    for row in range(len(features)):
        source, target = features[row], out[row]
        low, high, centre, factor = frame[0, row], frame[1, row], frame[2, row], frame[3, row]
        for path in range(count):
            target[path] = (min(max(source[path], low), high) - centre) * factor
        target[count:] = 0


@kernel
def monomials(inputs: Array, parents: Array, variables: Array, out: Array) -> None:
    """out[terms, paths]: 1, and then each term as an earlier one times a variable."""
    out[0] = 1
    for term in range(1, len(out)):
        target, parent, factor = out[term], out[parents[term]], inputs[variables[term]]
        for path in range(target.size):
            target[path] = parent[path] * factor[path]


@kernel
def network(inputs: Array, weights: Array, heights: Array, linear: Array, out: Array) -> None:
    """linear·(x, 1) + Σ height × ((weight·(x, 1))⁺)², for an even number of units. Paths are padded to LANES."""
    features, count = inputs.shape
    zero = splat(0)
    for at in range(0, count, LANES):
        result = splat(linear[features])
        for row in range(features):
            result = add(result, multiply(splat(linear[row]), load(inputs, row * count + at)))
        for unit in range(0, len(weights), 2):
            first, second = splat(weights[unit, features]), splat(weights[unit + 1, features])
            for row in range(features):
                x = load(inputs, row * count + at)
                first = add(first, multiply(splat(weights[unit, row]), x))
                second = add(second, multiply(splat(weights[unit + 1, row]), x))
            first, second = choose(zero, first, first, zero), choose(zero, second, second, zero)
            result = add(result, multiply(multiply(splat(heights[unit]), first), first))
            result = add(result, multiply(multiply(splat(heights[unit + 1]), second), second))
        store(out, at, result)


@inline
def _decay(r: Any) -> Any:
    """exp(−r) for lanes of r ≥ 0: a power of two, times the Taylor series of what is left."""
    r, rounder = choose(r, splat(50), r, splat(50)), splat(2.0**23 + 127)
    shifted = subtract(rounder, multiply(r, splat(1.44269504)))
    rest = subtract(multiply(subtract(rounder, shifted), splat(0.69314718)), r)
    series = add(multiply(rest, splat(1 / 720)), splat(1 / 120))
    series = add(multiply(add(multiply(series, rest), splat(1 / 24)), rest), splat(1 / 6))
    series = add(multiply(add(multiply(series, rest), splat(1 / 2)), rest), splat(1))
    return multiply(add(multiply(series, rest), splat(1)), low_bits_as_exponent(shifted))


@kernel
def expansion(inputs: Array, sites: Array, weights: Array, matern: bool, out: Array) -> None:
    """Add Σ weight × kernel(distance to the site). Inputs are in length scales, and padded to LANES."""
    features, count = inputs.shape
    distances = np.empty((len(sites), LANES), np.float32)
    for at in range(0, count, LANES):
        for site in range(len(sites)):  # a loop of its own, so that the slow roots overlap
            squares = splat(0)
            for row in range(features):
                gap = subtract(load(inputs, row * count + at), splat(sites[site, row]))
                squares = add(squares, multiply(gap, gap))
            store(
                distances,
                site * LANES,
                root(multiply(splat(5), squares)) if matern else multiply(splat(0.5), squares),
            )
        result = load(out, at)
        for site in range(len(sites)):
            r = load(distances, site * LANES)
            shape = add(multiply(add(multiply(r, splat(1 / 3)), splat(1)), r), splat(1)) if matern else splat(1)
            result = add(result, multiply(multiply(splat(weights[site]), shape), _decay(r)))
        store(out, at, result)


@kernel
def polynomial(
    features: Array, frame: Array, parents: Array, variables: Array, coefficients: Array, out: Array
) -> None:
    """The framed features' polynomial, by Horner's rule up the tree of `monomials`."""
    inputs, sums = np.empty((len(features), _TILE // 2)), np.empty((len(parents), _TILE // 2))
    for first in range(0, out.size, _TILE // 2):
        size = min(_TILE // 2, out.size - first)
        for row in range(len(features)):
            source, low, high, centre, factor = (
                features[row, first:],
                frame[0, row],
                frame[1, row],
                frame[2, row],
                frame[3, row],
            )
            for path in range(size):
                inputs[row, path] = (min(max(source[path], low), high) - centre) * factor
        for term in range(len(parents)):
            for path in range(size):
                sums[term, path] = coefficients[term]
        for term in range(len(parents) - 1, 0, -1):
            parent, own, factors = sums[parents[term]], sums[term], inputs[variables[term]]
            for path in range(size):
                parent[path] += own[path] * factors[path]
        target = out[first:]
        for path in range(size):
            target[path] = sums[0, path]


@kernel
def covariances(squares: Array, variance: float, matern: bool, values: Array, slopes: Array) -> None:
    """A kernel at squared distances, and −2 × its derivative in them."""
    if matern:
        for index in range(squares.size):
            r = np.sqrt(5 * squares[index])
            decay = variance * exp(-min(r, 200.0))
            values[index], slopes[index] = (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay
    else:
        for index in range(squares.size):
            values[index] = slopes[index] = variance * exp(-min(0.5 * squares[index], 200.0))


@kernel
def extreme_option(logs: Array, slopes: Array, offsets: Array, factors: Array, widths: Array, out: Array) -> None:
    """Add Σ width × Π 1/(1 + factor × exp(slope·log + offset)), over nodes and assets.

    Each product is the chance that every asset ends below a node, were they independent and logistic.
    """
    assets, count = logs.shape
    odds, product = np.empty((assets, _TILE), np.float32), np.empty(_TILE, np.float32)
    for first in range(0, count, _TILE):
        size, target = min(_TILE, count - first), out[first:]
        for asset in range(assets):
            source, own, slope, offset = logs[asset, first:], odds[asset], slopes[asset], offsets[asset]
            for path in range(size):
                own[path] = exp(min(max(slope * source[path] + offset, np.float32(-40)), np.float32(40)))
        for node in range(widths.size):
            product[:] = 1
            for asset in range(assets):
                own, factor = odds[asset], factors[node, asset]
                for path in range(size):
                    product[path] = min(product[path] * (np.float32(1) + factor * own[path]), np.float32(1e20))
            width = widths[node]
            for path in range(size):
                target[path] += width / product[path]
