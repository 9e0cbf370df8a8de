"""A cap on a trial's `simulations`, and what it allows a search."""

from dataclasses import dataclass, replace

from runner.errors import Fault
from runner.problems.objective import Objective
from runner.problems.problem import Problem
from runner.trial.context import Context

_SAMPLES = 250  # of the problem's usual size, in a default budget
_FEWEST, _MOST = 10**4, 10**6  # replications in a default budget
_MOST_COSTLY = 250_000  # of those that take many steps each: an option's paths
_NO_CAP = 2**62


class Spent(Exception):
    """The budget cannot pay for a scoring."""


def default_budget(problem: Problem) -> int:
    """For a method that needs one."""
    most = _MOST_COSTLY if problem.replication_cost() > 1 else _MOST
    usual = min(max(_SAMPLES * problem.search_paths(False), _FEWEST), most) * problem.replication_cost()
    return problem.search_budget() or usual


def replications_within(budget: int, problem: Problem, least: int = 1, what: str = "one path") -> int:
    """For each search of a trial, which needs the `least`."""
    cost = problem.replication_cost()
    if budget < least * cost:
        source = ", which is the problem's" if budget == problem.search_budget() else ""
        raise Fault("budget", f"found {budget:,}{source}; must be at least {least * cost:,}, the simulations of {what}")
    return budget // cost


@dataclass(frozen=True)
class Budget:
    """Of one search. It is asked as if no sample had been drawn before, so it errs on the safe side."""

    objective: Objective
    context: Context
    limit: int = _NO_CAP  # of the trial's simulations

    @classmethod
    def of(cls, problem: Problem, objective: Objective, context: Context, cap: int | None) -> "Budget":
        """An American option has several searches, which share the cap."""
        whole = cls(objective, context, cap or _NO_CAP)
        return whole.part(cap // problem.replication_cost()) if cap else whole

    def part(self, replications: int) -> "Budget":
        """So many from now."""
        share = replications * self.objective.transitions(1, 1, None)
        return replace(self, limit=min(self.context.records.simulations + share, self.limit))

    @property
    def is_set(self) -> bool:
        return self.limit < _NO_CAP

    @property
    def remaining(self) -> int:
        """Replications of one point."""
        return self.paths(1)

    def paths(self, points: int) -> int:
        """The most replications on which so many points can still be scored together."""
        return (self.limit - self.context.records.simulations) // self.objective.transitions(points, 1, None)

    def allows(self, points: int, replications: int) -> bool:
        return replications <= self.paths(points)

    def spend(self, points: int, replications: int, sample: int | None = None) -> None:
        """Given the sample's name, one that was drawn before may be free."""
        self.context.spend(self.objective.transitions(points, replications, sample))
