"""The deterministic backward induction, as a method."""

from typing import Literal

from runner.methods.method import Method
from runner.problems.option.problem import OptionProblem, answer_of
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks.options import plane, plane_policies, quadrature


class Quadrature(Method):
    kind: Literal["quadrature"] = "quadrature"

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        if isinstance(problem, OptionProblem) and (
            quadrature.can_value(problem.option) or plane.can_value(problem.option)
        ):
            return None
        return (
            "it needs a put or call on the price of one asset, under GBM, Merton or mean reversion; "
            "or under Heston, with one right and no barrier"
        )

    def solve(self, problem: OptionProblem, context: Context) -> Answer:
        option = problem.option
        if quadrature.can_value(option):
            valuation = quadrature.value(option)
            policy, value, error = valuation.policy, valuation.value, valuation.error
        else:
            policy, (value, error) = plane_policies.best(option), plane_policies.price(option)
        answer = answer_of(policy, value)
        answer.measures["grid_error"] = error, None
        return answer
