"""The user's own simulation as a problem: `kind = "python"`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from runner import limits
from runner.checks.table import Number
from runner.errors import Fault
from runner.evaluation.estimate import Assessment
from runner.evaluation.settings import Evaluation
from runner.problems.objective import Objective, Published, Space
from runner.problems.problem import Answer, Problem
from runner.problems.randomness import WatchedSample
from runner.problems.user_function import FilesKey, UserFunctionKey, check_call, digests, spare_modules
from runner.trial.context import Context
from tasks.arrays import Array, power_of_two
from tasks.function import Simulation

_CALL_REPLICATIONS = 8192  # the most in one call


class FunctionProblem(Problem):
    kind: Literal["python"] = "python"
    files: FilesKey = []
    parameters: dict[str, Any] = {}
    function: UserFunctionKey = Field(description="'file.py:name' of f(x, rng, replications, **parameters).")
    bounds: Annotated[
        list[Annotated[list[Number], Field(min_length=2, max_length=2)]], Field(max_length=limits.ASSETS)
    ] = Field(default=[], description="[lower, upper] for each entry of x.")
    sense: Literal["minimize", "maximize"] = "minimize"
    is_black_box = True

    @model_validator(mode="after")
    def _can_be_called(self) -> Self:
        for index, (low, high) in enumerate(self.bounds):
            if low > high:
                raise Fault(
                    f"bounds[{index}]",
                    f"found [{low:g}, {high:g}], which is reversed; the lower bound comes first",
                )
        check_call(self.function, "function", ("x", "rng", "replications"), self.parameters)
        return self

    def file_digests(self) -> dict[str, str]:
        return digests(self.function)

    def spare_files(self) -> tuple[str, ...]:
        return spare_modules(self.function)

    def runs_user_code(self) -> bool:
        return True

    def search_refusal(self) -> str | None:
        return None if self.bounds else "a search needs `bounds`"

    def solution_size(self) -> int:
        return len(self.bounds)

    def check_solution(self, values: list[float]) -> None:
        if self.bounds and len(values) != len(self.bounds):
            raise Fault("", f"has length {len(values)}; must have {len(self.bounds)}, one for each of the bounds")
        for value, (low, high) in zip(values, self.bounds, strict=False):
            if not low <= value <= high:
                raise Fault("", f"found {value:g}, which is outside its bounds [{low:g}, {high:g}]")

    def search_paths(self, paper: bool) -> int:
        return 32

    def objective(self, context: Context, paper: bool) -> Objective:
        return _Mean(self, context)

    def suited_evaluation(self, evaluation: Evaluation) -> Evaluation:
        return evaluation.without_martingales(self.kind, ("pseudo",)).with_paths(1024)

    def assess(self, answer: Answer, evaluation: Evaluation, context: Context) -> Assessment:
        """At least 16 calls, so that a slow function is shared among the workers.

        The first macroreplication alone checks the function's random numbers, since that costs one more call.
        """
        assert answer.solution is not None
        size = power_of_two((evaluation.paths or 2048) / 16, 1, _CALL_REPLICATIONS)
        sample = WatchedSample(context, Simulation(self.function, self.parameters), answer.solution, size)
        estimate = sample.sized(evaluation.paths, evaluation.tolerance, [0], first=256)
        if context.macroreplication == 0 and (warning := sample.warning()):
            context.warnings.append(warning)
        return Assessment.of(estimate)


@dataclass
class _Mean(Objective):
    problem: FunctionProblem
    context: Context

    def __post_init__(self) -> None:
        self.sign = 1.0 if self.problem.sense == "maximize" else -1.0
        self._simulation = Simulation(self.problem.function, self.problem.parameters)

    def space(self, start: list[float] | None, side: float = 1.0) -> Space:
        """The box, as a cube of this side."""
        low, high = np.array(self.problem.bounds).T
        sides = np.full(len(low), side)
        centre = sides / 2 if start is None else side * (start - low) / np.where(high > low, high - low, 1)
        return Space(
            centre,
            0.3 * sides,
            0 * sides,
            sides,
            lambda points: np.minimum(low + points / side * (high - low), high),
        )

    def box(self, start: list[float] | None) -> Space:
        """In the user's own coordinates."""
        low, high = np.array(self.problem.bounds, float).T
        centre = (low + high) / 2 if start is None else np.array(start, float)
        return Space(centre, 0.3 * (high - low), low, high, lambda points: points)

    def published(self, start: list[float] | None) -> Published:
        """No paper treats a user's function, so the box is given the size of the papers' prices."""
        return Published(self.space(start, 100), self.space(start, 100), step_paths=4, width=2.0)

    def scores(self, solutions: Array, sample: int, paths: int) -> Array:
        return self._results(self._simulation.total, solutions, sample, paths).sum(axis=(1, 2)) / paths

    def scores_with_errors(self, solutions: Array, sample: int, paths: int) -> tuple[Array, Array]:
        results = self._results(self._simulation.total_and_squares, solutions, sample, paths)
        totals, within, sizes = results[..., 0], results[..., 1], np.array(list(_calls(paths).values()))
        means = totals.sum(axis=1) / paths
        if paths == 1:
            return means, np.full(len(means), np.inf)
        squares = (within + sizes * (totals / sizes - means[:, None]) ** 2).sum(axis=1)
        return means, np.sqrt(squares / (paths - 1) / paths)

    def _results(self, simulate: Callable[[Any], Any], solutions: Array, sample: int, paths: int) -> Array:
        """[solutions, calls, figures]"""
        stream = self.context.stream("search").at(sample)
        parts = [(stream.at(first), size) for first, size in _calls(paths).items()]
        calls = [(solution, *part) for solution in solutions for part in parts]
        loop = self.context.journal.loop()
        totals = loop.saved["totals"].tolist() if loop.saved else []
        for value in self.context.map(simulate, calls[len(totals) :], isolated=True):
            totals.append(value)
            if len(totals) < len(calls):  # the whole is kept by the step that asked for it
                loop.reached(lambda: {"totals": np.array(totals)}, is_last=False)
        return np.array(totals).reshape(len(solutions), len(parts), -1)


def _calls(replications: int) -> dict[int, int]:
    """The size of each, by its first replication."""
    return {
        first: min(_CALL_REPLICATIONS, replications - first) for first in range(0, replications, _CALL_REPLICATIONS)
    }
