"""What is asked of a barrier, and the answers of a contract that has none."""

from typing import ClassVar

import numpy as np

from tasks.arrays import Array
from tasks.options.claims import Claim
from tasks.options.models.laws import JumpDiffusion
from tasks.options.terms import Contract, Terms


class Barrier:
    title: ClassVar[str] = ""
    rows: ClassVar[int] = 0  # of the state
    can_end: ClassVar[bool] = False  # if so the payoff jumps, and the value is neither convex nor monotone

    @classmethod
    def applies(cls, contract: Contract) -> bool:
        return True

    def __init__(self, terms: Terms, row: int) -> None:
        self.terms, self.row = terms, row
        self.band = terms.contract.lower_barrier, terms.contract.upper_barrier  # the levels between which it lives

    def place(self, state: Array, watched: bool, margin: float = 0.0) -> None:
        """Fill its rows of a state[rows, paths] that has no past. If `watched`, its level is looked at now."""

    def follow(self, start: Array, states: Array, steps: slice) -> None:
        """Fill its rows of states[steps, rows, paths], whose levels are known."""

    def alive(self, states: Array) -> Array:
        """bool[..., paths], of states[..., rows, paths]."""
        return np.ones(states[..., 0, :].shape, bool)

    def if_alive(self, values: Array, states: Array) -> Array:
        """The values[..., paths], and 0 where the contract has ended."""
        return values

    def last_steps(self, steps: Array, states: Array) -> Array:
        """Each path's step of exercise, or the earlier one at which the contract ended."""
        return steps

    def claims(self, law: JumpDiffusion) -> list[Claim]:
        """Those that follow what it does to a put or call on one asset."""
        return []
