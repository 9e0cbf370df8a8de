"""Problems: what is simulated, and what a solution is. A new one is a module and a line here."""

from pathlib import Path
from typing import Any

from runner.checks.table import by_kind, parse_kind
from runner.problems.credit.problem import CreditProblem
from runner.problems.inventory import InventoryProblem
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem
from runner.problems.simulation.function import FunctionProblem
from runner.problems.simulation.testbed import TestbedProblem
from runner.problems.user_project import Reader

PROBLEMS: dict[str, type[Problem]] = by_kind(
    OptionProblem,
    InventoryProblem,
    CreditProblem,
    FunctionProblem,
    TestbedProblem,
)


def parse_problem(data: Any, folder: Path, reader: Reader | None = None) -> Problem:
    """`folder` is where its relative paths start. Problems that share a `reader` read the user's files once."""
    return parse_kind(PROBLEMS, data, "problem", default="option", folder=folder, reader=reader)
