"""The `trust-region` method: how it shares out its budget, and how it ends."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field

from runner.checks.cautions import Caution
from runner.checks.table import Count, Point
from runner.methods.method import Method, check_solution
from runner.methods.search import runoff
from runner.methods.search.budget import default_budget, replications_within
from runner.methods.search.under_way import Search
from runner.methods.trust_region.descent import Descent
from runner.methods.trust_region.plan import descend
from runner.methods.trust_region.region import Region
from runner.methods.trust_region.settling import settled
from runner.methods.trust_region.widening import widened
from runner.problems.objective import Space
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context

_MOST_VARIABLES = 200  # a round's algebra grows with their cube
_LEAST = 12  # replications: one small round, and its check
# Shares of the budget that are kept for the end, where there are limits on outputs, only whole numbers, or neither.
_FOR_LIMITS, _FOR_WHOLE_NUMBERS, _FOR_A_CHECK = 0.4, 0.15, 0.04
_FINALISTS = 8  # of whole-numbered points
_FIRST_RADIUS = 0.4  # in spreads


class TrustRegion(Method):
    kind: Literal["trust-region"] = "trust-region"
    budget: Count | None = Field(default=None, description="The most `simulations` that a trial may use.")
    start: Point | None = None
    state_columns = ("radius", "paths")

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        if not (reason := problem.search_refusal()) and problem.search_dimension() > _MOST_VARIABLES:
            return f"it is for up to {_MOST_VARIABLES} variables"
        return reason

    def suited_to(self, problem: Problem) -> Self:
        check_solution(problem, "start", self.start)
        budget = self.budget or default_budget(problem)
        replications_within(budget, problem, _LEAST, "one step and its check")
        return self.with_defaults(budget=budget)

    def idle_settings(self, problem: Problem) -> list[Caution]:
        reason = problem.nothing_to_search(False)
        return self.idle(reason, "budget", "start") if reason else []

    def solve(self, problem: Problem, context: Context) -> Answer:
        search = Search.begun(problem, context, self.start, self.budget)
        if self.start is None:
            search = search.in_best_basin()
        space, whole = search.space, search.budget.remaining
        if not space.centre.size:
            return Answer(space.solution(space.centre))
        ending = _FOR_LIMITS if search.objective.limits else _FOR_WHOLE_NUMBERS if space.integer.all() else _FOR_A_CHECK
        kept = max(math.floor(ending * whole), 4)
        descent = Descent(search.within(whole - kept), _first_region(space), whole, 1 / math.sqrt(kept / 2))
        descend(descent)
        best = [search.memory.answer]
        if (outlook := descent.outlook) and search.objective.limits and (answer := settled(search, outlook)):
            return answer
        if outlook and space.integer.any():
            best += list(outlook.ranked(search.generator)[:_FINALISTS])
        elif outlook and not search.objective.limits:
            best = [widened(search.memory.answer, outlook, descent.rounds, search.generator)]
        return runoff.answer(search, [*best, *search.memory.rivals()[::2], space.centre])


def _first_region(space: Space) -> Region:
    """A start near a bound, but not on it, tells the scale there."""
    room, usual = np.minimum(space.centre - space.lower, space.upper - space.centre), _FIRST_RADIUS * space.spread
    radii = np.clip(np.where(room > 1e-6 * space.spread, room / 2, np.inf), usual / 4, usual)
    return Region.around(space, space.centre, np.diag(radii))
