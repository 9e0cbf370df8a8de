"""Calling a user's simulation, and reading what it returns."""

import contextlib
import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.sampling import Block
from tasks.simulation import Call, Infeasible, Outputs, Simulation
from tasks.streams import Stream
from tasks.user_code import UserError, UserFunction

_SCALARS = frozenset({int, float, str, bool})


@dataclass(frozen=True, eq=False)
class UserSimulation(Simulation):
    function: UserFunction
    parameters: dict[str, Any]
    types: dict[str, type]  # of each variable by name; empty where x is an array
    vectorized: bool
    skips_nan: bool

    @property
    def is_divisible(self) -> bool:
        return not self.vectorized

    def block_call(self, solution: Array, block: Block) -> Call:
        if self.vectorized:  # on the block's own substream
            return solution, block.stream.at("block", block.scrambles.start), block.start, block.size
        return super().block_call(solution, block)

    def _argument(self, solution: Array) -> Any:
        if not self.types:
            return solution.copy()
        return {name: kind(value) for (name, kind), value in zip(self.types.items(), solution, strict=True)}

    def _returned(self, call: Call, watched: bool, trying: Callable[[], str]) -> tuple[list[dict[Any, Any]], bool]:
        """Each call of the function has its own copy of its arguments, so none depends on those before it."""
        solution, stream, first, count = call
        returned, used_rng, refused = [], not watched, False
        with self.function.blamed(trying):
            function, size = self.function.load(), (count,) if self.vectorized else ()
            try:
                for place in map(stream.at, range(first, first + (1 if self.vectorized else count))):
                    result = function(
                        self._argument(solution), rng := place.generator(), *size, **copied(self.parameters)
                    )
                    returned.append(_by_name(result, self.vectorized))
                    used_rng = used_rng or rng.random() != place.generator().random()
            except Infeasible:
                refused = True
        if refused:
            raise Infeasible
        return returned, used_rng

    def output_names(self, solution: Array, stream: Stream) -> list[str] | None:
        """None if this point does not show them."""
        with contextlib.suppress(Infeasible):
            (returned,) = self._returned((solution, stream, 0, 1 + self.vectorized), False, str)[0]
            self._check_feasible(returned)
            return None if "" in returned and not _is_finite(returned[""]) else list(map(str, returned))
        return None

    def replicate(self, call: Call, watched: bool = False) -> Outputs:
        def trying() -> str:
            return f"at x = {self._argument(call[0]) if self.types else call[0].tolist()}"

        returned, used_rng = self._returned(call, watched, trying)
        for each in returned:
            self._check_feasible(each)
        names = self._names(returned, trying)

        def numbers(name: str) -> Array:
            what = f"{name!r} with " if name else ""
            if self.vectorized:
                return self.function.numbers(returned[0][name], call[3], trying, what)
            return np.array([self.function.numbers(each[name], (), trying, what) for each in returned])

        return Outputs({name: numbers(name) for name in names}, used_rng)

    def _check_feasible(self, returned: dict[Any, Any]) -> None:
        """An infinity in the bad direction, of the objective or of a constrained output, declares it not to be."""
        objective = self.objective if len(returned) > 1 else next(iter(returned), "")
        bad = {(objective, -self.sign), *((limit.output, limit.sign) for limit in self.limits)}
        for name, values in returned.items():
            if not _is_finite(values):
                signs = [sign for output, sign in bad if output == name]
                values = np.asarray(values)
                if any((values == sign * np.inf).any() for sign in signs) or (
                    self.skips_nan and np.isnan(values).any()
                ):
                    raise Infeasible

    def _names(self, returned: list[dict[Any, Any]], trying: Callable[[], str]) -> list[str]:
        """The objective's first, and then in the function's own order."""
        names = list(returned[0])
        if not names or not all(isinstance(name, str) for name in names):
            fault = f"a dict with the keys {names!r:.60}; they must be names"
        elif any(each.keys() != returned[0].keys() for each in returned):
            fault = "other outputs in one replication than in another"
        elif missing := [name for name in self.named if name not in names]:
            fault = f"no output {missing[0]!r}, but {', '.join(names) or 'plain numbers'}"
        elif len(names) > 1 and not self.objective:
            fault = f"the outputs {', '.join(names)}. Name one as the problem's `objective`"
        else:
            return sorted(names, key=lambda name: name != self.objective)
        raise UserError(f"{self.function.label} {trying()} returned {fault}")


def _by_name(result: Any, vectorized: bool) -> dict[Any, Any]:
    """A table's columns are outputs too, as are the entries of one replication's row."""
    is_labelled = hasattr(result, "columns") if vectorized else hasattr(result, "keys")
    return dict(result) if isinstance(result, Mapping) or is_labelled else {"": result}


def _is_finite(values: Any) -> bool:
    """What is no number at all is named later, with its place."""
    try:
        return bool(np.isfinite(values).all())
    except (TypeError, ValueError):
        return True


def copied(value: Any) -> Any:
    """Containers and arrays are copied. Any other object is shared: it may be large, or impossible to copy."""
    if type(value) is dict:
        return {key: copied(entry) for key, entry in value.items()}
    if type(value) is list:
        return value.copy() if _SCALARS.issuperset(map(type, value)) else [copied(entry) for entry in value]
    if isinstance(value, set | bytearray) or hasattr(type(value), "__array__"):
        return copy.copy(value)
    return value
