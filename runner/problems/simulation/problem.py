"""What every simulation problem does, given its domain and its simulation."""

import abc
import math

import numpy as np
import scipy
from pydantic import Field

from runner.checks.table import Count, Point
from runner.errors import Fault, suggestion
from runner.evaluation.estimate import Assessment
from runner.evaluation.settings import Evaluation
from runner.problems.objective import Objective
from runner.problems.problem import Answer, Problem
from runner.problems.simulation import assessment
from runner.problems.simulation.domain import Domain
from runner.problems.simulation.objective import Means
from runner.trial.context import Context
from tasks.simulation import Simulation

_EVALUATION = 1024  # replications by default; no more than half of a budget, though at least the fewest
_FEWEST = 50
_MOST = 16384  # while a constraint is in doubt; given a budget, twice that


class SimulationProblem(Problem):
    budget: Count | None = Field(default=None, description="Replications for a method's whole search.")
    is_black_box = True

    @property
    @abc.abstractmethod
    def domain(self) -> Domain: ...

    @property
    @abc.abstractmethod
    def simulation(self) -> Simulation: ...

    def search_budget(self) -> int | None:
        return self.budget

    def has_limits(self) -> bool:
        return bool(self.simulation.limits)

    def verdict_margin(self) -> tuple[float, float]:
        error = 1 / math.sqrt(self._evaluation_paths()[1])
        return float(scipy.special.ndtri(assessment.CONFIDENCE)) * error, error

    def solution_size(self) -> int:
        return self.domain.size

    def listed(self, point: Point) -> list[float]:
        names = self.domain.names
        if not (isinstance(point, dict) and names):
            return super().listed(point)
        for name in (name for name in point if name not in names):
            raise Fault(name, f"no such variable. {suggestion(name, names)}")
        for name in (name for name in names if name not in point):
            raise Fault(name, "is missing")
        return [point[name] for name in names]

    def check_solution(self, values: list[float]) -> None:
        if size := self.domain.size:
            if len(values) != size:
                which = ", ".join(self.domain.names) or "the bounds"
                raise Fault("", f"has length {len(values)}; must have {size}, one for each of {which}")
            self.domain.check(np.array(values, float))

    def search_paths(self, paper: bool) -> int:
        return 32

    def objective(self, context: Context, paper: bool) -> Objective:
        return Means(self.simulation, self.domain, context)

    def _evaluation_paths(self) -> tuple[int, int]:
        if not (budget := self.search_budget()):
            return _EVALUATION, _MOST
        first = min(_EVALUATION, max(budget // 2, _FEWEST))
        return first, max(2 * budget, 4 * first)

    def suited_evaluation(self, evaluation: Evaluation) -> Evaluation:
        """Under a constraint on a mean the sample's size is left open."""
        evaluation = evaluation.without_martingales(self.kind, ("pseudo",))
        return evaluation if self.has_limits() else evaluation.with_paths(self._evaluation_paths()[0])

    def assess(self, answer: Answer, evaluation: Evaluation, context: Context) -> Assessment:
        assert answer.solution is not None
        return assessment.assess(self.simulation, answer.solution, evaluation, context, self._evaluation_paths())
