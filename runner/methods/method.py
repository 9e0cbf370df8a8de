"""What the scheduler asks of a method."""

import abc
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from runner.errors import Fault
from runner.problems.problem import Answer, Problem
from runner.scheduling.context import Context
from runner.spec.table import Table


class Method(Table):
    """A `[[methods]]` table: a method's settings, and the method itself."""

    kind: str
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = Field(None, description="The label in results.")
    state_columns: ClassVar[tuple[str, ...]] = ()  # what it adds to `iterations`

    @classmethod
    @abc.abstractmethod
    def refusal(cls, problem: Problem) -> str | None:
        """Why it cannot solve this problem, if that is so."""

    def suited_to(self, problem: Any) -> Self:
        """Fill in the defaults that depend on the problem, and raise a `Fault` for a setting that does not fit."""
        return self

    def memory(self, problem: Any) -> int:
        """Bytes that a trial holds at once, where that is more than a few blocks of paths."""
        return 0

    @abc.abstractmethod
    def solve(self, problem: Any, context: Context) -> Answer: ...


def check_solution(problem: Problem, key: str, values: list[float] | None) -> None:
    try:
        if values is not None:
            problem.check_solution(values)
    except Fault as fault:
        raise fault.inside(key) from None
