"""The user's own function as a method: `kind = "python"`."""

import contextlib
import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from runner.checks.cautions import Caution
from runner.checks.table import Count, Point
from runner.methods.method import Method, check_solution
from runner.methods.search.budget import default_budget, replications_within
from runner.methods.search.under_way import Search
from runner.methods.user.search import Ended, UserSearch
from runner.problems.problem import Answer, Problem
from runner.problems.user_function import UserFunctionKey, check_call
from runner.trial.context import Context
from tasks.user_code import Turn, UserFunction
from tasks.user_simulation import copied


class UserMethod(Method):
    kind: Literal["python"] = "python"
    parameters: dict[str, Any] = {}
    function: UserFunctionKey = Field(description="'file.py:name' of solve(search, **parameters).")
    budget: Count | None = Field(None, description="The most `simulations` that a trial may use.")
    start: Point | None = None

    @model_validator(mode="after")
    def _can_be_called(self) -> Self:
        check_call(self.function, "function", ("search",), self.parameters)
        return self

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return problem.search_refusal()

    def user_function(self) -> UserFunction:
        return self.function

    def suited_to(self, problem: Problem) -> Self:
        check_solution(problem, "start", self.start)
        budget = self.budget or default_budget(problem)
        replications_within(budget, problem)
        return self.with_defaults(budget=budget)

    def idle_settings(self, problem: Problem) -> list[Caution]:
        reason = problem.nothing_to_search(False)
        return self.idle(reason, "function", "parameters", "budget", "start") if reason else []

    def solve(self, problem: Problem, context: Context) -> Answer:
        assert self.budget
        objective = problem.objective(context, paper=False)
        box = objective.box(None if self.start is None else problem.listed(self.start))
        if not box.centre.size:
            return Answer(box.solution(box.centre))
        turn, returned = Turn(self.function), None
        search = UserSearch(
            Search.over(problem, objective, box, context, self.budget), turn, f"The method {self.name!r}"
        )
        with turn.blamed(lambda: f"after {context.records.simulations:,} simulations"), contextlib.suppress(Ended):
            returned = self.function.load()(search, **copied(self.parameters))
        solution, score = search.close(returned)
        return Answer(solution) if score is None or not math.isfinite(score) else problem.answer(solution, score)
