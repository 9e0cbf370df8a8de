"""The user's own simulation as a problem: `kind = "python"`."""

import contextlib
import functools
import operator
from collections.abc import Hashable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from runner import limits
from runner.checks.table import Number
from runner.errors import Fault, suggestion
from runner.problems.simulation.domain import Domain
from runner.problems.simulation.problem import SimulationProblem
from runner.problems.simulation.variables import Constraint, Variable, domain_of, limits_of
from runner.problems.user_function import FilesKey, UserFunctionKey, check_call, digests, spare_modules
from tasks.streams import Stream
from tasks.user_code import UserError
from tasks.user_simulation import UserSimulation

Bounds = list[Annotated[list[Number], Field(min_length=2, max_length=2)]]


class FunctionProblem(SimulationProblem):
    """A key at its default is left out of a stored spec, where that keeps the same problem alike in every release."""

    kind: Literal["python"] = "python"
    files: FilesKey = []
    parameters: dict[str, Any] = {}
    function: UserFunctionKey = Field(description="'file.py:name' of f(x, rng, replications, **parameters).")
    vectorized: bool = Field(True, exclude_if=bool, description="If false, f(x, rng, **parameters) is one replication.")
    bounds: Bounds = Field([], max_length=limits.ASSETS, description="[lower, upper] for each entry of x.")
    variables: dict[str, Variable] = Field({}, max_length=limits.ASSETS, description="In place of `bounds`.")
    constraints: list[Constraint] = Field([], max_length=limits.ASSETS, exclude_if=operator.not_)
    objective_name: Annotated[str, Field(min_length=1)] | None = Field(
        None, alias="objective", description="Which output, where the function returns a dict of them."
    )
    sense: Literal["minimize", "maximize"] = "minimize"
    on_nan: Literal["fail", "skip"] = Field("fail", exclude_if=lambda choice: choice == "fail")

    @model_validator(mode="after")
    def _can_be_called(self) -> Self:
        if self.bounds and self.variables:
            raise Fault("variables", "give `bounds` or `variables`, not both")
        for index, (low, high) in enumerate(self.bounds):
            if low > high:
                raise Fault(
                    f"bounds[{index}]",
                    f"found [{low:g}, {high:g}], which is reversed; the lower bound comes first",
                )
        self._check_arguments()
        self.domain, self.simulation  # noqa: B018  (making them checks them)
        return self

    def _check_arguments(self) -> None:
        forms = {True: ("x", "rng", "replications"), False: ("x", "rng")}
        try:
            check_call(self.function, "function", forms[self.vectorized], self.parameters)
        except Fault as fault:
            try:
                check_call(self.function, "function", forms[not self.vectorized], self.parameters)
            except Fault:
                raise fault from None
            advice = (
                "runs one replication, set vectorized = false" if self.vectorized else "runs many, drop `vectorized`"
            )
            raise Fault(fault.key, f"{fault.problem}. If it {advice}") from None

    @functools.cached_property
    def domain(self) -> Domain:
        variables = list(self.variables.values()) or [Variable(low=low, high=high) for low, high in self.bounds]
        return domain_of(tuple(self.variables), variables, self.constraints)

    @functools.cached_property
    def simulation(self) -> UserSimulation:
        return UserSimulation(
            self.objective_name or "",
            1.0 if self.sense == "maximize" else -1.0,
            limits_of(self.constraints),
            self.function,
            self.parameters,
            {name: int if variable.integer else float for name, variable in self.variables.items()},
            self.vectorized,
            self.on_nan == "skip",
        )

    def rehearsal(self) -> Hashable | None:
        has_names = self.objective_name or self.has_limits() or self.variables
        return (self.function, self.objective_name, self.simulation.named) if has_names and self.domain.size else None

    def rehearse(self) -> None:
        """Two replications at the start show the outputs' names. Any other trouble is left for the trials to show."""
        with contextlib.suppress(UserError):
            if (names := self.simulation.output_names(self.domain.start, Stream(0, 0, "rehearsal"))) is None:
                return
            keys = {f"constraints[{index}].output": each.output for index, each in enumerate(self.constraints)}
            for key, name in ({"objective": self.objective_name} | keys).items():
                if name and name not in names:
                    advice = suggestion(name, names) if any(names) else "It returns numbers, and not a dict of them"
                    raise Fault(key, f"found {name!r}, but {self.function.label} has no such output. {advice}")
            if len(names) > 1 and not self.objective_name:
                raise Fault("objective", f"is missing, and the function has several outputs: {', '.join(names)}")

    def file_digests(self) -> dict[str, str]:
        return digests(self.function)

    def spare_files(self) -> tuple[str, ...]:
        return spare_modules(self.function)

    def runs_user_code(self) -> bool:
        return True

    def search_refusal(self) -> str | None:
        return None if self.domain.size else "a search needs `bounds` or `variables`"
