"""A simulation's means, as a search sees them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from runner.problems.objective import Objective, Published, Space
from runner.problems.simulation.domain import Domain
from runner.trial.context import Context
from tasks.arrays import Array, power_of_two
from tasks.simulation import Simulation

CALL_REPLICATIONS = 8192  # the most in one call
_CALLS = 64  # into which a scoring is cut, where that changes no number, so that many workers can share it
_PAPERS_SIDE = 100  # no paper treats a user's function, so its box is given the size of the papers' prices


@dataclass
class Means(Objective):
    """The score of a point that the simulation calls infeasible is infinitely bad."""

    simulation: Simulation
    domain: Domain
    context: Context

    def __post_init__(self) -> None:
        self.sign, self.limits = self.simulation.sign, len(self.simulation.limits)

    def _start(self, start: list[float] | None) -> Array:
        return self.domain.start if start is None else np.array(start, float)

    def space(self, start: list[float] | None) -> Space:
        return self.domain.space(self._start(start))

    def box(self, start: list[float] | None) -> Space:
        return self.domain.box(self._start(start))

    def published(self, start: list[float] | None) -> Published:
        space = self.domain.space(self._start(start), _PAPERS_SIDE)
        return Published(space, space, step_paths=4, width=2.0)

    def scores(self, solutions: Array, sample: int, paths: int) -> Array:
        return -self.sign * self.losses(solutions, sample, paths, 1)[:, 0, 0]

    def losses(self, solutions: Array, sample: int, paths: int, groups: int) -> Array:
        totals = self._results(functools.partial(self.simulation.totals, groups), solutions, sample, paths)[0]
        return totals.sum(axis=1) / (paths // groups)

    def scores_with_errors(self, solutions: Array, sample: int, paths: int) -> tuple[Array, Array]:
        means, errors = self.losses_with_errors(solutions, sample, paths)
        return -self.sign * means[:, 0], errors[:, 0]

    def losses_with_errors(self, solutions: Array, sample: int, paths: int) -> tuple[Array, Array]:
        results, sizes = self._results(self.simulation.total_and_squares, solutions, sample, paths)
        totals, within, sizes = results[:, :, 0], results[:, :, 1], sizes[:, None]
        means = totals.sum(axis=1) / paths
        with np.errstate(invalid="ignore", divide="ignore"):
            squares = (within + sizes * (totals / sizes - means[:, None]) ** 2).sum(axis=1)
            errors = np.sqrt(squares / (paths - 1) / paths)
        return means, np.where(np.isfinite(errors), errors, np.inf)

    def _results(
        self, simulate: Callable[[Any], Any], solutions: Array, sample: int, paths: int
    ) -> tuple[Array, Array]:
        """[solutions, calls, ...], and the replications in each call."""
        stream, most = self.context.stream("search").at(sample), CALL_REPLICATIONS
        if self.simulation.is_divisible:
            most = power_of_two(len(solutions) * paths / _CALLS, 1, CALL_REPLICATIONS)
        sizes = {first: min(most, paths - first) for first in range(0, paths, most)}
        calls = [(solution, stream, first, size) for solution in solutions for first, size in sizes.items()]
        loop = self.context.journal.loop()
        totals = list(loop.saved["totals"]) if loop.saved else []
        for value in self.context.map(simulate, calls[len(totals) :], isolated=True):
            totals.append(value)
            if len(totals) < len(calls):  # the whole is kept by the step that asked for it
                loop.reached(lambda: {"totals": np.array(totals)}, is_last=False)
        return np.array(totals).reshape(len(solutions), len(sizes), *totals[0].shape), np.array(list(sizes.values()))
