"""A cap on a trial's `simulations`, and what it allows a search."""

from dataclasses import dataclass

from runner.errors import Fault
from runner.problems.objective import Objective
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem
from runner.trial.context import Context

_SAMPLES = 250  # of the problem's usual size, in a default budget
_FEWEST, _MOST = 10**4, 10**6  # replications in a default budget
_MOST_PATHS = 250_000  # of an option, whose every path serves all the points of a call, and costs many steps


def default_budget(problem: Problem) -> int:
    most = _MOST_PATHS if isinstance(problem, OptionProblem) else _MOST
    return min(max(_SAMPLES * problem.search_paths(False), _FEWEST), most) * problem.replication_cost()


def replications_within(budget: int, problem: Problem) -> int:
    """For each search of a trial."""
    if budget < (cost := problem.replication_cost()):
        raise Fault("budget", f"found {budget:,}; must be at least {cost:,}, the simulations of one path")
    return budget // cost


@dataclass(frozen=True)
class Budget:
    """Of one search. A sample is paid for each time that it is scored, so every loop that scores comes to an end."""

    objective: Objective
    context: Context
    limit: int  # of the trial's simulations

    @classmethod
    def of(cls, objective: Objective, context: Context, replications: int, cap: int) -> "Budget":
        """So many replications from now, within the whole trial's cap."""
        share = replications * objective.transitions(1, 1, None)
        return cls(objective, context, min(context.records.simulations + share, cap))

    @property
    def remaining(self) -> int:
        """Replications of one point."""
        return (self.limit - self.context.records.simulations) // self.objective.transitions(1, 1, None)

    def allows(self, points: int, replications: int) -> bool:
        return self.context.records.simulations + self.objective.transitions(points, replications, None) <= self.limit

    def spend(self, points: int, replications: int) -> None:
        self.context.spend(self.objective.transitions(points, replications, None))
