"""States at which a fit learns: simulated ones, and ones put together from their coordinates."""

from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.options.option import Option
from tasks.sampling import Block
from tasks.streams import Stream

_LARGEST_DRAW = 5.0  # that a model of the user's is given when stretched; an unstretched one passes it now and then
_WILD = 8.0  # times the span of the middle half: a state further than that from the median has left all sense


def clouds(option: Option, stream: Stream, count: int, widening: float, dtype: Any = np.float64) -> list[Array]:
    """A state[rows, count] for each date before maturity.

    Each path's noise is stretched by up to 1 + `widening`, so that a fit sees the tails. A path that is
    knocked out, or that the stretch has driven wild, goes on as a copy of another.
    """
    generator = stream.at("choices").generator()
    stretch = (1 + widening * generator.random(count) ** 2).astype(dtype)
    state, states = np.repeat(option.origin, count, axis=1).astype(dtype), []
    for date in range(option.dates - 1):
        dates, size = range(date, date + 1), option.block_size
        parts = []
        for first in range(0, count, size):
            part = slice(first, first + size)
            draws = option.draws(Block(stream.at(date), "pseudo", first, len(stretch[part])), dates, dtype)
            draws = draws * stretch[part]
            if not option.model.is_known:
                np.clip(draws, -_LARGEST_DRAW, _LARGEST_DRAW, out=draws)
            parts.append(option.walk_on(draws, dates, state[:, part].copy()).states[-1].copy())
        state = np.hstack(parts)
        kept = option.barrier.alive(state)
        if not option.model.is_known:
            kept &= _is_tame(state[: option.assets])
        if kept.any() and not kept.all():
            state[:, ~kept] = state[:, generator.choice(np.flatnonzero(kept), count - kept.sum())]
        states.append(state)
    return states


def _is_tame(log_prices: Array) -> Array:
    """A fall to a tenth, or a rise by as much, always counts: rare jumps in a calm price are such."""
    low, middle, high = np.quantile(log_prices, [0.25, 0.5, 0.75], axis=1, keepdims=True)
    return (np.abs(log_prices - middle) <= np.maximum(_WILD * (high - low), np.log(10))).all(axis=0)


def names(option: Option) -> list[str]:
    """Of a state's coordinates."""
    prices = ["price"] if option.assets == 1 else [f"price {asset + 1}" for asset in range(option.assets)]
    return [*prices, *(factor.name for factor in option.model.factors), *option.underlying.remembered]


def _remembered(option: Option) -> slice:
    return slice(option.level_row + 1, option.level_row + 1 + len(option.underlying.remembered))


def coordinates(option: Option, state: Array) -> Array:
    """[coordinates, paths]: the free part of a state, on scales where its law is roughly normal."""
    return np.vstack([state[: option.assets], option.scaled_factors(state), np.log(state[_remembered(option)])])


def state_at(option: Option, date: int, points: Array) -> Array:
    """The state with these coordinates."""
    factors, memory = points[option.assets : option.level_row], points[option.level_row :]
    return _state(option, date, points[: option.assets], option.unscaled_factors(factors), np.exp(memory))


def quoted(option: Option, time: float, state: Array) -> Array:
    """[paths, coordinates] as users see them, and as `names` lists them."""
    return np.vstack(
        [option.prices(state, time), state[option.assets : option.level_row], state[_remembered(option)]]
    ).T


def from_quoted(option: Option, date: int, sites: Array) -> Array:
    prices, factors, memory = np.split(sites.T.astype(float), [option.assets, option.level_row])
    risky = np.maximum(prices - option.escrow[option.schedule.date_steps[date]], 1e-300)
    return _state(option, date, np.log(risky), factors, memory)


def _state(option: Option, date: int, log_prices: Array, factors: Array, memory: Array) -> Array:
    """A knock-in has been touched. A knock-out lives, unless a fixing on that date ends it."""
    step, state = option.schedule.date_steps[date], np.ones((option.rows, log_prices.shape[1]))
    state[: option.level_row], state[_remembered(option)] = np.vstack([log_prices, factors]), memory
    option.underlying.fill_level(state[None], option.escrow[step, None])
    option.underlying.complete(state)
    option.barrier.place_for_exercise(state, watched=option.schedule.fixed[step])
    return state
