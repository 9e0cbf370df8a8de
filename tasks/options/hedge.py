"""The gains of rough delta hedges: martingales that every model and contract has."""

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.option import Option, Walk


def gains(walk: Walk, stops: Array) -> Array:
    """[hedges, ..., paths]: each hedge's gain from the walk's start to the dates stops[..., paths].

    The hedges hold the underlying in proportion to steps of several widths around the money. A regression
    mixes them, so that none has to be the true delta.
    """
    option, model, schedule = walk.option, walk.option.model, walk.option.schedule
    assets, ends = option.assets, walk.last_steps(stops)
    carry = model.rate - np.array(model.yields)[:, None]
    before, prices = walk.start, _prices(walk.start[:assets])
    running, totals = 0.0, []
    for state, step in zip(walk.states[: ends.max() + 1], range(walk.steps.start, walk.steps.stop), strict=False):
        time, length = schedule.times[step], schedule.lengths[step]
        later = _prices(state[:assets])
        surprise = (later - prices * np.exp(carry * length)) * np.exp(-model.rate * time)
        spread = max(option.volatilities.mean() * np.sqrt(option.maturity - time + length), 1e-6)
        if option.contract.payoff:
            gain = surprise if assets <= 16 else surprise.mean(axis=0, keepdims=True)
        else:
            rough = before.astype(np.float32)  # any holding that is known in advance gives a martingale
            move = (_exposures(option, rough, prices, float(spread)) * surprise).sum(axis=0)
            gain = move * _deltas(option, rough, step, float(spread))
        running = running + gain
        totals.append(running)
        before, prices = state, later
    return np.moveaxis(np.array(totals)[ends, :, np.arange(walk.paths)], -1, 0)


def _prices(logs: Array) -> Array:
    prices = np.empty(logs.shape)
    kernels.paths.exponentials(logs.ravel(), prices.ravel())
    return prices


def _exposures(option: Option, state: Array, prices: Array, spread: float) -> Array:
    """[assets, paths]: the underlying's slope in each price, smoothed for a maximum or minimum."""
    underlying, weights = option.contract.underlying, np.array(option.contract.weights)[:, None]
    if underlying in ("max", "min"):
        logs = state[: option.assets] * ((1 if underlying == "max" else -1) * 1.5 / spread)
        shares = np.exp(logs - logs.max(axis=0))
        return shares / shares.sum(axis=0)
    return weights * state[option.level_row] / prices if underlying == "geometric-basket" else weights


def _deltas(option: Option, state: Array, step: int, spread: float) -> Array:
    """[hedges, paths]"""
    contract, level = option.contract, state[option.level_row]
    money, left = option.intrinsic(state), 1.0
    if contract.underlying == "average":
        counts = option.schedule.fixings_so_far
        left = 1 - (counts[step - 1] if step else 0) / counts[-1]
        money = money + left * contract.sign * (level - state[option.memory_row])
    money = money / (option.scale * spread)
    steps = [money / np.sqrt(money**2 + width) for width in (1.5, 0.15)]
    return left * np.array([np.ones_like(money), *steps, 1 / (1 + money**2)])
