"""Fitted functions of a state's features. Inputs are [features, paths]."""

import numpy as np

from tasks.arrays import Array
from tasks.kernels.compiler import kernel, lean_kernel
from tasks.kernels.elementary import exp
from tasks.kernels.lanes import LANES, add, choose, decay, load, multiply, root, splat, store, subtract

_TILE = 128  # paths worked on together, so that what is kept about them stays in the first cache


@lean_kernel
def standardise(features: Array, frame: Array, out: Array) -> None:
    """Clip to frame[0] and frame[1], subtract frame[2], and multiply by frame[3].

    numba would compile `min` and `max` as functions of their own, which a first price would wait for.
    """
    for row in range(features.shape[0]):
        low, high, centre, factor = frame[0, row], frame[1, row], frame[2, row], frame[3, row]
        for path in range(features.shape[1]):
            value = features[row, path]
            value = low if value < low else value
            out[row, path] = ((high if value > high else value) - centre) * factor


@kernel
def monomials(inputs: Array, parents: Array, variables: Array, out: Array) -> None:
    """out[terms, paths]: 1, and then each term as an earlier one times a variable."""
    out[0] = 1
    for term in range(1, len(out)):
        target, parent, factor = out[term], out[parents[term]], inputs[variables[term]]
        for path in range(target.size):
            target[path] = parent[path] * factor[path]


@lean_kernel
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


@kernel
def layers(inputs: Array, weights: Array, heights: Array, out: Array) -> None:
    """out[responses, paths] = heights·(squared hinges, x, 1). Paths are padded to LANES."""
    (features, count), units, last = inputs.shape, len(weights), len(heights) - 1
    terms, zero = np.empty((units + features, LANES), np.float32), splat(0)
    for at in range(0, count, LANES):
        for unit in range(units):
            hinge = splat(weights[unit, features])
            for row in range(features):
                hinge = add(hinge, multiply(splat(weights[unit, row]), load(inputs, row * count + at)))
            hinge = choose(zero, hinge, hinge, zero)
            store(terms, unit * LANES, multiply(hinge, hinge))
        for row in range(features):
            store(terms, (units + row) * LANES, load(inputs, row * count + at))
        for one in range(0, last + 1, 2):  # two at a time, so that their sums overlap
            other = min(one + 1, last)
            first, second = splat(heights[one, len(terms)]), splat(heights[other, len(terms)])
            for term in range(len(terms)):
                x = load(terms, term * LANES)
                first = add(first, multiply(splat(heights[one, term]), x))
                second = add(second, multiply(splat(heights[other, term]), x))
            store(out, one * count + at, first)
            store(out, other * count + at, second)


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
            result = add(result, multiply(multiply(splat(weights[site]), shape), decay(r)))
        store(out, at, result)


@kernel
def polynomial(
    features: Array, frame: Array, parents: Array, variables: Array, coefficients: Array, out: Array
) -> None:
    """The framed features' polynomial, by Horner's rule up the tree of `monomials`."""
    inputs, sums = np.empty((len(features), _TILE)), np.empty((len(parents), _TILE))
    for first in range(0, out.size, _TILE):
        size = min(_TILE, out.size - first)
        for row in range(len(features)):
            source = features[row, first:]
            low = frame[0, row]
            high = frame[1, row]
            centre = frame[2, row]
            factor = frame[3, row]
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
            tail = variance * exp(-min(r, 200.0))
            values[index], slopes[index] = (1 + r + r * r / 3) * tail, 5 / 3 * (1 + r) * tail
    else:
        for index in range(squares.size):
            values[index] = slopes[index] = variance * exp(-min(0.5 * squares[index], 200.0))
