"""What is asked of a barrier, and the answers of a contract that has none."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from tasks.arrays import Array
from tasks.options.bridge import Bridge
from tasks.options.claims import Claim
from tasks.options.models.laws import JumpDiffusion
from tasks.options.terms import Contract, Terms


class Barrier:
    title: ClassVar[str] = ""
    rows: ClassVar[int] = 0  # of the state
    feature_rows: ClassVar[int] = 0  # the first of those, which fits must see
    can_end: ClassVar[bool] = False  # or fail to begin; if so the payoff jumps, and the value is not convex or monotone

    @classmethod
    def applies(cls, contract: Contract) -> bool:
        return True

    def __init__(self, terms: Terms, row: int) -> None:
        self.terms, self.row = terms, row
        self.band = terms.contract.lower_barrier, terms.contract.upper_barrier  # the levels that it must not touch

    def place(self, state: Array, watched: bool, margin: float = 0.0) -> None:
        """Fill its rows of a state[rows, paths] that has no past. If `watched`, its level is looked at now."""

    def place_for_exercise(self, state: Array, watched: bool) -> None:
        """The same, given whatever past would let it be exercised now."""
        self.place(state, watched)

    def follow(self, start: Array, states: Array, steps: slice, bridge: Bridge | None) -> None:
        """Fill its rows of states[steps, rows, paths], whose levels are known. With a bridge it is always watched."""

    def alive(self, states: Array) -> Array:
        """bool[..., paths], of states[..., rows, paths]."""
        return np.ones(states[..., 0, :].shape, bool)

    def if_alive(self, values: Array, states: Array) -> Array:
        """The values[..., paths] of holding; and where the contract has ended, what that has left the holder."""
        return values

    def averaged(self, value: Callable[[Array], Array], state: Array) -> Array:
        """The mean of a value of the state, which holds the chance of a touch in place of the fact."""
        return value(state)

    def paid(self, payoffs: Array, states: Array, matures: bool) -> Array:
        """What it leaves of payoffs[times, paths], with any rebate. If it `matures`, the last time is maturity."""
        return payoffs

    @property
    def times_its_touch(self) -> bool:
        """Whether it matters when, between two dates, the barrier was touched."""
        return False

    def last_steps(self, steps: Array, states: Array) -> Array:
        """Each path's step of exercise, or the earlier one at which the contract ended."""
        return steps

    def hedges(self, gains: Array, state: Array, spread: float) -> Array:
        """From the underlying's gains[hedges, paths] in one step, the first of which is a fixed holding's."""
        return gains

    def claims(self, law: JumpDiffusion) -> list[Claim]:
        """Those that follow what it does to a put or call on one asset."""
        return []
