"""The deterministic backward induction, as a method."""

from typing import Literal

from runner.methods.method import Method
from runner.problems.option.problem import OptionProblem, answer_of
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks.options import quadrature


class Quadrature(Method):
    kind: Literal["quadrature"] = "quadrature"

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        if isinstance(problem, OptionProblem) and quadrature.can_value(problem.option):
            return None
        return "it needs a put or call on the price of one asset, under GBM, Merton or mean reversion"

    def solve(self, problem: OptionProblem, context: Context) -> Answer:
        valuation = quadrature.value(problem.option)
        answer = answer_of(valuation.policy, valuation.value)
        answer.measures["grid_error"] = valuation.error, None
        return answer
