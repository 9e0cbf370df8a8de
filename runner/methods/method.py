"""What the scheduler asks of a method."""

import abc
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field

from runner.checks.cautions import Caution
from runner.checks.table import Point, Table
from runner.errors import Fault
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks.user_code import UserFunction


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

    def idle_settings(self, problem: Any) -> list[Caution]:
        """About the settings that it would not read on this problem."""
        return []

    def cautions(self, problem: Problem) -> list[Caution]:
        """Before its defaults are filled in. A stored spec spells them out, and that is no request."""
        found = self.idle_settings(problem)
        if not any(caution.asked for caution in found):
            return found
        fields = type(self).model_fields
        try:
            plain = self.model_copy(update={each.key: fields[each.key].default for each in found}).suited_to(problem)
        except Fault:  # the defaults would not fit, so these are not they
            return found
        return [
            replace(each, asked=each.asked and getattr(self, each.key) != getattr(plain, each.key)) for each in found
        ]

    def user_function(self) -> UserFunction | None:
        """The user's code that `solve` itself runs, whose files go with the study."""
        return None

    def memory(self, problem: Any) -> int:
        """Bytes that a trial holds at once, where that is more than a few blocks of paths."""
        return 0

    @abc.abstractmethod
    def solve(self, problem: Any, context: Context) -> Answer: ...


def check_solution(problem: Problem, key: str, point: Point | None) -> None:
    try:
        if point is not None:
            problem.check_solution(problem.listed(point))
    except Fault as fault:
        raise fault.inside(key) from None
