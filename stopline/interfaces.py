"""The types of the functions that a user writes for an option, for editors and type checkers."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]


class Step(Protocol):
    """A model's `step`. Its `parameters` follow by name."""

    def __call__(
        self, time: float, length: float, prices: Numbers, factors: Numbers, normals: Numbers, /, *_: Any, **named: Any
    ) -> tuple[Numbers, Numbers]:
        """From prices[paths, assets], factors[paths, factors] and normals[paths, draws] at `time`: the first two at
        `time + length`."""


class Payoff(Protocol):
    """A contract's `payoff`. It may take factors[paths, factors] as a third argument."""

    def __call__(self, time: float, prices: Numbers, /, *factors: Any, **_: Any) -> Numbers:
        """[paths]: what exercise at `time` pays, not discounted."""
