"""A contract that ends the first time that its level is seen at or beyond a barrier.

Its first row of the state is 1 until that touch, and 0 afterwards. From a bridge with no draws, it is the chance that
there has been none.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.barriers.barrier import Barrier
from tasks.options.bridge import Bridge
from tasks.options.claims import Claim, Moment, claim_times, vanilla
from tasks.options.models.laws import JumpDiffusion
from tasks.options.terms import Contract

OVERSHOOT = 0.5826
"""By how many of a step's deviations a random walk passes a level, on average: −ζ(½)/√(2π).

Broadie, Glasserman and Kou, "A continuity correction for discrete barrier options".
"""
_HEDGE_WIDTHS = (1.0, 0.1)  # squared, in deviations until maturity


class KnockOut(Barrier):
    title = "knock-out"
    rows = 1
    can_end = True

    @classmethod
    def applies(cls, contract: Contract) -> bool:
        return contract.lower_barrier > -math.inf or contract.upper_barrier < math.inf

    def place(self, state: Array, watched: bool, margin: float = 0.0) -> None:
        (low, high), level = self.band, state[self.terms.level_row]
        state[self.row] = (low + margin < level) & (level < high - margin) if watched else 1

    def follow(self, start: Array, states: Array, steps: slice, bridge: Bridge | None) -> None:
        terms = self.terms
        if bridge:
            states[:, self.row] = start[self.row] * np.cumprod(bridge.stays(self.band), axis=0)
        else:
            kernels.paths.survival(start, states, terms.schedule.fixed[steps], *self.band, terms.level_row, self.row)

    def alive(self, states: Array) -> Array:
        return states[..., self.row, :] > 0

    def if_alive(self, values: Array, states: Array) -> Array:
        return values * states[..., self.row, :]

    def averaged(self, value: Callable[[Array], Array], state: Array) -> Array:
        untouched = state.copy()
        self.place(untouched, watched=False)
        return self.if_alive(value(untouched), state)

    def paid(self, payoffs: Array, states: Array, matures: bool) -> Array:
        return payoffs * states[:, self.row]

    def last_steps(self, steps: Array, states: Array) -> Array:
        return np.minimum(steps, np.count_nonzero(states[:, self.row], axis=0))

    def hedges(self, gains: Array, state: Array, spread: float) -> Array:
        """It also holds more near each barrier."""
        level = state[self.terms.level_row]
        squares = [((level / edge - 1) / spread) ** 2 for edge in self.band if math.isfinite(edge)]
        near = [gains[0] / (1 + square / width) for square in squares for width in _HEDGE_WIDTHS]
        return np.vstack([gains, *near]) * state[self.row]

    def claims(self, law: JumpDiffusion) -> list[Claim]:
        """The payoff cut off at the barriers, and its mirror image in each.

        Under GBM the first less the others is the knock-out's value, once the barriers are moved out by the overshoot.
        """
        terms, contract, sign = self.terms, self.terms.contract, self.terms.contract.sign
        spacing = 0.0 if contract.continuous else terms.maturity / len(contract.fixings)
        gap = OVERSHOOT * law.volatility * math.sqrt(spacing)
        barriers = [self.band[0] * math.exp(-gap), self.band[1] * math.exp(gap)]
        near, far = barriers if sign > 0 else barriers[::-1]
        edges = [(1, sign * max(sign * near, sign * contract.strike))]
        if 0 < far < math.inf:
            edges.append((-1, far))
        pieces = [(side, edge, vanilla(law, sign, edge, claim_times(terms), terms.maturity)) for side, edge in edges]

        def cut_off(log_prices: Array, at: Array) -> Array:
            total = np.zeros(log_prices.shape)
            for side, edge, black in pieces:
                total += side * black(log_prices, at)
                if edge != contract.strike:
                    total += side * sign * (1 - contract.strike / edge) * black(log_prices, at, digital=True)
            return total

        def image(barrier: float, moment: Moment) -> Array:
            """The factor is capped only twenty deviations from the barrier, where the mirrored claim is worth 0."""
            distance = math.log(barrier) - moment.row(0)
            return np.exp(np.minimum(power * distance, 80)) * cut_off(math.log(barrier) + distance, moment.times)

        claims: list[Claim] = [lambda moment: cut_off(moment.row(0), moment.times)]
        power = 2 * law.drift / max(law.volatility**2, 1e-300)
        if not law.jump_rate and 2 * abs(law.drift) * math.sqrt(terms.maturity) < 4 * law.volatility:
            claims += [functools.partial(image, barrier) for barrier in barriers if 0 < barrier < math.inf]
        return claims


class RebatedKnockOut(KnockOut):
    """Its second row is the rebate that has been paid, with interest since.

    That counts as a payoff at maturity, which is worth the same, and leaves a policy nothing to decide after the touch.
    """

    rows = 2

    @classmethod
    def applies(cls, contract: Contract) -> bool:
        return super().applies(contract) and contract.rebate > 0

    def place(self, state: Array, watched: bool, margin: float = 0.0) -> None:
        super().place(state, watched, margin)
        state[self.row + 1] = self.terms.contract.rebate * (1 - state[self.row])

    def follow(self, start: Array, states: Array, steps: slice, bridge: Bridge | None) -> None:
        """A touch between two steps is taken to be midway."""
        super().follow(start, states, steps, bridge)
        discount, (starts, lengths) = self.terms.model.discount, self.terms.schedule.timing(steps)
        worth = self.terms.contract.rebate * discount(starts + (lengths / 2 if bridge else lengths))
        touches = -np.diff(states[:, self.row], axis=0, prepend=start[None, self.row])
        earned = start[self.row + 1] * discount(starts[0]) + np.cumsum(touches * worth[:, None], axis=0)
        states[:, self.row + 1] = earned / discount(starts + lengths)[:, None]

    def if_alive(self, values: Array, states: Array) -> Array:
        return super().if_alive(values, states) + states[..., self.row + 1, :]

    def paid(self, payoffs: Array, states: Array, matures: bool) -> Array:
        paid = super().paid(payoffs, states, matures)
        if matures:
            paid[-1] += states[-1, self.row + 1]
        return paid

    @property
    def times_its_touch(self) -> bool:
        return True
