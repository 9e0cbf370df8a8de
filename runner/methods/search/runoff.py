"""The end of a search on a simulation: its few best points are scored again, on new and common numbers.

A search's own scores flatter the points that were lucky, and a fitted model may be wrong. So the favourite stands
only if no rival is clearly better, and only if it is clearly within the limits on outputs.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from runner.methods.search.under_way import Search
from runner.problems.problem import Answer
from tasks.arrays import Array

ASSURANCE = 1.5
"""Standard errors, the search's and the evaluation's together, by which an answer is kept within what will pass."""

_CLEAR = 0.975  # the confidence with which a rival must beat the favourite
_GROUPS = 16  # of each heat's sample, from which errors are taken
_HEATS = 3
_DRAWS = 200  # of the means, to see how often each point would win


@dataclass(frozen=True)
class Record:
    """Of points that were all scored on the same groups of replications."""

    losses: Array  # [points, groups, 1 + limits]
    sizes: Array  # [groups]

    @property
    def means(self) -> Array:
        return np.einsum("pgf,g->pf", self.losses, self.sizes / self.sizes.sum())

    @property
    def residuals(self) -> Array:
        """Scaled so that the root of their squares' sum over the groups is a mean's standard error."""
        shares = self.sizes / self.sizes.sum() / max(len(self.sizes) - 1, 1)
        return (self.losses - self.means[:, None]) * np.sqrt(shares)[:, None]

    def margins(self, search: Search, replications: float) -> Array:
        """[points, limits]: how far within each limit a mean of so many replications must lie."""
        deviations = np.linalg.norm(self.residuals[..., 1:], axis=1) * math.sqrt(self.sizes.sum())
        return deviations * safety(search, 1 / math.sqrt(replications))


def safety(search: Search, error: float) -> float:
    """The margin for a mean that is known to this error. Both are in deviations of one replication."""
    needed, evaluation_error = search.problem.verdict_margin()
    return needed + ASSURANCE * math.hypot(error, evaluation_error)


def _ranks(means: Array, margins: Array) -> Array:
    """Of the points along the last axis but one: those within the limits by loss, and then the others by excess."""
    spreads = np.abs(means[..., 1:]).max(axis=-2, keepdims=True) + margins.max(axis=0) + 1e-300
    excess = ((means[..., 1:] + margins) / spreads).max(axis=-1, initial=0.0)
    return np.lexsort((means[..., 0], excess))


def _likeliest(search: Search, record: Record, count: int) -> Array:
    """The points that would most often win, if the means were drawn again within their errors."""
    margins = record.margins(search, record.sizes.sum() + search.budget.paths(count))
    normals = search.generator.standard_normal((_DRAWS, len(record.sizes)))
    drawn = record.means + np.einsum("dg,pgf->dpf", normals, record.residuals)
    wins = np.bincount(_ranks(drawn, margins)[:, 0], minlength=len(margins))
    order = _ranks(record.means, margins)
    likeliest = order[np.argsort(-wins[order], kind="stable")][:count]
    if not search.objective.limits:
        return likeliest
    # They may all fail yet, so the best point that is within the limits already stays too.
    return np.union1d(likeliest, _ranks(record.means, record.margins(search, record.sizes.sum()))[:1])


def _winner(search: Search, record: Record, has_favourite: bool) -> int:
    means, margins = record.means, record.margins(search, record.sizes.sum())
    best = int(_ranks(means, margins)[0])
    if not has_favourite or (means[0, 1:] + margins[0] > 0).any() or len(record.sizes) < 2:
        return best
    error = np.linalg.norm(record.residuals[0, :, 0] - record.residuals[best, :, 0])
    return best if means[0, 0] - means[best, 0] > scipy.special.stdtrit(len(record.sizes) - 1, _CLEAR) * error else 0


def choose(search: Search, points: Array, favoured: bool = True) -> tuple[Array, float | None]:
    """The winner and its loss, on all of the search's budget. The points come in order of promise."""
    points = search.space.snap(points)
    points = points[np.sort(np.unique(search.space.solutions(points), axis=0, return_index=True)[1])]
    field, record = points[: max(search.budget.remaining // (2 * _HEATS), 2)], None
    for heat in range(_HEATS):
        paths = search.budget.paths(len(field))
        paths = max(paths // (_HEATS - heat), min(paths, 2))
        if not paths:
            break
        groups = min(paths, _GROUPS)
        losses = search.losses(field, -2 - heat, paths - paths % groups, groups)
        sizes, allowed = np.full(groups, paths // groups), np.isfinite(losses.sum(axis=(1, 2)))
        if not allowed.any():
            return field[0], None
        if record:
            losses, sizes = np.hstack([record.losses, losses]), np.append(record.sizes, sizes)
        field, record, favoured = field[allowed], Record(losses[allowed], sizes), favoured and bool(allowed[0])
        if len(field) == 1 and not search.objective.limits:
            break
        if heat < _HEATS - 1:
            kept = _likeliest(search, record, max(math.ceil(len(field) / 2.5), 2))
            kept = np.union1d(kept, [0]) if favoured else np.sort(kept)
            field, record = field[kept], Record(record.losses[kept], sizes)
    if not record:
        return field[0], None
    winner = _winner(search, record, favoured)
    return field[winner], float(record.means[winner, 0])


def answer(search: Search, points: list[Array], favoured: bool = True) -> Answer:
    """If it is not the one that the search last held, it is one more iteration."""
    point, loss = choose(search, np.array(points), favoured)
    if not np.array_equal(*search.space.solutions(np.array([point, search.memory.answer]))):
        search.record(search.memory.iteration + 1, point, None if loss is None else -loss)
    return Answer(search.space.solution(point), None if loss is None else -search.objective.sign * loss)
