"""Several rights on a coarse grid, where a step back is one product of matrices for all the counts of rights.

It is five times as quick as the Fourier grid, and less exact. It gives a price and nothing else, and follows only
normal steps with no barrier.
"""

import functools
import math

import numpy as np

from tasks.arrays import Array
from tasks.options.frames import NO_STEP, Step, frame_of
from tasks.options.option import Option

_SPACING = 0.6  # in deviations of the shortest step
_WIDEST = 0.1  # in deviations of the whole life
_REACH = 0.8  # of the Fourier grid's, which leaves out a chance of about 1e-6
_MOST_POINTS = 400  # beyond these a transform is quicker than a product
_MOST_DEVIATION = 0.25  # of a step, so that a cell spans little of the payoff's curve
_TAPS = np.arange(-3, 5)  # the points whose weights an edge between 0 and 1 changes
_FROM_FIRST = _TAPS + 3
_PLACES = 256  # of an edge in its cell; the value is flat in it, to first order
_ERROR = (
    0.01  # of the payoff's change over a cell, times the cell's share of the life's variance; tests hold it to this
)
_AT_REST = 4  # times that, where reversion keeps an edge in one cell from date to date, and its errors add up
_LEFT_OUT = 1e-7  # of the payoff's scale, for each right


@functools.cache
def _corrections() -> Array:
    """[places + 1, taps]: what the sum of a function beyond an edge lacks of its integral, by Euler and Maclaurin.

    Signed so that they multiply the size of a function that changes its sign at the edge.
    """
    places, powers = (np.arange(_PLACES + 1) + 0.5) / _PLACES, np.arange(len(_TAPS))
    bernoulli, lacking = np.polynomial.Polynomial([1.0]), []
    for power in powers:
        bernoulli = (power + 1) * bernoulli.integ()
        bernoulli -= bernoulli.integ()(1.0)
        lacking.append(bernoulli(1 - places) / (power + 1))
    moments = (_TAPS - places[:, None, None]) ** powers[:, None]
    return np.linalg.solve(moments, np.transpose(lacking)[..., None])[..., 0] * np.where(_TAPS > 0, 1, -1)


def _positive_part(values: Array) -> Array:
    """Weighted so that a sum integrates its kinks. Where two rows meet, no path goes."""
    flat, result = values.ravel(), np.maximum(values, 0.0)
    above = flat[3:-3] > 0
    near = np.add.outer((above[:-1] != above[1:]).nonzero()[0], _FROM_FIRST)
    sizes = np.abs(flat.take(near))
    before = sizes[:, 3]
    sizes *= _corrections().take((before * _PLACES / (before + sizes[:, 4])).astype(int), axis=0)
    np.add.at(result.ravel(), near.ravel(), sizes.ravel())
    return result


def value(option: Option) -> tuple[float, float] | None:
    """The price and a bound on its error, of an option that a grid can follow; or None, if this one cannot."""
    contract, frame = option.contract, frame_of(option)
    if frame.law.jump_rate or option.model.drops or option.observes_path or not contract.dates[0]:
        return None
    times = np.array(contract.dates)
    steps, escrow = frame.steps(times), option.escrow_at(times).tolist()
    variances = [step.variance for step in steps]
    life = frame.variance(0.0, option.maturity)
    spacing = min(_SPACING * math.sqrt(min(variances)), _WIDEST * math.sqrt(life))
    low, high = (_REACH * float(frame.reach(side, times[-1], life)) / spacing for side in (-1, 1))
    if low + high > _MOST_POINTS or max(variances) > _MOST_DEVIATION**2:
        return None
    positions = np.arange(-math.ceil(low) - 1, math.ceil(high) + 2) * spacing

    def chances(step: Step, starts: Array) -> Array:
        """[ends, starts], discounted."""
        exponents = np.subtract.outer(positions, step.kept * starts) ** 2 * (-0.5 / step.variance)
        scale = spacing * math.exp(-step.decay) / math.sqrt(2 * math.pi * step.variance)
        return np.exp(np.maximum(exponents, -100)) * scale

    constants, factors = np.array(list(map(frame.payoff, contract.dates, escrow))).T
    payoffs = constants[:, None] + factors[:, None] * np.exp((1 - 2 * frame.tilt) * positions)
    next_dates, rights = option.next_dates.tolist(), int(option.usable_rights[0])
    # The values of each count of rights, from 0: with exercise from the next date on, and from each later one.
    waiting, matrix_of = np.zeros((1, rights + 1, len(positions))), NO_STEP
    for date in reversed(range(option.dates)):
        held = waiting[0]
        rest = waiting[min(next_dates[date] - date, len(waiting)) - 1]
        gains = rest[:-1] - held[1:]
        gains += payoffs[date]
        if date and next_dates[date - 1] > date:
            waiting = np.concatenate([held[None], waiting[: next_dates[date - 1] - date]])
        waiting[0, 1:] += _positive_part(gains)
        if date:
            if not steps[date].is_like(matrix_of):
                matrix_of, matrix = steps[date], chances(steps[date], positions)
            waiting = waiting @ matrix

    unit = frame.risky_spot**frame.tilt
    price = float(waiting[0, -1] @ chances(steps[0], np.zeros(1))[:, 0]) * unit
    scale = max(contract.strike, math.exp(max(frame.centre(0.0), frame.centre(option.maturity))))
    error = _ERROR * spacing**3 / life * (_AT_REST if option.model.reversion else 1)
    return max(price, 0.0), rights * scale * (error + _LEFT_OUT)
