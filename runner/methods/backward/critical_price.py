"""At each date, the price at which exercise and simulated holding are worth the same.

Grant, Vora and Weeks, "Simulation and the early-exercise option problem".
"""

import functools
import math
from typing import Literal, Self

import numpy as np
from pydantic import Field

from runner.checks.table import Count
from runner.methods.method import Method
from runner.problems.option import boundaries, controls
from runner.problems.option.problem import OptionProblem, vanilla_refusal
from runner.problems.problem import Answer, Problem
from runner.trial.context import Arrays, Context
from tasks import sampling
from tasks.arrays import Array, power_of_two
from tasks.options import sites
from tasks.options.batches import Continuation
from tasks.options.option import Option
from tasks.options.policies import Thresholds

_DEPTHS = np.array([0, 0.1, 0.25, 0.5, 1, 2.5])  # beyond the European crossing, in deviations over the time left
_REFINED = 4


class CriticalPrice(Method):
    kind: Literal["critical-price"] = "critical-price"
    paths: Count | None = Field(default=None, description="From each trial price.")

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return vanilla_refusal(problem)

    def suited_to(self, problem: OptionProblem) -> Self:
        return self.with_defaults(paths=power_of_two(2**24 / problem.option.dates**2, 128, 8192))

    def solve(self, problem: OptionProblem, context: Context) -> Answer:
        option = problem.option
        thresholds = boundaries.european_crossings(option) if option.dates > 1 else np.zeros(0)
        for date in reversed(range(option.dates - 1)):
            if 0 < thresholds[date] < math.inf:
                step = context.journal.step(functools.partial(self._threshold, option, thresholds, date, context))
                thresholds[date] = step["threshold"]
                context.spend((len(_DEPTHS) + _REFINED) * (self.paths or 0) * (option.dates - 1 - date))
            context.record(
                "iterations",
                iteration=option.dates - 1 - date,
                simulations=context.records.simulations,
                solution=thresholds[None].copy(),
            )
        return Answer(thresholds, controls.own_value(option, Thresholds(thresholds), self.paths or 0, context))

    def _threshold(self, option: Option, thresholds: Array, date: int, context: Context) -> Arrays:
        assert self.paths
        paths, sign = self.paths, option.contract.sign
        continuation = Continuation(option, Thresholds(thresholds), date, "european")
        width = max(option.volatilities[0] * math.sqrt(option.maturity - option.contract.dates[date]), 1e-6)

        def advantages(prices: Array) -> Array:
            states = sites.from_quoted(option, date, prices[:, None])
            blocks = sampling.blocks(context.stream("fit").at(date), "sobol", paths, max(option.block_size // 4, 1))
            return (
                option.payoff(date, states)
                - sum(context.map(functools.partial(continuation.common_sums, states), blocks)) / paths
            )

        prices = thresholds[date] * np.exp(sign * width * _DEPTHS)
        gains = advantages(prices)
        if not (gains > 0).any():
            return {"threshold": np.array(math.inf if sign > 0 else 0.0)}
        if first := int((gains > 0).argmax()):
            prices = np.linspace(prices[first - 1], prices[first], _REFINED + 2)
            gains = np.concatenate([gains[first - 1, None], advantages(prices[1:-1]), gains[first, None]])
            first = int((gains > 0).argmax())
        around = slice(max(first - 1, 0), first + 1)
        return {"threshold": np.array(np.interp(0, gains[around], prices[around]))}
