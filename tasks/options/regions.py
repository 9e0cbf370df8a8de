"""From a policy to the positions on a grid at which it exercises, and back."""

import math

import numpy as np

from tasks.arrays import Array
from tasks.options import fourier
from tasks.options.cuts import Interval
from tasks.options.fourier import Grid, within
from tasks.options.option import Option
from tasks.options.policies import Policy, Regions, Thresholds, policy_of_intervals

_CUTS, _ROUNDS = 32, 4  # a policy's edge is cut into so many parts so often, which finds it to a millionth of a cell


def of_policy(policy: Policy, option: Option, grid: Grid, date: int, escrow: float) -> list[Interval]:
    frame, time = grid.frame, option.contract.dates[date]
    if isinstance(policy, Thresholds):
        threshold = float(policy.values[date])
        return [frame.positions(time, escrow, (threshold, math.inf) if frame.is_call else (0.0, threshold))]
    if isinstance(policy, Regions):
        intervals = sorted((low, high) for low, high in policy.bounds[date].tolist() if low < high)
        return joined([frame.positions(time, escrow, each) for each in intervals])

    def exercises(positions: Array) -> Array:
        state = np.ones((option.rows, positions.size))
        state[0] = positions.ravel() + frame.centre(time)
        state[option.level_row] = np.exp(state[0]) + escrow
        option.barrier.place_for_exercise(state, watched=False)
        payoff = option.payoff(date, state)
        return (policy.exercises(option, date, state, payoff) & (payoff > 0)).reshape(positions.shape)

    inside = exercises(grid.positions)
    crossings, width = grid.positions[:-1][inside[1:] != inside[:-1]], grid.spacing
    for _ in range(_ROUNDS if crossings.size else 0):
        width /= _CUTS
        found = exercises(crossings[:, None] + width * np.arange(_CUTS + 1))
        crossings = crossings + width * (found[:, 1:] != found[:, :1]).argmax(axis=1)
    return fourier.between(bool(inside[0]), crossings.tolist())


def as_policy(regions: list[list[Interval]], option: Option, grid: Grid, escrow: list[float]) -> Policy:
    """From each date but the last. A region that passes an end of the grid is open on that side."""
    first, last = grid.start, grid.start + grid.points * grid.spacing
    regions = [within(region, (first, last)) for region in regions]
    bounds = np.full((len(regions), max(map(len, regions), default=0) or 1, 2), np.nan)
    for date, region in enumerate(regions):
        centre = grid.frame.centre(option.contract.dates[date])
        for index, (low, high) in enumerate(region):
            bounds[date, index, 0] = math.exp(centre + low) + escrow[date] if low > first else 0.0
            bounds[date, index, 1] = math.exp(centre + high) + escrow[date] if high < last else math.inf
    return policy_of_intervals(option, bounds)


def joined(*regions: list[Interval]) -> list[Interval]:
    """Intervals in the order of their lower ends, with those that meet made one."""
    whole: list[Interval] = []
    for low, high in (interval for region in regions for interval in region):
        if whole and low <= whole[-1][1]:
            whole[-1] = whole[-1][0], max(high, whole[-1][1])
        else:
            whole.append((low, high))
    return whole
