"""Trying a user's payoff on made-up prices, to see whether anything else moves it."""

from dataclasses import dataclass

import numpy as np

from tasks import traces
from tasks.arrays import Array
from tasks.streams import Stream
from tasks.user_code import UserError, UserPayoff

_PATHS = 256
_WIDEST = 1.0  # deviation of the log prices, so that most payoffs are in the money on some path
_SAME = 1e-5  # of the largest payoff: a matrix product in float32 may round by a row's position


@dataclass(frozen=True)
class Probe:
    payoff: UserPayoff
    spots: tuple[float, ...]
    factors: tuple[float, ...]

    def fault(self, time: float) -> str | None:
        """What is wrong with the payoff at this time, if anything."""
        normals = Stream(0, 0, "probe").generator().standard_normal((_PATHS, len(self.spots)))
        prices = np.array(self.spots) * np.exp(np.linspace(0, _WIDEST, _PATHS)[:, None] * normals)
        with traces.moved_global_generators() as before:
            try:
                first, second = self._paid(time, prices), self._paid(time, prices)
                alone = self._paid(time, prices[::-2])  # other places, and other neighbours
            except UserError:  # perhaps only on such prices; if not, the real paths will show it
                return None
            drawn = traces.global_states()["np.random"] != before["np.random"]
        if _differ(first, second):
            return "gave other values when it was called again with the same prices, so it is random or keeps a state"
        if _differ(first[::-2], alone):
            return "changes with a path's place among the others, so it uses seeded random numbers or mixes paths"
        return "seeds np.random or draws from it" if drawn else None

    def _paid(self, time: float, prices: Array) -> Array:
        return self.payoff(time, prices.copy(), np.tile(self.factors, (len(prices), 1)))


def _differ(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() > _SAME * np.abs(first).max())
