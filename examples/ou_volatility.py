import numpy as np


def step(time, length, prices, factors, normals, rate, speed, level, noise, correlation):
    """The one factor is the logarithm of the volatility, and it reverts to `level`."""
    volatility, root = np.exp(factors), np.sqrt(length)
    own, shared = normals[:, :1], normals[:, 1:]
    shock = np.sqrt(1 - correlation**2) * own + correlation * shared
    prices = prices * np.exp((rate - volatility**2 / 2) * length + volatility * root * shock)
    return prices, factors + speed * (level - factors) * length + noise * root * shared
