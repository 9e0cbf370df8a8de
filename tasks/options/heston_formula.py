"""A European put or call under Heston's model, from the characteristic function of the log price.

The integral is Lewis's, from "A simple option formula for general jump-diffusion and other exponential Lévy
processes". Black and Scholes's at the same mean variance is taken out of it, which leaves no peak at zero.
"""

import math

import numpy as np

from tasks.arrays import Array
from tasks.options.models import Heston
from tasks.options.option import Option

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NEGLIGIBLE = 1e-15  # of the integrand times the frequency, where the integral is cut
_MOST_PANELS = 2**14
_ROUNDING = 1e-13  # of the forward or the strike


def can_value(option: Option) -> bool:
    model, contract = option.model, option.contract
    is_plain = contract.underlying == "spot" and not contract.payoff and not contract.has_barrier
    return isinstance(model, Heston) and is_plain and option.dates == 1 and option.volatilities[0] > 0


def value(option: Option) -> tuple[float, float]:
    """The price, and a bound on its error."""
    model, contract, maturity = option.model, option.contract, option.maturity
    assert isinstance(model, Heston)
    forward, strike = model.spots[0] * math.exp((model.rate - model.yields[0]) * maturity), contract.strike
    moneyness, variance = math.log(forward / strike), float(model.covariance(maturity)[0, 0]) * maturity
    deviation = math.sqrt(variance)

    def excess(frequencies: Array) -> Array:
        squares = frequencies**2 + 0.25
        return (np.exp(-variance * squares / 2) - _characteristic(model, maturity, frequencies)) / squares

    scanned = 2.0 ** np.arange(-2, 40, 0.5) / deviation
    tails = np.maximum.accumulate(np.abs(excess(scanned) * scanned)[::-1])[::-1]
    panel = 2 / (abs(moneyness) + deviation + min(abs(model.correlation) * model.volatility_of_variance * maturity, 1))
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
    discount = math.exp(-model.rate * maturity)
    error = size * (abs(fine - coarse) + float(tails[last])) + _ROUNDING * max(forward, strike)
    return discount * (black + size * fine), discount * error


def _characteristic(model: Heston, maturity: float, frequencies: Array) -> Array:
    """Of the log of the price over its forward, at each frequency less i/2.

    The form is that of Albrecher et al., "The little Heston trap", rearranged so that nothing is divided by the
    volatility of variance.
    """
    noise = max(model.volatility_of_variance, 1e-12)
    squares = frequencies**2 + 0.25
    pull = model.mean_reversion - model.correlation * noise * (0.5 + 1j * frequencies)
    root = np.sqrt(pull**2 + noise**2 * squares)
    limit = -squares / (pull + root)  # of today's variance's coefficient, at a distant maturity
    grown = -np.expm1(-root * maturity) / root
    bend = limit * noise**2 * grown / 2
    small = np.abs(bend) < 1e-4
    ratio = np.where(small, 1 - bend / 2 + bend**2 / 3, np.log(1 + bend) / np.where(small, 1, bend))
    long_run = model.mean_reversion * model.long_run_variance * limit * (maturity - grown * ratio)
    return np.exp(long_run - model.variance * squares * grown / (2 * (1 + bend)))
