"""One price against its own extreme, today or on a fixing since: the lowest for a call, the highest for a put."""

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.bridge import Bridge
from tasks.options.claims import Moment
from tasks.options.underlyings.spot import OnePrice
from tasks.options.underlyings.underlying import Dependence, Features


class Lookback(OnePrice):
    title = "({})"
    has_strike = False
    memory_rows = 1
    past_keys = ("past_extreme",)

    @property
    def _extreme_row(self) -> int:
        return self.row + 1

    @property
    def remembered(self) -> tuple[str, ...]:
        return ("minimum" if self.sign > 0 else "maximum",)

    def begin(self, state: Array) -> None:
        if not self.sees_spot_directly:
            state[self._extreme_row] = self.terms.contract.past_level

    def fill_memory(self, start: Array, states: Array, steps: slice, bridge: Bridge | None) -> None:
        fixed, highest, row = self.terms.schedule.fixed[steps], self.sign < 0, self._extreme_row
        if bridge:
            bound = np.maximum if highest else np.minimum
            seen = bound(bridge.extremes(highest), states[:, self.row])  # the price itself may round beyond them
            states[:, row] = bound(bound.accumulate(seen, axis=0), start[row])
        else:
            kernels.paths.running_extreme(start, states, fixed, highest, self.row, row)

    def intrinsic(self, states: Array) -> Array:
        price, extreme = states[..., self.row, :], states[..., self._extreme_row, :]
        return price - extreme if self.sign > 0 else extreme - price

    def feature_count(self) -> int:
        return 2

    def features(self) -> Features:
        return lambda state, payoff: np.stack([np.log(state[self.row] / state[self._extreme_row]), state[0]])

    def units(self, state: Array) -> Array:
        return state[self.row] + state[self._extreme_row]

    def threshold_refusal(self) -> str:
        return "of a lookback"

    def dependence(self, moment: Moment) -> Dependence:
        assert moment.steps is not None
        extreme = moment.row(self._extreme_row)
        reached = (moment.states[:, self._extreme_row] == extreme).argmax(axis=0)
        from_today = extreme == moment.start[self._extreme_row]
        shares = np.stack([np.ones(moment.paths), from_today - 1.0])
        return Dependence(np.stack([moment.steps, reached]), shares, -1.0 * from_today * self.sees_spot_directly)

    @property
    def sees_spot_directly(self) -> bool:
        past = self.terms.contract.past_level
        return not past or self.sign * (self.terms.model.spots[0] - past) <= 0

    @property
    def scales_with_strike(self) -> bool:
        return False

    @property
    def follows_extreme(self) -> bool:
        return True
