"""What methods and the scheduler ask of a problem."""

import abc
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from runner.evaluation.estimate import Assessment
from runner.evaluation.settings import Evaluation
from runner.problems.objective import Objective
from runner.scheduling.context import Arrays, Context
from runner.spec.cautions import Caution
from runner.spec.table import Table
from tasks.arrays import Array

if TYPE_CHECKING:
    from runner.methods.method import Method


@dataclass
class Answer:
    """What a method found."""

    solution: Array | None  # None where no list of numbers describes it
    own_estimate: float | None = None
    policy: Any = None  # an option's rule, where the solution does not give it
    measures: dict[str, tuple[float, float | None]] = field(default_factory=dict)


class Problem(Table):
    """A `[problem]` table, which knows how to simulate itself. Checking one imports nothing heavy."""

    kind: str
    derivative_names: ClassVar[tuple[str, ...]] = ()
    is_black_box: ClassVar[bool] = False  # a function of a box, of which nothing else is known

    def file_digests(self) -> dict[str, str]:
        """The files that it reads, each with a digest of its content."""
        return {}

    def spare_files(self) -> tuple[str, ...]:
        """Paths that go with a job in case they are needed, and whose changes do not count."""
        return ()

    def runs_user_code(self) -> bool:
        return False

    def cautions(self) -> list[Caution]:
        """About its keys that do not count, or that were probably meant otherwise."""
        return []

    def nothing_to_search(self, paper: bool) -> str | None:
        """Why a search would end before its first iteration, if that is so."""
        return None

    def solution_refusal(self) -> str | None:
        """Why no list of numbers can describe a solution, if that is so."""
        return None

    def search_refusal(self) -> str | None:
        """Why a search over such lists would not find a good one, if that is so."""
        return self.solution_refusal()

    def gradient_refusal(self) -> str | None:
        """Why the objective has no `slope`, if that is so."""
        return "it needs a gradient, and this problem gives none"

    @abc.abstractmethod
    def solution_size(self) -> int: ...

    def search_dimension(self) -> int:
        """About how many coordinates a search has."""
        return self.solution_size()

    @abc.abstractmethod
    def check_solution(self, values: list[float]) -> None:
        """Raise a `Fault` unless a `start` or `solution` has the right form."""

    @abc.abstractmethod
    def search_paths(self, paper: bool) -> int:
        """The default sample for scoring one candidate."""

    @abc.abstractmethod
    def objective(self, context: Context, paper: bool) -> Objective:
        """What a search scores. With `paper`, by the published estimator."""

    def answer(self, solution: Array, score: float) -> Answer:
        """From where a search ended."""
        return Answer(solution, score)

    @abc.abstractmethod
    def suited_evaluation(self, evaluation: Evaluation) -> Evaluation:
        """Fill in the defaults, and raise a `Fault` for what does not apply."""

    @abc.abstractmethod
    def assess(self, answer: Answer, evaluation: Evaluation, context: Context) -> Assessment:
        """Score an answer on numbers that the method never saw."""

    def conduct(self, method: "Method", evaluation: Evaluation, context: Context) -> tuple[Answer, Assessment]:
        answer = method.solve(self, context)
        return answer, self.assess(answer, evaluation, context.aside())

    def stored_arrays(self, answer: Answer) -> Arrays:
        """What the run keeps of an answer beyond its solution."""
        return {}
