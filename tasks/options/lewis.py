"""A European put or call from the characteristic function of the log price, for a model that gives one.

The integral is Lewis's, from "A simple option formula for general jump-diffusion and other exponential Lévy
processes". Black and Scholes's at the same mean variance is taken out of it, which leaves no peak at zero.
"""

import math

import numpy as np

from tasks.arrays import Array
from tasks.options.option import Option

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NEGLIGIBLE = 1e-15  # of the integrand times the frequency, where the integral is cut
_MOST_PANELS = 2**14
_ROUNDING = 1e-13  # of the forward or the strike


def can_value(option: Option) -> bool:
    is_european = option.underlying.is_vanilla and not option.barrier.can_end and option.dates == 1
    if not is_european or option.model.transform(option.maturity) is None:
        return False
    return bool(option.volatilities[0] > 0 and _strike(option) > 0)


def _strike(option: Option) -> float:
    """For the price without its escrow, which at maturity holds only a dividend due then."""
    return option.contract.strike - float(option.escrow_at(np.array([option.maturity]))[0])


def value(option: Option) -> tuple[float, float]:
    """The price, and a bound on its error."""
    model, contract, maturity = option.model, option.contract, option.maturity
    transform = model.transform(maturity)
    assert transform
    forward, strike = float(option.risky_spots[0] * model.growth(maturity)[0]), _strike(option)
    moneyness, variance = math.log(forward / strike), float(model.covariance(maturity)[0, 0]) * maturity
    deviation = math.sqrt(variance)

    def excess(frequencies: Array) -> Array:
        squares = frequencies**2 + 0.25
        return (np.exp(-variance * squares / 2) - transform.at(frequencies)) / squares

    scanned = 2.0 ** np.arange(-2, 40, 0.5) / deviation
    tails = np.maximum.accumulate(np.abs(excess(scanned) * scanned)[::-1])[::-1]
    panel = 2 / (abs(moneyness) + deviation + transform.turning)
    last = min(int((tails > _NEGLIGIBLE).sum()), int((scanned < panel * _MOST_PANELS).sum()) - 1, len(scanned) - 1)

    def integral(panels: int) -> float:
        edges = np.linspace(0, scanned[last], panels + 1)
        edges = np.concatenate([[0], edges[1] * 0.5 ** np.arange(12, 0, -1), edges[1:]])  # heavy tails show near 0
        halves = np.diff(edges)[:, None] / 2
        points = edges[:-1, None] + halves * (1 + _NODES)
        return float(((np.exp(1j * points * moneyness) * excess(points)).real * halves * _WEIGHTS).sum())

    panels = math.ceil(scanned[last] / panel) + 8
    fine, coarse = integral(panels), integral(panels // 2)
    high, sign = moneyness / deviation + deviation / 2, contract.sign
    chances = [math.erfc(-sign * bound / math.sqrt(2)) / 2 for bound in (high, high - deviation)]
    black, size = sign * (forward * chances[0] - strike * chances[1]), math.sqrt(forward * strike) / math.pi
    discount = float(model.discount(maturity))
    error = size * (abs(fine - coarse) + float(tails[last])) + _ROUNDING * max(forward, strike)
    return discount * (black + size * fine), discount * error
