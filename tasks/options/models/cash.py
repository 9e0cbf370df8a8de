"""Cash dividends that a model takes out of its own prices, so that its state holds the prices as quoted."""

import numpy as np

from tasks.arrays import Array
from tasks.options.models.carry import Carry
from tasks.options.schedule import SAME_TIME, Steps

Payments = tuple[tuple[float, tuple[float, ...]], ...]
"""(time, amounts by asset), in order of time. A price at that very time is still the price before it."""

NOTHING = 1e-30
"""Stands for a price of 0, and has a logarithm. Single precision can hold it."""


def less(log_prices: Array, amounts: Array) -> Array:
    """Of log_prices[..., assets, paths] and amounts[..., assets]: the logs of what is left, which may be `NOTHING`."""
    left = np.exp(log_prices, dtype=float) - amounts[..., None]
    return np.log(np.maximum(left, NOTHING, out=left), out=left)


def due(payments: Payments, steps: Steps, assets: int) -> Array:
    """[steps, assets]: what is paid as each step begins."""
    amounts = np.zeros((len(steps.starts), assets))
    for time, each in payments:
        amounts[(steps.starts <= time + SAME_TIME) & (time + SAME_TIME < steps.starts + steps.lengths)] += each
    return amounts


def still_to_come(payments: Payments, carry: Carry, times: Array) -> Array:
    """[times, assets]: their value then, one due at that very time included."""
    total = np.zeros((len(times), len(carry.spots)))
    for time, amounts in payments:
        total += np.outer((times <= time + SAME_TIME) * carry.discount(time, times), amounts)
    return total
