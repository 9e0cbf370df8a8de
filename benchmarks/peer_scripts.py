"""Run by the peers' own Python, as `peer_scripts.py NAME`. Prints [setting, seconds, values] as JSON lines."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np


def stopt(seed: int, paths: int, cells: list[int]) -> float:
    """The five-asset max-call on StOpt's local linear cells, with sorted prices, valued in sample."""
    from pystopt import regression
    from scipy import special, stats

    times = np.arange(1, 10) / 3
    variances, directions = np.linalg.eigh(np.minimum.outer(times, times))
    normals = special.ndtri(stats.qmc.Sobol(45, seed=seed).random(paths).T + 2.0**-31).reshape(9, 5, paths)
    motions = np.tensordot((directions * variances**0.5)[:, ::-1], normals, 1)
    prices = -np.sort(-100 * np.exp(-0.07 * times[:, None, None] + 0.2 * motions), axis=1)
    rewards = np.maximum(prices[:, 0] - 100, 0) * np.exp(-0.05 * times)[:, None]
    earned = rewards[-1]
    for date in range(7, -1, -1):
        holding = regression.LocalLinearRegression(False, prices[date], np.array(cells, np.int32)).getAllSimulations(
            earned
        )
        earned = np.where((rewards[date] > 0) & (rewards[date] > np.ravel(holding)), rewards[date], earned)
    return float(earned.mean())


def stopt_swing(seed: int, paths: int, cells: int) -> float:
    """Ten rights on 52 dates under mean reversion, on StOpt's local linear cells, valued in sample."""
    from pystopt import regression
    from scipy import special, stats

    times = np.arange(1, 53) / 52
    decay = np.exp(-3 * np.abs(np.subtract.outer(times, times))) - np.exp(-3 * np.add.outer(times, times))
    variances, directions = np.linalg.eigh(0.7**2 / 6 * decay)
    normals = special.ndtri(stats.qmc.Sobol(52, seed=seed).random(paths).T + 2.0**-31)
    prices = 40 * np.exp(
        np.log(30 / 40) * np.exp(-3 * times)[:, None] + (directions * variances**0.5)[:, ::-1] @ normals
    )
    rewards = np.maximum(prices - 35, 0) * np.exp(-0.03 * times)[:, None]
    earned = np.vstack([np.zeros(paths), np.tile(rewards[-1], (10, 1))])
    for date in range(50, -1, -1):
        fit = regression.LocalLinearRegression(False, prices[date, None], np.array([cells], np.int32))
        holding = np.vstack([earned[0], fit.getAllSimulationsMultiple(earned[1:])])
        used = (rewards[date] > 0) & (rewards[date] + holding[:-1] > holding[1:])
        earned[1:] = np.where(used, rewards[date] + earned[:-1], earned[1:])
    return float(earned[-1].mean())


def financepy(seed: int, paths: int, degree: int) -> float:
    """The 50-date put. FinancePy has no Bermudan equity option, but its regression exercises at its steps."""
    from financepy.models.equity_lsmc import BoundaryFitTypes, equity_lsmc
    from financepy.utils.global_types import OptionTypes

    kind, basis = OptionTypes.AMERICAN_PUT.value, BoundaryFitTypes.HERMITE_E.value
    return float(equity_lsmc(36.0, 0.06, 0.0, 0.2, paths, 50, 1.0, kind, 40.0, degree, basis, False, seed))


SETTINGS: dict[str, tuple[Callable[..., float], list[tuple[Any, ...]]]] = {
    "stopt": (stopt, [(2**17, [6, 4, 2, 1, 1]), (2**19, [8, 6, 3, 1, 1])]),
    "stopt_swing": (stopt_swing, [(2**power, cells) for power in range(11, 16) for cells in (3, 4, 6, 8)]),
    "financepy": (financepy, [(20_000, 5), (100_000, 5)]),
}

if __name__ == "__main__":
    price, settings = SETTINGS[sys.argv[1]]
    price(0, *settings[0])
    for setting in settings:
        started = time.perf_counter()
        values = [price(seed, *setting) for seed in range(1, 6)]
        print(json.dumps([setting, (time.perf_counter() - started) / 5, values]))
