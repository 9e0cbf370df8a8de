"""Problems: what is simulated, and what a solution is. A new one is a module and a line here."""

from pathlib import Path
from typing import Any

from runner.problems.credit.problem import CreditProblem
from runner.problems.function import FunctionProblem
from runner.problems.inventory import InventoryProblem
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem
from runner.spec.table import by_kind, parse_kind

PROBLEMS: dict[str, type[Problem]] = by_kind(
    OptionProblem,
    InventoryProblem,
    CreditProblem,
    FunctionProblem,
)


def parse_problem(data: Any, folder: Path) -> Problem:
    """`folder` is where its relative paths start."""
    return parse_kind(PROBLEMS, data, "problem", default="option", folder=folder)
