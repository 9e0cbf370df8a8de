"""Stochastic kriging: of an option's timing value at each date, or of a costly function to optimise."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from runner.checks.cautions import Caution
from runner.checks.table import Point
from runner.errors import Fault
from runner.methods.designed.domain import Domain
from runner.methods.designed.experiment import Experiment
from runner.methods.designed.method import DesignedMethod, posterior_loss
from runner.methods.designed.optimiser import Optimiser
from runner.methods.method import check_solution
from runner.methods.search.budget import replications_within
from runner.methods.search.under_way import Search
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Answer, Problem
from runner.trial.context import Arrays, Context
from tasks.arrays import Array
from tasks.regression.surface import Surface

_MOST_DIMENSIONS = 30
_BUDGET = 200  # replications for each variable of a function that has no budget
_FEWEST_BATCHES = 20  # in that budget
_SITES, _SITES_EACH, _MOST_SITES = 60, 40, 1000  # among which a function's budget is shared: more for each variable
_AMPLE_SITES, _AMPLE_BATCH = 300, 5  # or these, which make more rounds, where the budget pays for such batches
_EVEN = 8  # a large batch is a multiple of this, so that it can be cut into groups that show its variance


class Kriging(DesignedMethod):
    kind: Literal["kriging"] = "kriging"
    start: Point | None = Field(None, exclude_if=lambda start: start is None, description="For a function: a site.")

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        if isinstance(problem, OptionProblem):
            return None
        if problem.is_black_box and problem.solution_size() <= _MOST_DIMENSIONS:
            return problem.search_refusal()
        return f"it is for options, and for Python functions of up to {_MOST_DIMENSIONS} variables"

    def default_sites(self, features: int) -> int:
        return min(30 + 50 * (features - 1) + 20, 300)

    def suited_to(self, problem: Any) -> Self:
        if isinstance(problem, OptionProblem):
            if self.start is not None:
                raise Fault(
                    "start", "is for functions. On an option, kriging fits a rule at each date and has no start"
                )
            return super().suited_to(problem)
        for key in ("preset", "adaptive_batch", "target_loss"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise Fault(key, "is for options. On a function, kriging is a search of our own with a fixed batch")
        check_solution(problem, "start", self.start)
        if self.design not in (None, "lhs", "sobol"):
            raise Fault(
                "design",
                f"found {self.design!r}, which is for options. A function's opening design is 'lhs' or 'sobol'",
            )
        size = problem.solution_size()
        budget = self.budget or problem.search_budget() or max(_BUDGET * size, _FEWEST_BATCHES * (self.batch or 0))
        if self.batch:
            if self.batch > budget:
                raise Fault("batch", f"found {self.batch:,}, which is larger than the budget of {budget:,}")
        else:
            replications_within(budget, problem, 2 * (size + 1), "a first design and its check")
        sites = max(min(_SITES + _SITES_EACH * size, _MOST_SITES), min(budget // _AMPLE_BATCH, _AMPLE_SITES))
        batch = max(budget // sites, 1)
        return self.with_defaults(
            budget=budget, design="lhs", batch=batch - batch % _EVEN if batch > _EVEN**2 else batch
        )

    def idle_settings(self, problem: Any) -> list[Caution]:
        return super().idle_settings(problem) if isinstance(problem, OptionProblem) else []

    def memory(self, problem: Any) -> int:
        return super().memory(problem) if isinstance(problem, OptionProblem) else 0

    def solve(self, problem: Any, context: Context) -> Answer:
        if isinstance(problem, OptionProblem):
            return super().solve(problem, context)
        assert self.batch and self.design
        search = Search.begun(problem, context, self.start, self.budget)
        return Optimiser(search, self.batch, self.design, self.kernel).answer()

    def rule(self, experiment: Experiment, domain: Domain, hyperparameters: Array | None) -> tuple[Surface, Arrays]:
        model = self.metamodel(experiment, domain, hyperparameters)
        cost = posterior_loss(model, experiment, domain)
        return model.surface(), {"hyperparameters": model.hyperparameters, "loss": np.array(cost)}
