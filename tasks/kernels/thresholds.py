"""Stopping at thresholds: many candidates on the same paths, and the slope of the value in each threshold."""

from tasks.arrays import Array
from tasks.kernels.compiler import kernel
from tasks.kernels.lanes import LANES, add, choose, load, multiply, splat, total

TILE = 2 * LANES
"""Paths scored together. Their values stay in registers from the last date to the first."""

_CACHED_NUMBERS = 6000  # of the tiles that every candidate visits before the next: they fit the first cache


@kernel
def score(signals: Array, gains: Array, levels: Array, sums: Array) -> None:
    """Sum over paths the gain at the first date whose signal is at or below the candidate's level.

    signals and gains are [tiles, dates, TILE], levels [candidates, dates], all in single precision. A path
    that never stops gains 0. Walking backward makes the choice a select, not a branch.
    """
    tiles, dates = gains.shape[0], levels.shape[1]
    together = max(_CACHED_NUMBERS // (2 * TILE * max(dates, 1)), 1)
    for first in range(0, tiles, together):
        for candidate in range(levels.shape[0]):
            running = splat(0)
            for tile in range(first, min(first + together, tiles)):
                left, right = splat(0), splat(0)
                for date in range(dates - 1, -1, -1):
                    at, level = (tile * dates + date) * TILE, splat(levels[candidate, date])
                    left = choose(level, load(signals, at), left, load(gains, at))
                    right = choose(level, load(signals, at + LANES), right, load(gains, at + LANES))
                running = add(running, add(left, right))
            sums[candidate] += total(running)


@kernel
def score_sloped(averages: Array, prices: Array, gains: Array, levels: Array, sums: Array) -> None:
    """As `score`, stopping where average ≤ a and average ≤ b + c·price; levels[candidates, dates, 3]."""
    dates = levels.shape[1]
    for tile in range(gains.shape[0]):
        for candidate in range(levels.shape[0]):
            for part in range(0, TILE, LANES):
                value = splat(0)
                for date in range(dates - 1, -1, -1):
                    at, floor = (tile * dates + date) * TILE + part, splat(levels[candidate, date, 0])
                    rise = multiply(splat(levels[candidate, date, 2]), load(prices, at))
                    line = add(splat(levels[candidate, date, 1]), rise)
                    value = choose(choose(floor, line, floor, line), load(averages, at), value, load(gains, at))
                sums[candidate] += total(value)


@kernel
def first_crossing(signals: Array, levels: Array, out: Array) -> None:
    """The first date at which signals[dates − 1, paths] is at or below its level, or else the last."""
    out[:] = levels.size
    for date in range(levels.size - 1, -1, -1):
        signal, level = signals[date], levels[date]
        for path in range(out.size):
            out[path] = date if signal[path] <= level else out[path]


@kernel
def restart(signals: Array, levels: Array, date: int, stops: Array, ends: Array) -> None:
    """Move each path of signals[dates, paths] onto the level at `date`, and see where it stops after it.

    The signals are log prices, whose increments do not depend on the past.
    """
    last = signals.shape[0] - 1
    for path in range(stops.size):
        shift = levels[date] - signals[date, path]
        stop = date + 1
        while stop < last and signals[stop, path] + shift > levels[stop]:
            stop += 1
        stops[path], ends[path] = stop, signals[stop, path] + shift
