"""The integrands of an American put along its exercise boundary.

The life and the strike are 1. So `rate` and `paid`, the yield, are totals over the life, and `spread` is the deviation
of the log price. At expiry the boundary's logarithm is `top`, and with more time to run it lies a *depth* lower.
`interest` is the rate over the boundary at expiry, and `height` is today's log price less `top`. A point of an
integral lies `root`² ahead, and stands for a `span` of time; or it is the `atom` at expiry itself.

Only arithmetic, `exp` and `normal_cdf` are used. So the same text runs on NumPy's arrays, and compiled for a book.
"""

import math
from typing import Any

import numpy as np
from numpy import exp

_HALF, _ONE, _PEAK = map(np.float32, (0.5, 1, 1 / math.sqrt(2 * math.pi)))  # these keep either precision
_ERFC = np.frompyfunc(math.erfc, 1, 1)  # SciPy's takes longer to import than a price may take


def normal_cdf(x: Any) -> Any:
    return _ERFC(x * -math.sqrt(0.5)).astype(float) * 0.5


def _pasting(point: Any, depths: Any, put: Any) -> Any:
    root, time, span, atom = point
    rate, paid, spread, top, interest = put[:5]
    per_deviation = _ONE / (spread * root)
    high = (depths[1] + atom * top + (rate - paid + _HALF * spread * spread) * time) * per_deviation
    discount, weight, fall = exp(-paid * time), paid * span + atom, exp(abs(depths[0]))
    above, density = discount * normal_cdf(high), discount * exp(-_HALF * high * high) * per_deviation * _PEAK
    crossing = span * density
    earned = interest * fall * crossing
    flow = earned - paid * crossing
    return (weight * above, flow, weight * density, -flow * high * per_deviation, earned), (high, above, crossing, fall)


def pasting(point: Any, depths: Any, put: Any) -> Any:
    """On the boundary, delta is −1 if two sums are equal: of the chance to stay above it, and of the flow across it.

    `depths` are the boundary's at the point, and that less the one from which the paths start. Gives the terms of both
    sums, the slopes of both in the log price, and the flow's further slope in the depth at the point.
    """
    return _pasting(point, depths, put)[0]


def pasting_slopes(point: Any, depths: Any, put: Any) -> Any:
    """The same; then the slopes of the first sum's term less the second's, in the spread and in the rate."""
    root, time, span, atom = point
    spread, (d_rate, d_paid, d_top, d_interest) = put[2], put[6:]
    terms, (high, above, crossing, fall) = _pasting(point, depths, put)
    excess, slope = terms[0] - terms[1], terms[2] - terms[3]
    by_spread = slope * root * (spread * root - high) + terms[1] / spread
    by_rate = slope * ((d_rate - d_paid) * time + atom * d_top) + d_paid * (span * above - time * excess)
    return (
        terms[0],
        terms[1],
        terms[2],
        terms[3],
        terms[4],
        by_spread,
        by_rate - (d_interest * fall - d_paid) * crossing,
    )


def _premium(point: Any, depths: Any, put: Any) -> Any:
    root, time = point[:2]
    rate, paid, spread, top, _, height = put[:6]
    deviation = spread * root
    high = (height + depths[0] + (rate - paid) * time) / deviation + _HALF * deviation
    discount = exp(-rate * time)
    cash, shares = discount * normal_cdf(deviation - high), exp(height + top - paid * time) * normal_cdf(-high)
    return rate * cash - paid * shares, cash, shares, high, discount


def premium(point: Any, depths: Any, put: Any) -> Any:
    """Over the European put: the interest on the strike, less the yield on the share, while below the boundary."""
    return (_premium(point, depths, put)[0] * point[2],)


def premium_slopes(point: Any, depths: Any, put: Any) -> Any:
    """The same; then its slopes in the log price, the life, the spread and the rate.

    `depths` are the boundary's, and its own slopes in the last three.
    """
    root, time, span, atom = point
    rate, paid, spread, top, _, _, d_rate, d_paid, d_top, _ = put
    gain, cash, shares, high, discount = _premium(point, depths, put)
    low, given_up = high - spread * root, paid * exp(top - depths[0])
    density = discount * exp(-_HALF * low * low) * _PEAK / spread
    slope = (given_up - rate) * density / root
    by_rate = d_rate * (_ONE - rate * time) * cash - d_paid * (_ONE - paid * time) * shares
    return (
        span * gain,
        span * (slope - paid * shares),
        span * slope * depths[1] + atom * gain,
        span * (slope * depths[2] + density * (rate * high - given_up * low)),
        span * (slope * (depths[3] - d_top + (d_rate - d_paid) * time) + by_rate),
    )
