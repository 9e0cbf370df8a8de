"""Calling a user's simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.sampling import Block
from tasks.streams import Stream
from tasks.user_code import UserFunction


@dataclass(frozen=True, eq=False)
class Simulation:
    function: UserFunction
    parameters: dict[str, Any]

    def replicate(self, solution: Array, stream: Stream, replications: int) -> Array:
        """Every call at the same address gets a generator in the same state: common random numbers."""

        def trying() -> str:
            return f"at x = {solution.tolist()}"

        with self.function.blamed(trying):
            returned = self.function.load()(solution.copy(), stream.generator(), replications, **self.parameters)
        return self.function.numbers(returned, replications, trying)

    def total(self, call: tuple[Array, Stream, int]) -> float:
        return float(self.replicate(*call).sum())

    def sample(self, solution: Array, block: Block) -> Array:
        return self.replicate(solution, block.substream, block.size)[np.newaxis]
