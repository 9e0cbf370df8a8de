"""One round's scores, made fit for a regression."""

from dataclasses import dataclass

import numpy as np

from runner.methods.search.under_way import Search
from tasks.arrays import Array

_WILD = 4.0  # times the range of a round's better half, or of its noise: a figure further above the median is damped


@dataclass(frozen=True)
class Round:
    """Points that were all scored on one sample."""

    points: Array
    losses: Array  # [points, 1 + limits]
    noise: Array  # the same for half the difference of the sample's halves: noise like the losses', and no signal
    allowed: Array  # false where the simulation called the point infeasible
    paths: int

    @classmethod
    def scored(cls, search: Search, points: Array, paths: int) -> "Round | None":
        """None if no point is feasible. The others then stand a little above the worst, which the fit steers from."""
        iteration = search.memory.iteration + 1
        halves = search.losses(points, iteration, paths, min(paths, 2), iteration)
        if not (allowed := np.isfinite(halves.sum(axis=(1, 2)))).any():
            return None
        halves[~allowed] = halves[allowed].mean(axis=0)
        losses, noise = _tamed(halves)
        seen = losses[allowed, 0]
        losses[~allowed, 0] = seen.max() + (np.ptp(seen) or abs(seen[0]) or 1.0) / 2
        return cls(points, losses, noise, allowed, paths)


def _tamed(halves: Array) -> tuple[Array, Array]:
    """A cliff grows only as its logarithm, so that it cannot bend the fit.

    A figure that is high in one half alone is a rare event, and counts in full: the mean is what is wanted.
    """
    losses, noise = halves.mean(axis=1), (halves[:, 0] - halves[:, -1]) / 2
    middle, usual = np.median(losses, axis=0), np.median(noise, axis=0)
    room = _WILD * np.maximum(middle - losses.min(axis=0), 3 * np.median(np.abs(noise - usual), axis=0))
    lesser = (halves - np.median(halves, axis=0)).min(axis=1)
    excess = np.maximum(np.divide(lesser, room, out=np.ones_like(lesser), where=room > 0), 1)
    kept = (1 + np.log(excess)) / excess
    return middle + kept * (losses - middle), usual + kept * (noise - usual)
