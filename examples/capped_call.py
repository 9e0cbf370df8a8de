"""A payoff of your own: a call on the better of two assets, capped at 30."""

import numpy as np


def payoff(time: float, prices: np.ndarray) -> np.ndarray:
    return np.clip(prices.max(axis=1) - 100, 0, 30)
