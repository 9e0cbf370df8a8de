"""`select`: the best of given scenarios, with a stated chance of being within `indifference` of the best.

A scenario rests once a bound shows that it is not that much better than the leader, and runs again if a new leader
puts this in doubt. The answer can be wrong only if a bound between the true best and some other scenario fails, so the
risk is shared among those pairs. docs/selection.md has the argument.
"""

import itertools
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from runner.checks.cautions import Caution
from runner.checks.table import Count, Fraction, Point, Positive
from runner.methods.method import Method
from runner.methods.search.budget import replications_within
from runner.methods.search.under_way import Search
from runner.methods.select import scenarios
from runner.methods.select.evidence import Evidence
from runner.methods.select.standing import Standing
from runner.problems.objective import Space
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks.arrays import Array

_FIRST = 16  # observations of each scenario before any rests; and the groups whose means a later round keeps
_FEWEST = 2  # in the first round, under a tight budget: one would show no noise
_GROWTH = 0.4  # a round's size, over all before it. Smaller rounds overshoot less, but share the risk among more
_STAKE = 1 / 3  # the most of what is left of a budget that one step spends, so that later ones can narrow the field
_MOST_REPLICATIONS = 10**7  # of one scenario, without a budget: a tie under a tiny `indifference` must end too


class Select(Method):
    kind: Literal["select"] = "select"
    solutions: Annotated[list[Point], Field(min_length=1, max_length=scenarios.MOST)] | None = Field(
        None, description="The scenarios; by default every whole point that meets the linear constraints."
    )
    indifference: Positive | None = Field(
        None, description="A difference that does not matter; by default a tenth of one replication's deviation."
    )
    confidence: Fraction = Field(0.95, description="The chance that the answer is within `indifference` of the best.")
    budget: Count | None = Field(default=None, description="The most `simulations` that a trial may use.")

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return problem.solution_refusal()

    def _scenarios(self, problem: Problem) -> Array:
        return scenarios.given(problem, self.solutions) if self.solutions else scenarios.whole_points(problem)

    def suited_to(self, problem: Problem) -> Self:
        method, count = self.with_defaults(budget=problem.search_budget()), len(self._scenarios(problem))
        if method.budget:
            what = f"a first round of {count:,} scenario{'s' * (count > 1)}"
            replications_within(method.budget, problem, _FEWEST * count * _unit(problem), what)
        return method

    def cautions(self, problem: Problem) -> list[Caution]:
        repeats = len(self.solutions) - len(self._scenarios(problem)) if self.solutions else 0
        return [Caution("solutions", f"has repeats ({repeats:,}); each scenario is run once")] if repeats else []

    def solve(self, problem: Problem, context: Context) -> Answer:
        table = self._scenarios(problem)
        numbers = Space(
            np.zeros(1), np.ones(1), np.zeros(1), np.full(1, len(table) - 1), lambda rows: table[rows[:, 0].astype(int)]
        )
        search = Search.over(problem, problem.objective(context, paper=False), numbers, context, self.budget)
        search.record_start(None)
        evidence = self._first_round(search, len(table))
        for step in itertools.count(1):
            if not evidence.allowed.any():
                context.warnings.append("`select` found every scenario infeasible")
                return Answer(table[0])
            standing = Standing.of(search, evidence, self.indifference)
            if (standing.is_settled and standing.is_proven) or not (runners := _runners(search, evidence, standing)):
                break
            search.record(step, np.array([standing.leader]), -standing.loss)
            for depth, field in runners.items():
                paths, groups = evidence.sizes[depth] * _unit(problem), evidence.groups(depth)
                evidence.add(field, search.losses(field[:, None], depth, paths, groups, step + 1))
        if not standing.is_settled:
            standing = Standing.of(search, evidence, self.indifference, standing.best_so_far())
        search.record(step, np.array([standing.leader]), -standing.loss)
        context.warnings.extend(_warnings(standing))
        figures = {
            "indifference": standing.indifference,
            "shortfall_bound": standing.shortfall,
            "rivals_left": len(standing.rivals),
        }
        measures: dict[str, tuple[float, float | None]] = {name: (value, None) for name, value in figures.items()}
        return replace(
            problem.answer(table[standing.leader], -search.objective.sign * standing.loss), measures=measures
        )

    def _first_round(self, search: Search, count: int) -> Evidence:
        unit, limits = _unit(search.problem), search.objective.limits
        size = min(max(int(_STAKE * search.budget.paths(count)) // unit, _FEWEST), _FIRST)
        # What must hold: the best against each other one; the best's limits; one limit of each that breaks any.
        bounds = max(count - 1, 1) + (limits + count if limits else 0)
        losses = search.losses(np.arange(count)[:, None], 0, size * unit, size, 1)
        return Evidence(losses, (1 - self.confidence) / bounds)


def _unit(problem: Problem) -> int:
    """The paths of one observation. A built-in problem's score is a mean or a ratio over many."""
    return 1 if problem.is_black_box else problem.search_paths(False)


def _runners(search: Search, evidence: Evidence, standing: Standing) -> dict[int, Array]:
    """Who runs next, by the rounds that they have had: all in doubt, or the likeliest that the budget allows."""
    leader, unit = standing.leader, _unit(search.problem)
    rivals = standing.rivals if len(standing.rivals) or standing.is_proven else standing.runner_up
    left, had = search.budget.remaining // unit, sum(evidence.sizes)
    if not search.budget.is_set and had * unit >= _MOST_REPLICATIONS:
        rivals = rivals[evidence.depths[rivals] < len(evidence.sizes)]
        size = 0
    else:
        size = had if had < _FIRST else max(round(_GROWTH * had / _FIRST), 1) * _FIRST
        size = min(size, left // 2)
    groups = min(size, _FIRST)
    size -= size % max(groups, 1)
    sizes = np.array([*evidence.sizes, size])

    def with_leader(field: Array) -> Array:
        """It keeps level with its rivals, so that all their rounds count."""
        is_needed = (evidence.depths[field] >= evidence.depths[leader]).any() or not (
            standing.is_proven and standing.limits.shown[leader]
        )
        return np.append(leader, field) if is_needed else field

    costs = sizes[evidence.depths[rivals]]
    field = with_leader(rivals[: max(np.count_nonzero(costs.cumsum() <= _STAKE * left), 1)])
    costs = sizes[evidence.depths[field]]
    field = field[(costs > 0) & (costs.cumsum() <= left)]
    depths = evidence.depths[field]
    if (depths == len(evidence.sizes)).any():
        evidence.open_round(size, groups)
    return {int(depth): np.sort(field[depths == depth]) for depth in np.unique(depths)}


def _warnings(standing: Standing) -> list[str]:
    if not standing.limits.possible.any():
        return ["`select` found no scenario that is clearly within the limits on outputs, and gave the nearest"]
    if standing.is_settled:
        return []
    return [
        "`select` spent its budget before it reached its guarantee, and gave the best scenario so far. The measure "
        "`shortfall_bound` says how far from the best that may be. Raise `budget` or `indifference`"
    ]
