"""Calling a user's simulation."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks import traces
from tasks.arrays import Array
from tasks.moments import Summary, summarise
from tasks.sampling import Block
from tasks.streams import Stream
from tasks.traces import Trace
from tasks.user_code import UserError, UserFunction

_SCALARS = frozenset({int, float, str, bool})


@dataclass(frozen=True)
class Repeat:
    """What a block gave when it was run again."""

    traces: list[Trace]  # empty if it failed this time
    touched: list[str]  # the global generators that it seeded or drew from


@dataclass(frozen=True, eq=False)
class Simulation:
    function: UserFunction
    parameters: dict[str, Any]

    def _replicate(self, solution: Array, rng: "np.random.Generator", replications: int) -> Array:
        """Each call has its own copy of its arguments, so none depends on which calls ran before it in this process."""

        def trying() -> str:
            return f"at x = {solution.tolist()}"

        with self.function.blamed(trying):
            returned = self.function.load()(solution.copy(), rng, replications, **copied(self.parameters))
        return self.function.numbers(returned, replications, trying)

    def total(self, call: tuple[Array, Stream, int]) -> float:
        """Every call at the same address gets a generator in the same state: common random numbers."""
        solution, stream, replications = call
        return float(self._replicate(solution, stream.generator(), replications).sum())

    def total_and_squares(self, call: tuple[Array, Stream, int]) -> tuple[float, float]:
        """On the numbers of `total`. The squares are about the call's own mean."""
        solution, stream, replications = call
        values = self._replicate(solution, stream.generator(), replications)
        return float(values.sum()), float(values.var() * replications)

    def sample(self, solution: Array, block: Block) -> Array:
        return self._replicate(solution, block.substream.generator(), block.size)[np.newaxis]

    def summary(self, solution: Array, block: Block) -> tuple[Summary, Trace]:
        """Of the block's `sample`, with a trace of the call."""
        rng, before = block.substream.generator(), traces.global_states()
        values = self._replicate(solution, rng, block.size)
        after = traces.global_states()
        trace = Trace(
            size=block.size,
            head=values[: traces.HEAD].copy(),
            total=float(values.sum()),
            varies=bool(values.min() < values.max()),
            used_rng=rng.random() != block.substream.generator().random(),
            moved_a_global=after != before,
            global_states=after,
        )
        return summarise(lambda _: values[np.newaxis], block), trace

    def repeat(self, solution: Array, times: int, block: Block) -> Repeat:
        with traces.moved_global_generators() as before:
            try:
                again = [self.summary(solution, block)[1] for _ in range(times)]
            except UserError:
                again = []
            touched = [name for name, state in traces.global_states().items() if state != before[name]]
        return Repeat(again, touched)


def copied(value: Any) -> Any:
    """Containers and arrays are copied. Any other object is shared: it may be large, or impossible to copy."""
    if type(value) is dict:
        return {key: copied(entry) for key, entry in value.items()}
    if type(value) is list:
        return value.copy() if _SCALARS.issuperset(map(type, value)) else [copied(entry) for entry in value]
    if isinstance(value, set | bytearray) or hasattr(type(value), "__array__"):
        return copy.copy(value)
    return value
