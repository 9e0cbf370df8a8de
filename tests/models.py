"""Models as a user would write them. The tests copy this file beside their specs."""

import numpy as np


def gbm(time, length, prices, factors, normals, rate, volatility, paid=0.0):
    volatility = np.asarray(volatility)
    drift = (rate - paid - volatility**2 / 2) * length
    return prices * np.exp(drift + volatility * np.sqrt(length) * normals), factors


def heston(time, length, prices, factors, normals, rate, reversion, level, noise, correlation):
    """Euler's scheme with full truncation, so the factor may fall below zero."""
    variance = np.maximum(factors, 0)
    deviation = np.sqrt(variance * length)
    shock = correlation * normals[:, 1:] + np.sqrt(1 - correlation**2) * normals[:, :1]
    later = factors + reversion * (level - variance) * length + noise * deviation * normals[:, 1:]
    return prices * np.exp((rate - variance / 2) * length + deviation * shock), later


def heston_by_moments(time, length, prices, factors, normals, rate, reversion, level, noise, correlation):
    """Andersen's quadratic step for the variance, which has its first two moments. It needs little noise."""
    kept = np.exp(-reversion * length)
    mean = level + (factors - level) * kept
    ratio = 2 * reversion * mean**2 / (noise**2 * (1 - kept) * (factors * kept + level * (1 - kept) / 2))
    square = ratio - 1 + np.sqrt(ratio * (ratio - 1))
    later = mean / (1 + square) * (np.sqrt(square) + normals[:, 1:]) ** 2
    total = (factors + later) / 2 * length
    shared = correlation / noise * (later - factors - reversion * (level * length - total))
    own = np.sqrt((1 - correlation**2) * total) * normals[:, :1]
    return prices * np.exp(rate * length - total / 2 + shared + own), later


def mean_reverting(time, length, prices, factors, normals, level, speed, volatility):
    kept = np.exp(-speed * length)
    deviation = volatility * np.sqrt((1 - kept**2) / (2 * speed))
    return level * (prices / level) ** kept * np.exp(deviation * normals), factors


def rough_gbm(time, length, prices, factors, normals, rate, volatility):
    """Its drift is wrong by an amount in proportion to the step."""
    return gbm(time, length, prices, factors, normals, rate, volatility, paid=0.05 * length)


def brownian(time, length, prices, factors, normals, rate, volatility):
    """GBM again, with its Brownian motion as a factor: one of either sign, which needs the time."""
    motion = factors + np.sqrt(length) * normals
    return 100 * np.exp((rate - volatility**2 / 2) * (time + length) + volatility * motion), motion


def put_on_motion(time, prices, factors):
    return np.maximum(100 - 100 * np.exp(0.03 * time + 0.2 * factors[:, 0]), 0)


def regimes(time, length, prices, factors, normals, rate, volatilities):
    """The factor indexes the volatilities, so it must be 0 or 1."""
    assert np.isin(factors, (0, 1)).all()
    volatility = np.array(volatilities)[factors.astype(int)]
    later, _ = gbm(time, length, prices, factors, normals[:, :1], rate, volatility)
    return later, np.where(normals[:, 1:] > 0.5, 1 - factors, factors)
