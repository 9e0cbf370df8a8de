"""The few numbers about a state on which its value mostly depends. The first is the one that matters most.

Stored policies are functions of these. A change to what they mean is a change of the run's format.
"""

import functools
from collections.abc import Callable

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.models import Gbm
from tasks.options.option import Option

_LEADERS = 7  # of a maximum's assets, the ones that are features by rank
_EVERY_ASSET = 6  # up to this many, each of a basket's assets is a feature

Features = Callable[[Array, Array], Array]
"""(state[rows, paths], payoff[paths]) -> [features, paths], in the state's precision."""


def has_like_assets(option: Option) -> bool:
    """Whether the assets can be renamed with no change to the law of their moves."""
    model = option.model
    if not isinstance(model, Gbm) or option.assets == 1:
        return False
    pairs = model.correlations[np.triu_indices(option.assets, 1)]
    return bool(np.ptp(pairs) == np.ptp(model.volatilities) == np.ptp(model.yields) == 0)


@functools.lru_cache(maxsize=32)
def features_of(option: Option) -> Features:
    underlying = option.contract.underlying
    if option.assets == 1:
        return functools.partial(_one_asset, option)
    if option.contract.payoff:
        return _own_payoff(option)
    if underlying == "geometric-basket":  # it is a GBM of its own
        return lambda state, payoff: np.log(state[option.level_row, None])
    if underlying == "basket":
        return _basket(option)
    side = 1 if underlying == "max" else -1
    return _ranked(option, side, _LEADERS) if has_like_assets(option) else _unlike(option, side)


def feature_count(option: Option) -> int:
    """Without compiling anything, for the checks of a spec; at least the true count."""
    if option.assets == 1:
        return 1 + len(option.model.factors) + (option.contract.underlying in ("average", "lookback"))
    if option.contract.payoff:
        return min(option.assets, 10) + 3
    underlying = option.contract.underlying
    if underlying == "geometric-basket":
        return 1
    if underlying == "basket":
        return option.assets if option.assets <= _EVERY_ASSET else 6
    return min(option.assets, _LEADERS + 2) if has_like_assets(option) else 16


def _one_asset(option: Option, state: Array, payoff: Array) -> Array:
    rows = [state[0], *np.sqrt(state[1 : option.level_row])]
    if option.contract.underlying == "average":
        memory = np.log(state[option.memory_row])
        rows = [memory, np.log(state[option.level_row]) - memory, *rows[1:]]
    elif option.contract.underlying == "lookback":
        rows = [np.log(state[option.level_row] / state[option.memory_row]), *rows]
    return np.stack(rows) if len(rows) > 1 else state[:1]


def _ranked(option: Option, side: int, most: int) -> Features:
    kept = option.assets if option.assets <= most + 2 else most
    spread = max(float(option.volatilities.mean() * np.sqrt(option.maturity)), 0.05)
    powers = np.array([1.0, 3.0][: 2 * (kept < option.assets)]) / spread
    sides = np.array([side, side * np.log(option.risky_spots).mean()])

    def ranked(state: Array, payoff: Array) -> Array:
        out = np.empty((kept + len(powers), state.shape[1]), state.dtype)
        kernels.surfaces.leaders(state[: option.assets], sides.astype(state.dtype), powers.astype(state.dtype), out)
        return out

    return ranked


def _unlike(option: Option, side: int) -> Features:
    assert isinstance(option.model, Gbm)
    import os
    mode = os.environ.get("F", "a")
    ranks = min(option.assets, int(os.environ.get("RK", 4)))
    labelled = min(option.assets - 1, int(os.environ.get("LB", 3)))
    labels = np.stack([option.volatilities, np.array(option.model.yields)], axis=1)
    spread = np.maximum(option.volatilities * np.sqrt(option.maturity), 0.05)
    horizon = option.maturity / 3
    drift = option.model.drifts * horizon

    def unlike(state: Array, payoff: Array) -> Array:
        logs, n = state[: option.assets], state.shape[1]
        values, carried = np.empty((ranks, n), state.dtype), np.empty((labelled, 2, n), state.dtype)
        kernels.surfaces.labelled_leaders(logs, np.array([side], state.dtype), labels.astype(state.dtype), values, carried)
        rows = [values]
        if "l" in mode:
            rows.append(carried.reshape(-1, n))
        if "r" in mode:
            rows.append(logs)
        if "s" in mode:
            for p in (1.0, 3.0):
                p = p / spread.mean()
                shift = (side * drift + p * option.volatilities**2 * horizon / 2)[:, None].astype(state.dtype)
                rows.append(np.log(np.exp(float(p) * (side * logs + shift - values[0])).sum(axis=0, keepdims=True)))
        return np.vstack(rows)

    return unlike


def _basket(option: Option) -> Features:
    """The basket, and then its make-up: each asset's price against it; or, of many, what sets its drift and variance."""
    model, weights = option.model, np.array(option.contract.weights)
    covariance = model.covariance(option.maturity)
    positive, gross = weights.min() >= 0, float(np.abs(weights) @ option.risky_spots)
    summaries = np.vstack([model.yields, np.diag(covariance), np.linalg.eigh(covariance)[1][:, -1]])
    if positive:
        summaries = summaries[np.ptp(summaries, axis=1) > 1e-9]

    def basket(state: Array, payoff: Array) -> Array:
        logs, level = state[: option.assets], state[option.level_row]
        first = np.log(level) if positive else level / gross
        if option.assets <= _EVERY_ASSET:
            return np.vstack([first, logs[1:] - first if positive else logs[1:]])
        shares = np.exp(logs) * weights.astype(state.dtype)[:, None] / (level if positive else gross)
        variance = np.einsum("ij,ij->j", covariance.astype(state.dtype) @ shares, shares)
        return np.vstack([first, np.sqrt(np.maximum(variance, 0)), summaries.astype(state.dtype) @ shares])

    return basket


def _own_payoff(option: Option) -> Features:
    """Nothing is known of it: the payoff itself, the extremes, and the log prices or their main components."""
    directions = np.eye(option.assets)
    if option.assets > 10:
        directions = np.linalg.eigh(option.model.covariance(option.maturity))[1][:, -8:].T

    def own(state: Array, payoff: Array) -> Array:
        logs = state[: option.assets]
        known = [logs.max(axis=0), logs.min(axis=0)] if option.assets > 2 else []
        return np.vstack([directions.astype(state.dtype) @ logs, *known, np.arcsinh(payoff * (4 / option.scale))])

    return own
