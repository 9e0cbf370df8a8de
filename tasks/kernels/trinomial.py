"""Backward steps on a trinomial lattice of log prices, which moves with their mean."""

import math

import numpy as np

from tasks.arrays import Array
from tasks.kernels.compiler import inline, kernel


@inline
def _exercise(values: Array, growth: Array, constant: float, factor: float, corrected: bool) -> None:
    """At one instant. Euler and Maclaurin's first term then makes a sum over the points integrate each kink."""
    before = constant + factor * growth[0] - values[0]
    for i in range(len(values)):
        gain = constant + factor * growth[i] - values[i]
        values[i] += max(gain, 0.0)
        if corrected and (gain > 0) != (before > 0):
            place = before / (before - gain)
            lack = abs(gain - before) * (place * (place - 1) + 1 / 6) / 2
            values[i - 1] += lack * (1 - place)
            values[i] += lack * place
        before = gain


@inline
def _drop(after: Array, before: Array, growth: Array, share: float, spacing: float) -> None:
    """Each price falls by `share` of the lattice's unit: read by a cubic, or below the lattice by a line."""
    slope = (after[3] - after[1]) / (growth[3] - growth[1])
    for i in range(len(after)):
        left = max(growth[i] - share, 0.0)
        if left <= growth[1]:
            before[i] = after[1] + slope * (left - growth[1])
            continue
        place = i + math.log(left / growth[i]) / spacing
        at = max(min(int(place), len(after) - 3), 1)
        x = place - at
        outer = (after[at + 2] * (x + 1) - after[at - 1] * (x - 2)) * x * (x - 1) / 6
        before[i] = outer + (after[at] * (x - 1) - after[at + 1] * x) * (x + 1) * (x - 2) / 2


@inline
def _step(
    later: Array, values: Array, growth: Array, side: float, middle: float, constant: float, factor: float
) -> None:
    lower, same, upper, inner, prices = later[:-2], later[1:], later[2:], values[1:], growth[1:]
    for i in range(len(lower)):
        held, payoff = side * (lower[i] + upper[i]) + middle * same[i], constant + factor * prices[i]
        inner[i] = held if held > payoff else payoff
    values[0], values[-1] = 2 * values[1] - values[2], 2 * values[-2] - values[-3]


@kernel
def today(options: Array, spans: Array, sizes: Array, steps: Array, out: Array) -> None:
    """out[options, 8]: today's values at the seven points around the spot, and the price at the middle one.

    options[options, 6] are the sign, spot, strike, whether American, whether dividends drop, and the spacing.
    spans[options, 4, spans] are each span's variance, interest, growth, and the dividend at its end.
    sizes[options, 3] are the points below and above the spot, and the count of spans. steps[options, spans].
    """
    for option in range(len(options)):
        sign, spot, strike, is_american, drops, spacing = options[option]
        variances, interests, growths, amounts = spans[option, 0], spans[option, 1], spans[option, 2], spans[option, 3]
        below, above, count = sizes[option]
        points = below + above + 1
        growth, values, spare = np.empty(points), np.empty(points), np.empty(points)
        chances, moves = np.empty(count), np.empty(count)
        for i in range(points):
            growth[i], values[i] = math.exp((i - below) * spacing), 0.0

        escrow = 0.0
        for span in range(count - 1, -1, -1):
            escrow = (escrow + (0.0 if drops else amounts[span])) * math.exp(-interests[span])
        unit = risky = spot - escrow
        variance = 0.0
        for span in range(count):
            taken, chances[span], moves[span] = steps[option, span], 0.0, 1.0
            variance += variances[span]
            if taken:  # each step's mean is exactly the forward price
                chances[span] = variances[span] / (2 * taken * spacing**2)
                moves[span] = math.exp(growths[span] / taken) / (1 + 4 * chances[span] * math.sinh(spacing / 2) ** 2)
                unit *= moves[span] ** float(taken)

        escrow = 0.0
        for span in range(count - 1, -1, -1):
            amount, is_last, taken = amounts[span], span == count - 1, steps[option, span]
            escrow += 0.0 if drops else amount
            if is_last:  # an American put waits for a dividend on its last day
                paid = amount if is_american and sign < 0 else 0.0
                _exercise(values, growth, sign * (escrow - paid - strike), sign * unit, True)
                for i in range(points if paid else 0):
                    values[i] = min(values[i], strike)
            elif amount:
                if drops:
                    _drop(values, spare, growth, amount / unit, spacing)
                    values, spare = spare, values
                if is_american:
                    _exercise(values, growth, sign * (escrow - strike), sign * unit, variance > spacing**2 / 2)
            discount = math.exp(-interests[span] / max(taken, 1))
            side, middle, back = discount * chances[span], discount * (1 - 2 * chances[span]), 1 / moves[span]
            for _ in range(taken):
                unit, escrow = unit * back, escrow * discount
                constant = sign * (escrow - strike) if is_american else -math.inf
                _step(values, spare, growth, side, middle, constant, sign * unit)
                values, spare = spare, values
            variance -= variances[span]
        for i in range(7):
            out[option, i] = values[below - 3 + i]
        out[option, 7] = risky
