"""The few numbers about a state on which its value mostly depends. The first is the one that matters most.

Stored policies are functions of these. A change to what they mean is a change of the run's format.
"""

import functools
from collections.abc import Callable

import numpy as np

from tasks import kernels
from tasks.arrays import LANES, Array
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
    return min(option.assets, _LEADERS + 2) if has_like_assets(option) else 8 if option.assets == 2 else 12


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
        kernels.extremes.leaders(state[: option.assets], sides.astype(state.dtype), powers.astype(state.dtype), out)
        return out

    return ranked


def _european_extreme(option: Option, side: int, horizon: float, deviations: Array) -> tuple[Array | float, ...]:
    """As `kernels.extremes.extreme_option` takes it: the European contract that ends `horizon` ahead, roughly."""
    assert isinstance(option.model, Gbm)
    strike, outward = np.log(option.contract.strike), side * option.contract.sign > 0
    spreads = np.maximum(deviations * np.sqrt(horizon), 0.3 * deviations.max() * np.sqrt(horizon) + 1e-3)
    reach = (
        np.abs(np.log(option.risky_spots) - strike).max()
        + 4 * option.volatilities.max() * np.sqrt(option.maturity)
        + 0.01
    )
    spreads = np.maximum(spreads, reach / 20)
    edges = np.linspace(0, 1, 13) ** 1.5 * reach * (1 if outward else -1)
    nodes, widths = (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(np.exp(side * edges)))
    slopes = 1.7 / spreads
    offsets = (
        slopes * side * ((option.model.rate - np.array(option.model.yields) - deviations**2 / 2) * horizon - strike)
    )
    tables = side * slopes, offsets, np.exp(-np.outer(nodes, slopes)), widths * (-1 if outward else 1)
    return *(table.astype(np.float32) for table in tables), float(0.5 * spreads.max() + outward * widths.sum())


def _unlike(option: Option, side: int) -> Features:
    """The leading prices; what sort of asset the first two are; and three European values, which see them all."""
    model = option.model
    assert isinstance(model, Gbm)
    values, vectors = np.linalg.eigh(model.correlations)
    shared = np.abs(vectors[:, -1]) * np.sqrt(max(values[-1] - values[:-1].mean(), 0))  # loadings on one factor
    own = option.volatilities * np.sqrt(np.maximum(1 - shared**2, 0))
    labels = np.column_stack([option.volatilities, model.yields, shared * option.volatilities])
    horizons = (0.15, own), (0.6, own), (0.6, option.volatilities)
    europeans = [_european_extreme(option, side, share * option.maturity, noise) for share, noise in horizons]
    ranked, labels = 5 if option.assets == 2 else 9, labels.astype(np.float32)

    def unlike(state: Array, payoff: Array) -> Array:
        count, logs = state.shape[1], state[: option.assets].astype(np.float32, order="C", copy=False)
        if count % LANES:
            logs = np.hstack([logs, np.zeros((option.assets, -count % LANES), np.float32)])
        out = np.empty((ranked + len(europeans), logs.shape[1]), np.float32)
        kernels.extremes.labelled_leaders(logs, float(side), labels, out)
        for row, tables in enumerate(europeans, ranked):
            kernels.extremes.extreme_option(logs, *tables, out[row])
        return out[:, :count].astype(state.dtype, order="C", copy=False)

    return unlike


def _basket(option: Option) -> Features:
    """The basket and its make-up: each asset's price against it; or, of many, what sets its drift and variance."""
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
        return np.vstack([first, np.sqrt(np.maximum(variance(shares), 0)), summaries.astype(state.dtype) @ shares])

    def variance(shares: Array) -> Array:
        if not isinstance(model, Gbm) or isinstance(model.correlation, tuple):
            return np.einsum("ij,ij->j", covariance.astype(shares.dtype) @ shares, shares)
        # One correlation for every pair: the cost is linear in the assets.
        deviations = np.array(model.volatilities, shares.dtype)
        apart, together = deviations**2 @ np.square(shares), np.square(deviations @ shares)
        return (1 - model.correlation) * apart + model.correlation * together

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
