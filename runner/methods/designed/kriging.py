"""Stochastic kriging: of an option's timing value at each date, or of a costly function to optimise."""

from typing import Any, Literal, Self

import numpy as np

from runner.checks.cautions import Caution
from runner.errors import Fault
from runner.methods.designed import optimiser
from runner.methods.designed.domain import Domain
from runner.methods.designed.experiment import Experiment
from runner.methods.designed.metamodel import loss
from runner.methods.designed.method import DesignedMethod
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Answer, Problem
from runner.trial.context import Arrays, Context
from tasks.arrays import Array
from tasks.regression.surface import Surface

_MOST_DIMENSIONS = 30


class Kriging(DesignedMethod):
    kind: Literal["kriging"] = "kriging"

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        if problem.has_limits():
            return "it takes no constraint on an output"
        if isinstance(problem, OptionProblem) or (problem.is_black_box and problem.solution_size() <= _MOST_DIMENSIONS):
            return None
        return f"it is for options, and for Python functions of up to {_MOST_DIMENSIONS} variables"

    def default_sites(self, features: int) -> int:
        return min(30 + 50 * (features - 1) + 20, 300)

    def suited_to(self, problem: Any) -> Self:
        if isinstance(problem, OptionProblem):
            return super().suited_to(problem)
        if self.design not in (None, "lhs", "sobol"):
            raise Fault(
                "design",
                f"found {self.design!r}, which is for options. A function's opening design is 'lhs' or 'sobol'",
            )
        size = problem.solution_size()
        filled = self.with_defaults(budget=max(200 * size, 20 * (self.batch or 0)), design="lhs")
        filled = filled.with_defaults(batch=max((filled.budget or 0) // min(20 + 15 * size, 250), 1))
        filled.check_batch()
        return filled

    def idle_settings(self, problem: Any) -> list[Caution]:
        return super().idle_settings(problem) if isinstance(problem, OptionProblem) else []

    def memory(self, problem: Any) -> int:
        return super().memory(problem) if isinstance(problem, OptionProblem) else 0

    def solve(self, problem: Any, context: Context) -> Answer:
        if isinstance(problem, OptionProblem):
            return super().solve(problem, context)
        assert self.budget and self.batch and self.design
        return optimiser.optimise(problem, context, self.budget // self.batch, self.batch, self.design, self.kernel)

    def rule(self, experiment: Experiment, domain: Domain, hyperparameters: Array | None) -> tuple[Surface, Arrays]:
        model, cost = self.metamodel(experiment, domain, hyperparameters), 0.0
        if domain.chance:
            cost = domain.chance * loss(*model.predict(experiment.features(domain.likely[:, :400]))).mean()
        return model.surface(), {"hyperparameters": model.hyperparameters, "loss": np.array(cost)}
