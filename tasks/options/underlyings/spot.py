"""The price of one asset."""

from dataclasses import replace

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.claims import Claim, Likeness, across_drops, on_asset, reverting
from tasks.options.models.laws import JumpDiffusion
from tasks.options.terms import Terms
from tasks.options.underlyings.underlying import Underlying


class OnePrice(Underlying):
    """What every contract on the path of one price shares."""

    takes_several = False

    def level(self, prices: Array) -> Array:
        return prices[0]

    def fill_level(self, states: Array, escrow: Array) -> None:
        kernels.paths.weighted_level(states, np.ones(1, states.dtype), escrow.astype(states.dtype), self.row)

    @property
    def is_log_linear(self) -> bool:
        return True

    def slopes(self, prices: Array) -> Array:
        return np.ones((1,) * prices.ndim)

    @property
    def scales_with_strike(self) -> bool:
        return not self.sees_spot_directly


class Spot(OnePrice):
    title = ""
    is_vanilla = True

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self.is_vanilla = self.strike > 0 and terms.maturity > 0

    @property
    def _law(self) -> JumpDiffusion | None:
        """Between any drops."""
        model = self.terms.model
        return (replace(model, drops=()) if model.drops else model).curved_jump_diffusion

    @property
    def likeness(self) -> Likeness:
        if not self._law:
            model = (
                self.terms.model
            )  # a price that reverts forgets an early date by maturity, so there hedges do better
            return Likeness.EXACT if model.reversion and not model.drops and self.terms.dates == 1 else Likeness.NONE
        return Likeness.CLOSE if self.terms.model.drops else Likeness.EXACT

    def claims(self) -> list[Claim]:
        if not (law := self._law):
            return [reverting(self.terms, self.sign, self.strike)]
        if self.terms.model.drops:
            return [across_drops(self.terms, law, self.sign, self.strike)]
        return [on_asset(self.terms, law, 0, self.sign, self.strike)]
