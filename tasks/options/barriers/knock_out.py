"""A contract that ends, worthless, at the first fixing at which its level is at or beyond a barrier.

Its one row of the state is 1 while it lives, and 0 afterwards.
"""

import functools
import math

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.barriers.barrier import Barrier
from tasks.options.claims import Claim, Moment, claim_times, vanilla
from tasks.options.models.laws import JumpDiffusion
from tasks.options.terms import Contract

OVERSHOOT = 0.5826
"""By how many of a step's deviations a random walk passes a level, on average: −ζ(½)/√(2π).

Broadie, Glasserman and Kou, "A continuity correction for discrete barrier options".
"""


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

    def follow(self, start: Array, states: Array, steps: slice) -> None:
        terms = self.terms
        kernels.paths.survival(start, states, terms.schedule.fixed[steps], *self.band, terms.level_row, self.row)

    def alive(self, states: Array) -> Array:
        return states[..., self.row, :] > 0

    def if_alive(self, values: Array, states: Array) -> Array:
        return values * states[..., self.row, :]

    def last_steps(self, steps: Array, states: Array) -> Array:
        return np.minimum(steps, states[:, self.row].sum(axis=0).astype(int))

    def claims(self, law: JumpDiffusion) -> list[Claim]:
        """The payoff cut off at the barriers, and its mirror image in each.

        Under GBM the first less the others is the knock-out's value, once the barriers are moved out by the overshoot.
        """
        terms, contract, sign = self.terms, self.terms.contract, self.terms.contract.sign
        gap = OVERSHOOT * law.volatility * math.sqrt(terms.maturity / len(contract.fixings))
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
