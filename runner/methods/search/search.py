"""What all search methods share: their settings, and the scoring and recording of their steps."""

import abc
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from runner.checks.cautions import Caution
from runner.checks.table import Count, Solution
from runner.methods.method import Method, check_solution
from runner.problems.objective import Objective, Published, Space
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks.arrays import Array

_WORTHWHILE = 5e-4  # the share of the score that a richer rule must add, to be worth having no `solution`


@dataclass(frozen=True)
class Search:
    """One search under way. Scores come back signed, so that every method maximises."""

    objective: Objective
    space: Space
    context: Context
    generator: "np.random.Generator"
    default_paths: int
    recorded: bool = True

    def scores(self, points: Array, sample: int, paths: int, iteration: int | None = None) -> Array:
        """Given an iteration, the points are recorded as its candidates."""
        solutions = self.space.solutions(points)
        scores = self.context.journal.step(lambda: {"": self.objective.scores(solutions, sample, paths)})[""]
        self.context.spend(self.objective.transitions(len(points), paths, sample))
        if iteration is not None:
            self.record_candidates(iteration, points, self.objective.sign * scores)
        return self.objective.sign * scores

    def slope(self, point: Array, sample: int, paths: int) -> tuple[float, Array]:
        solution = self.space.solution(point)
        both = self.context.journal.step(lambda: {"": self.objective.slope(solution, sample, paths)})[""]
        self.context.spend(self.objective.transitions(1, paths, None))
        both = self.objective.sign * both
        return both[0], self.space.pull_back(point, both[1:])

    def record_candidates(self, iteration: int, points: Array, scores: Array) -> None:
        if self.recorded:
            columns = {"solution": self.space.solutions(points), "score": self.objective.sign * scores}
            self.context.record("candidates", len(points), iteration=iteration, **columns)

    def record(self, iteration: int, point: Array, score: float | None = None, **state: Any) -> None:
        if self.recorded:
            self.context.record(
                "iterations",
                iteration=iteration,
                simulations=self.context.records.simulations,
                solution=self.space.solutions(point[None]),
                score=None if score is None else self.objective.sign * score,
                **state,
            )


class SearchMethod(Method):
    paths: Count | None = Field(default=None, description="Paths, periods or replications for each candidate.")
    max_iterations: Annotated[Count, Field(le=10**6)] | None = None
    start: Solution | None = None
    preset: Literal["tuned", "paper"] = "tuned"

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return problem.search_refusal()

    def suited_to(self, problem: Problem) -> Self:
        check_solution(problem, "start", self.start)
        return self.with_defaults(**self.defaults(problem, self.preset == "paper"))

    def idle_settings(self, problem: Problem) -> list[Caution]:
        """With nothing to search, it still scores its answer: by the preset's estimator, on `final_paths`."""
        paper = self.preset == "paper"
        if not (reason := problem.nothing_to_search(paper)):
            return []
        scoring = {"preset"}
        if self.paths == self.final_paths(problem.search_paths(paper)):
            scoring.add("paths")
        return self.idle(
            reason, *(key for key in type(self).model_fields if key not in {*Method.model_fields, *scoring})
        )

    @abc.abstractmethod
    def defaults(self, problem: Problem, paper: bool) -> dict[str, Any]: ...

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
        paper = self.preset == "paper"
        objective = problem.objective(context, paper)
        published = objective.published(self.start) if paper else None
        space = self.published_space(published) if published else objective.space(self.start)
        search = Search(
            objective,
            space,
            context,
            context.stream("search").at("choices").generator(),
            problem.search_paths(paper),
        )
        point = space.centre
        first = space.solution(point) if self.start is None else np.array(self.start, float)
        context.record("iterations", iteration=0, simulations=0, solution=first[None])
        if point.size:
            point = self.as_published(search, published) if published else self.tuned(search)
        paths = self.final_paths(search.default_paths)
        score, solution = search.scores(point[None], 0, paths)[0], space.solution(point)
        if wider := None if paper else objective.richer(solution):
            search = replace(search, space=wider, recorded=False)
            point = self.tuned(search)
            before, after = search.scores(np.array([wider.centre, point]), -1, paths)  # on a sample new to both
            if after - before > _WORTHWHILE * abs(before):
                score, solution = search.scores(point[None], 0, paths)[0], wider.solution(point)
        return problem.answer(solution, float(objective.sign * score))
