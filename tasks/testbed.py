"""Running a problem of SimOpt's testbed: Eckman, Henderson and Shashaani, "SimOpt: A Testbed for
Simulation-Optimization Experiments". Its package is an optional extra, so it is imported only here, when used."""

import functools
import importlib
import json
import os
import pkgutil
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.simulation import Call, Infeasible, Outputs, Simulation

_MODULUS = 4294944443  # the smaller of MRG32k3a's two: a seed is six numbers below it, and not 0


@functools.cache
def classes() -> dict[str, Any]:
    """By id. SimOpt's own directory imports all its solvers too, which takes seconds."""
    os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # the same numbers, many times as fast
    models, base = importlib.import_module("simopt.models"), importlib.import_module("simopt.problem").Problem
    modules = [importlib.import_module(each.name) for each in pkgutil.iter_modules(models.__path__, "simopt.models.")]
    found: list[Any] = [each for module in modules for each in vars(module).values() if isinstance(each, type)]
    return {each.class_name_abbr: each for each in found if issubclass(each, base) and each is not base}


def instance(name: str, factors: str) -> Any:
    """`factors` is JSON, of the problem's factors and of its model's."""
    own, of_model = json.loads(factors)
    return classes()[name](fixed_factors=own, model_fixed_factors=of_model)


def limit_name(index: int) -> str:
    return f"constraint_{index + 1}"


@dataclass(frozen=True, eq=False)
class TestbedSimulation(Simulation):
    """A constraint's output is as SimOpt defines it: its mean must be at most 0."""

    name: str
    factors: str
    types: tuple[type, ...]

    @property
    def is_divisible(self) -> bool:
        return True

    def replicate(self, call: Call, watched: bool = False) -> Outputs:
        """A point at which the model divides by zero, or gives no number, is infeasible."""
        solution, stream, first, count = call
        problem = instance(self.name, self.factors)  # its own, since a model keeps the point among its factors
        generator = importlib.import_module("mrg32k3a.mrg32k3a").MRG32k3a
        seed = tuple(stream.generator().integers(1, _MODULUS, 6).tolist())
        streams = [generator(seed, [0, index, first]) for index in range(problem.model.n_rngs)]
        point = tuple(kind(value) for kind, value in zip(self.types, solution, strict=True))
        problem.model.factors.update(problem.vector_to_factor_dict(point))
        rows = []
        try:
            with np.errstate(all="ignore"):
                for _ in range(count):
                    problem.model.before_replicate(streams)
                    problem.before_replicate(streams)
                    result = problem.replicate(point)
                    rows.append([each.value() for each in (*result.objectives, *(result.stochastic_constraints or ()))])
                    for each in streams:
                        each.advance_subsubstream()
        except ArithmeticError:
            raise Infeasible from None
        if not np.isfinite(values := np.array(rows, float).T).all():
            raise Infeasible
        return Outputs(dict(zip(self.named, values, strict=True)))
