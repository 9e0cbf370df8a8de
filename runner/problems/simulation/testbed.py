"""A problem of SimOpt's testbed: `kind = "simopt"`."""

import functools
import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from runner.errors import Fault, suggestion
from runner.problems.simulation.domain import Domain
from runner.problems.simulation.problem import SimulationProblem
from runner.problems.simulation.variables import Constraint, Variable, domain_of
from tasks import testbed
from tasks.simulation import Limit

_OPEN_SIDE = 1e-9  # stands for a bound that SimOpt allows points near, but not on


def _at_most(weights: Any, limit: float) -> Constraint:
    return Constraint(weights=[float(each) for each in weights], at_most=float(limit))


# SimOpt gives these only as a test of a point. Each takes the problem's and the model's factors, and the dimension.
_LINEAR: dict[str, Callable[[dict[str, Any], int], list[Constraint]]] = {
    "AMUSEMENTPARK-1": lambda factors, size: [_at_most([1] * size, factors["park_capacity"])],
    "FACSIZE-2": lambda factors, size: [_at_most(factors["installation_costs"], factors["installation_budget"])],
    "NETWORK-1": lambda factors, size: [Constraint(weights=[1.0] * size, equals=1)],
    "RMITD-1": lambda factors, size: [_at_most(row, 0) for row in np.diff(np.eye(size), axis=0)],
    "TABLEALLOCATION-1": lambda factors, size: [_at_most(factors["table_cap"], factors["capacity"])],
}
_WHOLE_OF_MIXED = {"IRONORE-1": (1,)}  # nor does it say which variables of a mixed problem are whole


class TestbedProblem(SimulationProblem):
    kind: Literal["simopt"] = "simopt"
    id: str = Field(description="As in SimOpt's directory: 'SAN-1'.")
    parameters: dict[str, Any] = Field({}, description="Factors of the problem or of its model, by SimOpt's names.")
    sense: Literal["minimize", "maximize"] | None = Field(None, description="The problem's own; filled in.")

    @model_validator(mode="after")
    def _is_in_the_testbed(self) -> Self:
        try:
            known = testbed.classes()
        except ImportError as error:
            raise Fault(
                "kind", f"SimOpt cannot be imported ({error}). Install it: pip install 'stopline[simopt]'"
            ) from None
        if self.id.upper() not in known:
            raise Fault("id", f"found {self.id!r}. {suggestion(self.id, sorted(known))}")
        own = "maximize" if self.simulation.sign > 0 else "minimize"
        if self.sense not in (None, own):
            raise Fault("sense", f"found {self.sense!r}, but {self.id} is to {own}")
        vars(self).update(id=self.id.upper(), sense=own, budget=self.budget or self._instance().factors["budget"])
        self.domain  # noqa: B018  (making it checks it)
        return self

    @functools.cached_property
    def _factors(self) -> str:
        kind = testbed.classes()[self.id.upper()]
        own = {each.alias or name for name, each in kind.config_class.model_fields.items()} - {"budget"}
        model = {each.alias or name for name, each in kind.model_class.config_class.model_fields.items()}
        model -= kind.model_decision_factors
        for name in (name for name in self.parameters if name not in own | model):
            raise Fault(f"parameters.{name}", f"no such factor. {suggestion(name, sorted(own | model))}")
        given = [{name: value for name, value in self.parameters.items() if name in names} for names in (own, model)]
        return json.dumps(given, default=str)

    def _instance(self) -> Any:
        try:
            return testbed.instance(self.id.upper(), self._factors)
        except ValidationError as error:
            first = error.errors()[0]
            raise Fault(".".join(["parameters", *map(str, first["loc"][:1])]), f"SimOpt says: {first['msg']}") from None
        except OSError as error:
            raise Fault("id", f"{self.id} cannot be run: SimOpt lacks its file {error.filename}") from None

    @functools.cached_property
    def simulation(self) -> testbed.TestbedSimulation:
        problem, name = self._instance(), self.id.upper()
        whole = range(problem.dim) if problem.variable_type.name == "DISCRETE" else _WHOLE_OF_MIXED.get(name, ())
        return testbed.TestbedSimulation(
            "objective",
            float(problem.minmax[0]),
            tuple(Limit(testbed.limit_name(index), 1, 0.0) for index in range(problem.n_stochastic_constraints)),
            name,
            self._factors,
            tuple(int if index in whole else float for index in range(problem.dim)),
        )

    @functools.cached_property
    def domain(self) -> Domain:
        problem = self._instance()
        start = [float(each) for each in problem.factors["initial_solution"]]
        if len(start) != problem.dim:
            raise Fault("parameters", f"the initial_solution has length {len(start)}, and must have {problem.dim}")
        variables = [
            Variable.parse(
                {"low": float(low), "high": float(high), "start": begin, "integer": kind is int}, "parameters"
            )
            for low, high, begin, kind in zip(
                problem.lower_bounds, problem.upper_bounds, start, self.simulation.types, strict=True
            )
        ]
        linear = _LINEAR[self.id](problem.model.factors | problem.factors, problem.dim) if self.id in _LINEAR else []
        domain = domain_of((), variables, linear)
        low, near = domain.polytope.low, domain.polytope.low + _OPEN_SIDE
        allows = problem.check_deterministic_constraints
        if all(map(math.isfinite, low)) and allows(tuple(near)) and not allows(tuple(low)):
            domain = replace(domain, polytope=replace(domain.polytope, low=near), start=np.maximum(domain.start, near))
        return domain
