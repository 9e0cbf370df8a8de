"""Problems: what is simulated, and what a solution is. A new one is a module and a line here."""

from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem

PROBLEMS: dict[str, type[Problem]] = {
    "option": OptionProblem,
}
