"""No search: the user gives the solution, and the evaluation scores it."""

from typing import Literal, Self

import numpy as np

from runner.checks.table import Point
from runner.methods.method import Method, check_solution
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context


class Fixed(Method):
    kind: Literal["fixed"] = "fixed"
    solution: Point = []

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return problem.solution_refusal()

    def suited_to(self, problem: Problem) -> Self:
        check_solution(problem, "solution", self.solution)
        return self

    def solve(self, problem: Problem, context: Context) -> Answer:
        return Answer(np.array(problem.listed(self.solution), float))
