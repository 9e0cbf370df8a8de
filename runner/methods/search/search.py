"""What the papers' searches share: their settings, their plan for a budget, and how they end."""

import abc
import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from runner.checks.cautions import Caution
from runner.checks.table import Count, Point
from runner.methods.method import Method, check_solution
from runner.methods.search import runoff
from runner.methods.search.budget import Spent, replications_within
from runner.methods.search.under_way import Memory, Search
from runner.problems.objective import Published, Space
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks.arrays import Array

_WORTHWHILE = 5e-4  # the share of the score that a richer rule must add, to be worth having no `solution`
_KEPT_BACK = 0.1  # of a budget, to check the answer and score it
_RUNOFF = 512  # replications for that where there is no budget, if the search itself spent ten times as many
_STEPS = 200  # over which a budget is spread, where a paper's method has no count of its own


class SearchMethod(Method):
    paths: Count | None = Field(default=None, description="Paths, periods or replications for each candidate.")
    max_iterations: Annotated[Count, Field(le=10**6)] | None = None
    budget: Count | None = Field(default=None, description="The most `simulations` that a trial may use.")
    start: Point | None = None
    preset: Literal["tuned", "paper"] = "tuned"

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return problem.search_refusal() or ("it takes no constraint on an output" if problem.has_limits() else None)

    def suited_to(self, problem: Problem) -> Self:
        check_solution(problem, "start", self.start)
        method = self.with_defaults(budget=problem.search_budget())
        defaults = self.defaults(problem, self.preset == "paper")
        if not method.budget:
            return method.with_defaults(**defaults)
        spendable = math.floor((1 - _KEPT_BACK) * replications_within(method.budget, problem))
        method = method.planned(problem, spendable, defaults)
        step = method.step_cost(problem) * (method.paths or 1)
        replications_within(method.budget or 0, problem, math.ceil(step / (1 - _KEPT_BACK)), "one step and its check")
        return method

    def planned(self, problem: Problem, replications: int, defaults: dict[str, Any]) -> Self:
        """With defaults that spend so many: the usual number of steps if they can be paid for, on equal samples."""
        scorings = replications // self.step_cost(problem)
        steps = self.max_iterations or max(
            min(defaults.get("max_iterations", _STEPS), scorings // (self.paths or 1)), 1
        )
        return self.with_defaults(**defaults | {"max_iterations": steps, "paths": max(scorings // steps, 1)})

    def step_cost(self, problem: Problem) -> int:
        """The replications of one step, for each of its `paths`."""
        return 1 if problem.shares_paths else self.step_points()

    def idle_settings(self, problem: Problem) -> list[Caution]:
        """With nothing to search, it still scores its answer: by the preset's estimator, on `final_paths`."""
        paper = self.preset == "paper"
        if not (reason := problem.nothing_to_search(paper)):
            return []
        scoring = {"preset", "budget"}
        if self.paths == self.final_paths(problem.search_paths(paper)):
            scoring.add("paths")
        return self.idle(
            reason, *(key for key in type(self).model_fields if key not in {*Method.model_fields, *scoring})
        )

    @abc.abstractmethod
    def defaults(self, problem: Problem, paper: bool) -> dict[str, Any]: ...

    def step_points(self) -> int:
        """How many it scores in one step."""
        return 1

    @abc.abstractmethod
    def tuned(self, search: Search) -> Array:
        """The best point found by our version of the method."""

    @abc.abstractmethod
    def as_published(self, search: Search, published: Published) -> Array:
        """The point at which the paper's algorithm ends."""

    def published_space(self, published: Published) -> Space:
        return published.steps

    def final_paths(self, default: int) -> int:
        """The sample on which the method scores its own answer."""
        return self.paths or default

    def solve(self, problem: Problem, context: Context) -> Answer:
        paper, start = self.preset == "paper", None if self.start is None else problem.listed(self.start)
        objective = problem.objective(context, paper)
        published = objective.published(start) if paper else None
        space = self.published_space(published) if published else objective.space(start)
        search = Search.over(problem, objective, space, context, self.budget)
        search.record_start(start)
        if not paper and start is None:
            search = search.in_best_basin()
        point = search.space.centre
        if point.size:
            point = _ended(search, (lambda part: self.as_published(part, published)) if published else self.tuned)
        if problem.is_black_box:
            check = search.budget.remaining if self.budget else min(_RUNOFF, context.records.simulations // 10)
            return runoff.answer(search.within(check), [point, *search.memory.rivals(), space.centre])
        paths = min(self.final_paths(problem.search_paths(paper)), search.budget.paths(1))
        score, solution = search.scores(point[None], 0, paths)[0], space.solution(point)
        if wider := None if paper else objective.richer(solution):
            search = replace(search, space=wider, recorded=False, memory=Memory(wider.centre))
            point = _ended(search, self.tuned)
            with contextlib.suppress(Spent):
                before, after = search.scores(np.array([wider.centre, point]), -1, paths)  # on a sample new to both
                if after - before > _WORTHWHILE * abs(before):
                    score, solution = search.scores(point[None], 0, paths)[0], wider.solution(point)
        return problem.answer(solution, float(objective.sign * score))


def _ended(search: Search, method: Callable[[Search], Array]) -> Array:
    """Where the method ends by itself, or where it stands when its part of the budget is spent."""
    budget = search.budget
    try:
        return method(search.within(math.floor((1 - _KEPT_BACK) * budget.remaining)) if budget.is_set else search)
    except Spent:
        return search.memory.answer
