"""The end of a search under limits on outputs: finding how near to them its answer may lie.

A round's points share their luck, so the rounds tell a limit's slopes much better than its level. The last of the
budget therefore goes to single points, each on numbers of its own. What the models miss there is smoothed by a
Gaussian process, which also says how well each candidate's limits are known.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from runner.methods.search import runoff
from runner.methods.search.under_way import Search
from runner.methods.trust_region.step import Outlook
from runner.problems.problem import Answer
from tasks.arrays import Array

_PROBES = 10
_CAUTIOUS = 2  # of the last of them, which go to the point that would be the answer
_GROUPS = 16  # of a probe's replications, from which their deviation is taken
_RUNGS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 4.0, 10.0)  # further margins for candidates, in errors of the limits
_RADIUS = 2.5  # of the region: how far a candidate may lie, since the level may have been far out
_LEVEL = 50  # replications that the rounds' estimate of a level is taken to be worth
_ROUNDINGS = 6  # candidates from each rung, where there are whole numbers
_LOCAL = 0.5  # of a model's variation: how much its error may differ across the region


@dataclass
class _Probes:
    outlook: Outlook
    points: list[Array] = field(default_factory=list)
    losses: list[Array] = field(default_factory=list)  # each [groups, 1 + limits]
    paths: int = 0

    def deviations(self) -> Array:
        """Of one replication. The rounds' own count as one probe."""
        seen = [each.var(axis=0, ddof=1) * self.paths / len(each) for each in self.losses]
        return np.sqrt(np.mean([[fit.deviation**2 for fit in self.outlook.fits], *seen], axis=0))

    def belief(self, points: Array) -> tuple[Array, Array]:
        """The means and their errors, each [points, 1 + limits]."""
        outlook, count = self.outlook, len(self.points)
        both = np.vstack([*self.points, points])
        offsets, means = outlook.region.offsets(both), outlook.predicted(both)
        distances = ((offsets[:, None] - offsets[:count]) ** 2).mean(axis=2)
        residuals = (
            np.array([each.mean(axis=0) for each in self.losses]).reshape(count, len(outlook.fits)) - means[:count]
        )
        means, errors = means[count:], np.zeros((len(points), len(outlook.fits)))
        for figure, (fit, deviation) in enumerate(zip(outlook.fits, self.deviations(), strict=True)):
            local = max((_LOCAL * fit.polynomial.variation) ** 2, fit.misfit - fit.noise, 1e-200)
            level = local + deviation**2 / _LEVEL
            covariances = level + local * np.exp(-distances / 2)
            noise = deviation**2 / self.paths + 1e-10 * level
            weights = np.linalg.solve(covariances[:count] + noise * np.eye(count), covariances[count:].T)
            means[:, figure] += residuals[:, figure] @ weights
            errors[:, figure] = np.sqrt(np.maximum(level + local - (covariances[count:].T * weights).sum(axis=0), 0))
        return means, errors


def _best(search: Search, probes: _Probes, points: Array, further: int) -> Array:
    """The least loss of those that would be within the limits after so many further replications of their own."""
    means, errors = probes.belief(points)
    deviations = probes.deviations()[1:]
    shares = errors[:, 1:] / np.maximum(deviations, 1e-150)
    shares = shares / np.sqrt(1 + further * shares**2) if further else shares
    excess = means[:, 1:] + np.maximum(deviations, 1e-150) * np.vectorize(runoff.safety)(search, shares)
    scales = np.array([fit.polynomial.variation for fit in probes.outlook.fits[1:]]) + deviations + 1e-300
    losses = probes.outlook.predicted(points)[:, 0]
    return points[np.lexsort((losses, np.maximum(excess / scales, 0).sum(axis=1)))[0]]


def _candidates(search: Search, probes: _Probes, last: Array) -> Array:
    outlook = probes.outlook
    means, errors = (each[0, 1:] for each in probes.belief(last[None]))
    margins = outlook.margins + means - outlook.predicted(last)[1:]
    count = _ROUNDINGS if search.space.integer.any() else 1
    rungs = [replace(outlook, margins=margins + rung * errors).ranked(search.generator)[:count] for rung in _RUNGS]
    return np.vstack([*rungs, *probes.points])


def settled(search: Search, outlook: Outlook) -> Answer | None:
    """None if the budget is too small for this, or the simulation refuses a point: then a runoff must decide."""
    groups = min(search.budget.remaining // _PROBES, _GROUPS)
    if groups < 2:
        return None
    probes = _Probes(replace(outlook, radius=_RADIUS), paths=search.budget.remaining // _PROBES // groups * groups)
    point = search.memory.answer
    for left in reversed(range(_PROBES)):
        iteration = search.memory.iteration + 1
        losses = search.losses(point[None], iteration, probes.paths, groups, iteration)[0]
        if not np.isfinite(losses).all():
            return None
        probes.points.append(point)
        probes.losses.append(losses)
        candidates = _candidates(search, probes, point)
        point = _best(search, probes, candidates, max(left - _CAUTIOUS, 0) * probes.paths)
        loss = float(probes.belief(point[None])[0][0, 0])
        search.record(iteration, point, -loss, paths=probes.paths)
    return Answer(search.space.solution(point), -search.objective.sign * loss)
