"""Controls: martingales of mean zero. One cuts the variance at a stopping time and gives a dual bound."""

from dataclasses import dataclass, replace
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from tasks.arrays import Array
from tasks.options.option import Walk
from tasks.options.rights import Increment
from tasks.streams import Stream

Family = Literal["european", "hedge"]


class Control(Protocol):
    def at(self, walk: Walk, stops: Array, stream: Stream) -> Array:
        """The martingale, in today's money, at the dates stops[..., paths]. `stream` is for inner draws."""


@runtime_checkable
class LayeredControl(Protocol):
    def increments(self, walk: Walk, stream: Stream) -> Increment:
        """A martingale for each count of rights. Any other control is held once for each right."""


def every_date(walk: Walk) -> Array:
    """As stops[dates, paths]."""
    return np.repeat(np.arange(len(walk.dates))[:, None], walk.paths, axis=1)


def european_gains(walk: Walk, stops: Array) -> Array:
    """[claims, ..., paths]: each claim's gain from the walk's start to the dates stops[..., paths]."""
    start, end = walk.at(None), walk.at(walk.last_steps(stops))
    if not walk.dates.start and (walk.start == walk.start[:, :1]).all():  # one valuation serves all paths
        start = replace(start, start=walk.start[:, :1])
    each = [claim(end) - claim(start) for claim in walk.option.claims]
    return np.stack(each) if len(each) > 1 else each[0][None]


def hedge_gains(walk: Walk, stops: Array) -> Array:
    """[hedges, ..., paths]: the same for rough delta hedges, which every model and contract has."""
    option, schedule, ends = walk.option, walk.option.schedule, walk.last_steps(stops)
    taken = int(ends.max()) + 1
    steps = range(walk.steps.start, walk.steps.start + taken)
    timing = schedule.timing(slice(steps.start, steps.stop))
    moves = option.model.surprises(walk.start, walk.draws[:taken, : option.model.draws], timing, walk.states[:taken])
    running: Array | float = 0.0
    totals = []
    for step, before, prices, surprise in zip(steps, [walk.start, *walk.states], *moves, strict=False):
        time, length = schedule.times[step], schedule.lengths[step]
        spread = float(max(option.volatilities.mean() * np.sqrt(option.maturity - time + length), 1e-6))
        gains = option.underlying.hedges(before, prices, surprise * option.model.discount(time), step, spread)
        running = running + option.barrier.hedges(gains, before, spread)
        totals.append(running)
    return np.moveaxis(np.array(totals)[ends, :, np.arange(walk.paths)], -1, 0)


def family_gains(family: Family, walk: Walk, stops: Array) -> Array:
    return european_gains(walk, stops) if family == "european" else hedge_gains(walk, stops)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A fixed combination of a family's martingales."""

    family: Family
    weights: Array

    def at(self, walk: Walk, stops: Array, stream: Stream) -> Array:
        return np.einsum("i,i...->...", self.weights, family_gains(self.family, walk, stops))


def mixing_weights(gains: Array, rewards: Array) -> Array:
    """The combination of centred gains[martingales, paths] that explains most of the centred rewards.

    Directions in which the gains hardly vary, or vary on a few paths alone, get no weight: a large
    coefficient fitted there would add more variance on new paths than it removes.
    """
    sizes = np.sqrt(np.einsum("ij,ij->i", gains, gains))
    usable = (sizes > 1e-9 * np.abs(rewards).max() + 1e-100) & (np.abs(gains).max(axis=1) < 0.7 * sizes)
    weights = np.zeros(len(gains))
    if usable.any():
        scaled = gains[usable] / sizes[usable, None]
        gram = scaled @ scaled.T + 1e-5 * np.eye(len(scaled))
        weights[usable] = np.linalg.solve(gram, scaled @ rewards) / sizes[usable]
    return weights
