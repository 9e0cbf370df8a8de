"""States at which a fit learns: simulated ones, and ones put together from their coordinates."""

from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.options.option import Option
from tasks.sampling import Block
from tasks.streams import Stream


def clouds(option: Option, stream: Stream, count: int, widening: float, dtype: Any = np.float64) -> list[Array]:
    """A state[rows, count] for each date before maturity.

    Each path's noise is stretched by up to 1 + `widening`, so that a fit sees the tails. A path that is
    knocked out goes on as a copy of a living one.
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
            parts.append(option.walk_on(draws * stretch[part], dates, state[:, part].copy()).states[-1].copy())
        state = np.hstack(parts)
        if option.contract.has_barrier and state[-1].any():
            dead = np.flatnonzero(state[-1] == 0)
            state[:, dead] = state[:, generator.choice(np.flatnonzero(state[-1]), dead.size)]
        states.append(state)
    return states


def remembers(option: Option) -> bool:
    return option.contract.underlying in ("average", "lookback")


def coordinates(option: Option, state: Array) -> Array:
    """[coordinates, paths]: the free part of a state, on scales where its law is roughly normal."""
    factors = np.sqrt(state[option.assets : option.level_row])
    return np.vstack([state[: option.assets], factors, np.log(state[option.memory_row :][: remembers(option)])])


def state_at(option: Option, date: int, points: Array) -> Array:
    """The state with these coordinates. Under a barrier it lives unless a fixing on that date ends it."""
    contract = option.contract
    step = option.schedule.date_steps[date]
    level = option.level_row
    memory = option.memory_row
    state = np.ones((1, option.rows, points.shape[1]))
    state[0, : option.assets] = points[: option.assets]
    state[0, option.assets : level] = points[option.assets : level] ** 2
    option.fill_level(state, option.escrow[step, None])
    if remembers(option):
        state[0, memory] = np.exp(points[-1])
    if contract.underlying == "average":
        state[0, memory + 1] = points[-1] + points[0] - np.log(state[0, level])
    if contract.has_barrier and option.schedule.fixed[step]:
        state[0, -1] = (state[0, level] > contract.lower_barrier) & (state[0, level] < contract.upper_barrier)
    return state[0]


def quoted(option: Option, state: Array) -> Array:
    """[paths, coordinates] as users see them: the prices, any variance, and any average or extreme."""
    remembered = state[option.memory_row :][: remembers(option)]
    return np.vstack([option.prices(state), state[option.assets : option.level_row], remembered]).T


def from_quoted(option: Option, date: int, sites: Array) -> Array:
    points = sites.T.astype(float)
    points[: option.assets] = np.log(
        np.maximum(points[: option.assets] - option.escrow[option.schedule.date_steps[date]], 1e-300)
    )
    points[option.assets : option.level_row] **= 0.5
    points[option.level_row :] = np.log(points[option.level_row :])
    return state_at(option, date, points)
