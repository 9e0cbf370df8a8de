"""A contract that can be exercised only once its level has been seen at or beyond a barrier.

Its one row of the state is that of the same knock-out: 1 until the touch, and 0 afterwards.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tasks.arrays import Array
from tasks.options.barriers.barrier import Barrier
from tasks.options.barriers.knock_out import KnockOut
from tasks.options.bridge import Bridge
from tasks.options.claims import Claim, Moment, on_asset
from tasks.options.models.laws import JumpDiffusion
from tasks.options.terms import Contract, Terms


class KnockIn(Barrier):
    title = "knock-in"
    rows = 1
    feature_rows = 1
    can_end = True

    @classmethod
    def applies(cls, contract: Contract) -> bool:
        return contract.knocks_in

    def __init__(self, terms: Terms, row: int) -> None:
        super().__init__(terms, row)
        self._out = KnockOut(terms, row)

    def place(self, state: Array, watched: bool, margin: float = 0.0) -> None:
        self._out.place(state, watched, margin)

    def place_for_exercise(self, state: Array, watched: bool) -> None:
        state[self.row] = 0

    def follow(self, start: Array, states: Array, steps: slice, bridge: Bridge | None) -> None:
        self._out.follow(start, states, steps, bridge)

    def averaged(self, value: Callable[[Array], Array], state: Array) -> Array:
        touched = state.copy()
        self.place_for_exercise(touched, watched=False)
        return self._out.averaged(value, state) + (1 - state[self.row]) * value(touched)

    def paid(self, payoffs: Array, states: Array, matures: bool) -> Array:
        paid = payoffs * (1 - states[:, self.row])
        if matures:
            paid[-1] += self.terms.contract.rebate * states[-1, self.row]
        return paid

    def hedges(self, gains: Array, state: Array, spread: float) -> Array:
        return np.vstack([gains, self._out.hedges(gains, state, spread)])

    def claims(self, law: JumpDiffusion) -> list[Claim]:
        """The plain option and the knock-out's claims, each held until the touch."""
        contract = self.terms.contract
        plain = on_asset(self.terms, law, 0, contract.sign, contract.strike)
        return [functools.partial(self._until_touch, claim) for claim in (plain, *self._out.claims(law))]

    def _until_touch(self, claim: Claim, moment: Moment) -> Array:
        if moment.steps is not None:
            moment = replace(moment, steps=self._out.last_steps(moment.steps, moment.states))
        return np.where(self._out.alive(moment.start), claim(moment), 0)
