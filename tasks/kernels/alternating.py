"""Finite differences in a price and its variance, by alternating directions. Values are [variances, prices].

A step is the modified Craig–Sneyd scheme of in 't Hout and Welfert, with Ikonen and Toivanen's splitting for American
exercise. Differences are taken in the price, not its logarithm, so they are exact for a forward.
"""

import numba
import numpy as np

from tasks.arrays import Array
from tasks.kernels.compiler import inline, kernel

_IMPLICIT = 1 / 3  # the least share that is stable at any correlation
_ONE = np.uint64(1)  # an unsigned index is not checked for wrapping round


@inline
def _weights(nodes: Array, index: int) -> tuple[float, float, float, float]:
    """Of the changes to the nodes below and above: in half the second derivative, and in the first."""
    below, above = nodes[index] - nodes[index - 1], nodes[index + 1] - nodes[index]
    lower, upper = 1 / (below * (below + above)), 1 / (above * (below + above))
    return lower, upper, -above * lower, below * upper


@kernel
def stencils(prices: Array, variances: Array, law: tuple[float, ...], across: Array, along: Array) -> None:
    """Fill across[6, prices] and along[5, variances], which hold zeros, with pairs of weights for the neighbours.

    Across: of the diffusion at a variance of 1, of the drift, and of the slope. Along: of the variance's own motion and
    of the mixed term; and then the variance. At the edges only a drift inwards is kept, which at a variance of 0 is
    exact; there the node two above stands in for the one below.
    """
    drift, reversion, level, noise, correlation = law
    for i in range(1, len(prices) - 1):
        lower, upper, falling, rising = _weights(prices, i)
        price = prices[i]
        across[0, i], across[1, i] = price * price * lower, price * price * upper
        across[2, i], across[3, i] = drift * price * falling, drift * price * rising
        across[4, i], across[5, i] = price * falling, price * rising
    if drift > 0:
        across[3, 0] = drift * prices[0] / (prices[1] - prices[0])
    else:
        across[2, -1] = drift * prices[-1] / (prices[-2] - prices[-1])
    for j in range(1, len(variances) - 1):
        lower, upper, falling, rising = _weights(variances, j)
        variance = variances[j]
        pull, spread, mixed = reversion * (level - variance), noise * noise * variance, correlation * noise * variance
        along[0, j], along[1, j] = spread * lower + pull * falling, spread * upper + pull * rising
        along[2, j], along[3, j], along[4, j] = mixed * falling, mixed * rising, variance
    first, second, top = variances[1], variances[2], variances[-1]
    along[0, 0] = -reversion * level * first / (second * (second - first))
    along[1, 0] = reversion * level * second / (first * (second - first))
    along[0, -1], along[4, -1] = reversion * (top - level) / (top - variances[-2]), top


@kernel
def _add_motion(values: Array, across: Array, along: Array, own: float, mixed: float, out: Array) -> None:
    """Add to `out` so much of the terms in one direction, and so much of the mixed term."""
    rows, count = values.shape
    last = count - 1
    for j in range(rows):
        below, above = j - 1 if j else 2, j + 1 if j + 1 < rows else j
        lower, upper, variance = own * along[0, j], own * along[1, j], along[4, j]
        falling, rising = mixed * along[2, j], mixed * along[3, j]
        for left in range(numba.uint64(count - 2)):
            i = left + _ONE
            right, here = i + _ONE, values[j, i]
            down, up = values[below, i] - here, values[above, i] - here
            back, ahead = values[j, left], values[j, right]
            tilt = falling * down + rising * up
            tilt_back = falling * (values[below, left] - back) + rising * (values[above, left] - back)
            tilt_ahead = falling * (values[below, right] - ahead) + rising * (values[above, right] - ahead)
            sideways = (variance * across[0, i] + across[2, i]) * (back - here)
            sideways += (variance * across[1, i] + across[3, i]) * (ahead - here)
            twist = across[4, i] * (tilt_back - tilt) + across[5, i] * (tilt_ahead - tilt)
            out[j, i] += lower * down + upper * up + own * sideways + twist
        for side in range(2):
            edge, inner = side * last, 1 + side * (last - 2)
            here = values[j, edge]
            sideways = across[3 - side, edge] * (values[j, inner] - here)
            vertical = lower * (values[below, edge] - here) + upper * (values[above, edge] - here)
            out[j, edge] += vertical + own * sideways


@kernel
def _factor(across: Array, along: Array, weight: float, factors: Array, pivots: Array) -> None:
    """Of both implicit systems: factors[prices, 3, variances] and pivots[3, variances]. Each has the pivots' inverses,
    and over the pivots the weights of the nodes below and above. Row 0 of the factors is before the first price."""
    rows = numba.uint64(along.shape[1])
    for i in range(across.shape[1]):
        lower_slope, upper_slope = weight * across[0, i], weight * across[1, i]
        lower_drift, upper_drift = weight * across[2, i], weight * across[3, i]
        for j in range(rows):
            lower, upper = along[4, j] * lower_slope + lower_drift, along[4, j] * upper_slope + upper_drift
            inverse = 1 / (1 + lower + upper - lower * factors[i, 2, j])
            factors[i + 1, 0, j], factors[i + 1, 1, j], factors[i + 1, 2, j] = inverse, lower * inverse, upper * inverse
    for row in range(along.shape[1]):
        lower, upper = weight * along[0, row], weight * along[1, row]
        inverse = 1 / (1 + lower + upper - (lower * pivots[2, row - 1] if row else 0.0))
        if row == 1:
            upper += lower * pivots[1, 0]
        pivots[0, row], pivots[1, row], pivots[2, row] = inverse, lower * inverse, upper * inverse


@kernel
def _solve(factors: Array, pivots: Array, source: Array, out: Array) -> None:
    """Across, and then along. Four rows go across together, so that none waits for its own last result; at the top
    some may be the same row."""
    top, count = source.shape[0] - 1, numba.uint64(source.shape[1])
    for row in range(0, top + 1, 4):
        j, k = numba.uint64(row), numba.uint64(min(row + 1, top))
        m, n = numba.uint64(min(row + 2, top)), numba.uint64(min(row + 3, top))
        a = b = c = d = 0.0
        for i in range(count):
            own = i + _ONE
            a = factors[own, 0, j] * source[j, i] + factors[own, 1, j] * a
            b = factors[own, 0, k] * source[k, i] + factors[own, 1, k] * b
            c = factors[own, 0, m] * source[m, i] + factors[own, 1, m] * c
            d = factors[own, 0, n] * source[n, i] + factors[own, 1, n] * d
            out[j, i], out[k, i], out[m, i], out[n, i] = a, b, c, d
        for done in range(count):
            own = count - done
            i = own - _ONE
            a, b = out[j, i] + factors[own, 2, j] * a, out[k, i] + factors[own, 2, k] * b
            c, d = out[m, i] + factors[own, 2, m] * c, out[n, i] + factors[own, 2, n] * d
            out[j, i], out[k, i], out[m, i], out[n, i] = a, b, c, d
    for row in range(top + 1):
        here, below, inverse, lower = out[row], out[max(row - 1, 0)], pivots[0, row], pivots[1, row] if row else 0.0
        for i in range(count):
            here[i] = inverse * here[i] + lower * below[i]
    for row in range(top - 1, -2, -1):  # row 0 twice, for its two neighbours
        here, above = out[max(row, 0)], out[row + 1 if row >= 0 else 2]
        upper = pivots[2, row] if row >= 0 else pivots[1, 0]
        for i in range(count):
            here[i] += upper * above[i]


@kernel
def march(
    values: Array, prices: Array, across: Array, along: Array, steps: Array, is_american: bool, work: tuple[Array, ...]
) -> None:
    """Take the values back through steps[steps, 3]: a length, and the slope and level of the payoff after it.

    The first of the `work` arrays is the rate at which exercise gains on holding, which goes on from call to call.
    It is found anew after each of a step's two stages, which halves the error of the splitting.
    """
    gains, source, change, factors, pivots = work
    rows, count = values.shape
    for step in range(len(steps)):
        length, slope, level = steps[step, 0], steps[step, 1], steps[step, 2] if is_american else -np.inf
        _factor(across, along, _IMPLICIT * length, factors, pivots)
        for j in range(rows):
            for i in range(count):
                source[j, i] = length * gains[j, i]
        _add_motion(values, across, along, length, length, source)
        _solve(factors, pivots, source, change)
        for j in range(rows if is_american else 0):
            for i in range(count):
                lifted = length * gains[j, i]
                lift = max(slope * prices[i] + level - values[j, i] - change[j, i] + lifted, 0.0)
                source[j, i] += lift - lifted
                gains[j, i] = lift / length
        _add_motion(change, across, along, (0.5 - _IMPLICIT) * length, 0.5 * length, source)
        _solve(factors, pivots, source, change)
        for j in range(rows):
            for i in range(count):
                held, payoff = values[j, i] + change[j, i] - length * gains[j, i], slope * prices[i] + level
                values[j, i], gains[j, i] = max(held, payoff), max(payoff - held, 0.0) / length


@kernel
def exercise(values: Array, payoffs: Array, signals: Array) -> None:
    """Take payoffs[prices] where the signals are positive.

    Between two prices where a signal changes sign the values have a kink or a jump, which the nodes would weigh by
    where it happens to fall. Euler and Maclaurin's terms for it are shared between the two.
    """
    rows, count = values.shape
    for j in range(rows):
        before = 0.0
        for i in range(count):
            gain, stops = payoffs[i] - values[j, i], signals[j, i] > 0
            if stops:
                values[j, i] = payoffs[i]
            if 1 < i < count - 1 and stops != (signals[j, i - 1] > 0):
                place, rise = signals[j, i - 1] / (signals[j, i - 1] - signals[j, i]), gain - before
                missed = (before + place * rise) * (place - 0.5) - rise * (place * (place - 1) + 1 / 6) / 2
                missed = -missed if stops else missed
                values[j, i - 1] += (1 - place) * missed
                values[j, i] += place * missed
            before = gain
