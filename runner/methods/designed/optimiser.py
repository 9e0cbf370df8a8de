"""Kriging as a sequential optimiser: each round simulates where the expected improvement is greatest.

Jones, Schonlau and Welch, "Efficient global optimization of expensive black-box functions". The model is local, as in
Eriksson and others, "Scalable global optimization via local Bayesian optimization".
"""

import math
from dataclasses import dataclass

import numpy as np

from runner.methods.designed.domain import unit_design
from runner.methods.designed.observations import Sites
from runner.methods.designed.region import Region
from runner.methods.designed.surrogate import Surrogate
from runner.methods.search import runoff
from runner.methods.search.under_way import Search
from runner.problems.problem import Answer
from tasks.arrays import Array
from tasks.regression.gaussian_process import KernelName

_KEPT_BACK = {False: 0.1, True: 0.3}  # of the budget for the run-off, by whether it must show that limits are met
_OPENING = 0.2  # of the sites, which fill the first region
_ROUNDS = 28  # after the opening, where the budget pays for so many
_ROUND = 8, 32  # the fewest and most sites of a round: a multiple of the first, so that workers end together
_GROUPS = 64  # the most into which a batch is cut, to show its variance
_LADDER = (0.5, 1.75, 3.0, 6.0)  # other margins within the limits, from which the run-off may choose


@dataclass(frozen=True)
class Optimiser:
    search: Search
    batch: int
    design: str
    kernel: KernelName

    def answer(self) -> Answer:
        search, has_limits = self.search, bool(self.search.objective.limits)
        budget = search.budget.remaining
        count = max(int((1 - _KEPT_BACK[has_limits]) * budget) // self.batch, 1)
        size = min(_whole_rounds(count * (1 - _OPENING) / _ROUNDS), _ROUND[1])
        opening = min(_whole_rounds(_OPENING * count), count)
        counts = [size] * ((count - opening) // size)
        # The run-off gives its winner about a third of its replications.
        checks = max((budget - count * self.batch) / 3, 1)
        margin = runoff.safety(search, 1 / math.sqrt(checks)) * math.sqrt(self.batch)

        region, surrogate = Region.opening(search.space), None
        best, sites = search.space.centre, None
        for step, number in enumerate([count - sum(counts), *counts], 1):
            if surrogate:
                points = surrogate.choose(best, region.candidates(best, search.generator), number, margin)
            else:
                points = self._spread(region, number, step)
            latest = self._simulated(points, step)
            sites = sites + latest if sites else latest
            if not sites.allowed.any():
                region = region.widened()
                continue
            surrogate = Surrogate(self.kernel, sites, region, surrogate)
            leader = surrogate.ranked(surrogate.sites.points, margin)[0]
            best = surrogate.best(region, leader, margin)
            region = surrogate.loss.region.moved(leader, best, surrogate.is_clear(leader))
            best = surrogate.best(region, best, margin)
            search.record(step, leader, -surrogate.believed(leader[None])[0])
        if not (sites and surrogate):
            return runoff.answer(search, [best])
        if not has_limits:
            return runoff.answer(search, [best, leader, *search.memory.rivals(), search.space.centre])
        # A batch is too small to tell whether a site is within the limits, so the rivals come from a wider model.
        wider = Surrogate(self.kernel, sites, region := region.widened(), surrogate)
        ladder = [wider.best(region, best, margin * rung) for rung in _LADDER]
        return runoff.answer(search, [best, *ladder, leader, search.space.centre])

    def _spread(self, region: Region, count: int, step: int) -> Array:
        """A design over the region. The first holds the start."""
        space, stream = self.search.space, self.search.context.stream("search").at("design", step)
        points = region.filled(unit_design(self.design, space.centre.size, count, stream).T)
        return region.distinct(np.vstack([space.centre, points[1:]]) if step == 1 else points)

    def _simulated(self, points: Array, step: int) -> Sites:
        search = self.search
        groups = max(count for count in range(1, _GROUPS + 1) if self.batch % count == 0)
        losses = search.losses(points, step, self.batch, groups, step)
        means, finite = losses.mean(axis=1), np.where(np.isfinite(losses), losses, 0.0)
        variances = finite.var(axis=1) / max(groups - 1, 1)
        search.context.record(
            "designs",
            len(points),
            site=search.space.solutions(points),
            replications=self.batch,
            mean=-search.objective.sign * means[:, 0],
            step=step - 1,
        )
        return Sites(points, means, variances, np.full(len(points), step), groups > 1)


def _whole_rounds(sites: float) -> int:
    return max(round(sites / _ROUND[0]), 1) * _ROUND[0]
