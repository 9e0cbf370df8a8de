"""Derivatives of a policy's value for any model and contract: the same draws, under nearby parameters."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Array
from tasks.options import moves
from tasks.options.controls import Mixture, every_date
from tasks.options.option import Option, Walk
from tasks.options.policies import Policy, stopping_dates
from tasks.options.rights import Exercises
from tasks.options.schedule import SAME_TIME
from tasks.streams import Stream

# Strides, as shares of the distance over which the value changes. Five points err by a stride's fourth power, and
# two more show by how much; where a reward jumps, the noise grows as the stride shrinks.
_WITH_DECISIONS, _WITH_JUMPS, _SMOOTH = 0.25, 0.1, 0.02
_LEAST_DEVIATION = 1e-4  # of a log price: well clear of rounding
_LEAST_VOLATILITY = 0.02  # a stride in a volatility, or a variance, is at least a share of this, or of its square
_MOST_HALVINGS = 16  # of a stride that reaches across a kink
_OWN_NOISE = 0.05  # of its deviation, that each price is taken to have apart from the others, so no stride is 0
_SIDE = 3  # strides, to either end of a central stencil
# The weights of five points, and of all seven
_CENTRAL = np.array([[0, 5, -40, 0, 40, -5, 0], [-1, 9, -45, 0, 45, -9, 1]]) / 60
_FORWARD = np.array([[-125, 240, -180, 80, -15, 0, 0], [-147, 360, -450, 400, -225, 72, -10]]) / 60
_CURVE = np.array([[0, -15, 240, -450, 240, -15, 0], [2, -27, 270, -490, 270, -27, 2]]) / 180


def decides_again(option: Option, name: str) -> bool:
    """Whether the policy is asked on each moved path. Otherwise a path keeps its exercise dates, and has less noise.

    The best boundary does not move with today's date or state, so asking leaves the policy's error at second order.
    """
    if option.dates == 1:
        return False
    is_state = moves.moves_spots(name) or name in ("theta", "variance")
    return is_state or option.barrier.rows > 0 or option.underlying.is_opaque


@dataclass(frozen=True)
class Stencil:
    """Seven options, evenly spaced in a parameter. One of them is the option itself."""

    option: Option
    name: str
    stride: float
    first: int  # in strides
    decides: bool

    @classmethod
    def of(cls, option: Option, name: str) -> "Stencil":
        model, decides = option.model, decides_again(option, name)
        jumps = model.draws > option.assets or option.runs_user_code or option.barrier.rows or name == "gamma"
        share = _WITH_DECISIONS if decides else _WITH_JUMPS if jumps else _SMOOTH
        reach, room = _reach(option, name)
        stride = share * reach
        if moves.moves_spots(name):
            name, stride = name.replace("gamma", "spot"), _clear_of_kinks(option, name, stride)
        is_central = (_SIDE + 0.5) * stride < room
        return cls(option, name, stride if is_central else stride / 2, -_SIDE * is_central, decides)

    @property
    def _offsets(self) -> range:
        return range(self.first, self.first + 2 * _SIDE + 1)

    @functools.cached_property
    def _options(self) -> dict[int, Option]:
        offsets = filter(None, self._offsets)
        return {offset: moves.on_same_steps(self.option, self.name, offset * self.stride) for offset in offsets}

    def derivative(self, values: Array, order: int) -> Array:
        """[2, paths]: by five points, and what all seven would change, whose mean is the error of the five."""
        five, seven = _CURVE if order == 2 else _CENTRAL if self.first else _FORWARD
        return np.stack([five, seven - five]) @ values / self.stride**order

    def values(self, policy: Policy, walk: Walk, control: Mixture | None, stream: Stream) -> Array:
        """[7, paths]: the rewards under each option, less a martingale where the paths stop on other dates."""
        if not self.decides or (control and control.family == "european" and not self._have_like_claims):
            control = None
        decided, found = _decisions(policy, walk), []
        for offset in self._offsets:
            own = self._walk(self._options[offset], walk) if offset else walk
            taken = _decisions(policy, _as_seen(own, walk)) if offset and self.decides else decided
            if offset and self.option.dates > 1 and (not self.decides or self.name == "strike"):
                _lift_floor(own, walk)
            if isinstance(taken, Exercises):
                at_maturity = taken.free[-1] & (taken.left[-1] > 0) & (own.payoffs[-1] > 0)
                taken = replace(taken, walk=own, taken=np.vstack([taken.taken[:-1], at_maturity]))
                found.append(taken.rewards - (taken.gains(control.at(own, every_date(own), stream)) if control else 0))
            else:
                found.append(own.rewards(taken) - (control.at(own, taken, stream) if control else 0))
        return np.array(found)

    @functools.cached_property
    def _have_like_claims(self) -> bool:
        return all(len(each.claims) == len(self.option.claims) for each in self._options.values())

    def _walk(self, moved: Option, walk: Walk) -> Walk:
        start, row = moved.origin.copy(), moved.barrier.row
        if not moved.contract.continuous:  # a barrier that is near today is not touched
            start[row:] = self.option.origin[row:]
        return moved.walk_on(walk.draws, walk.dates, np.repeat(start, walk.paths, axis=1))


def _decisions(policy: Policy, walk: Walk) -> Exercises | Array:
    return Exercises.of(policy, walk) if walk.option.has_several_rights else stopping_dates(policy, walk)


def _lift_floor(moved: Walk, walk: Walk) -> None:
    """An early exercise that is held may be moved out of the money. A floor there would bend one side alone."""
    before, after = (each.option.underlying.intrinsic(each.at_dates[:-1]) for each in (walk, moved))
    np.copyto(moved.payoffs[:-1], after, where=(before > 0) & (walk.payoffs[:-1] == before))


def _as_seen(moved: Walk, walk: Walk) -> Walk:
    """The moved paths as the policy's own option sees them. Today's decision stays, as it does for a small move."""
    states = moved.states
    if not walk.option.contract.dates[0]:
        states = np.concatenate([walk.states[:1], states[1:]])
    return replace(moved, option=walk.option, states=states)


def _reach(option: Option, name: str) -> tuple[float, float]:
    """The change of a parameter over which the value changes much, and how far the parameter can fall."""
    if name in ("theta", "maturity"):
        has_start = name == "theta" and moves.accrues(option)  # today cannot go back to before the average began
        return moves.room(option, name) / 2, option.contract.past_weight if has_start else math.inf
    if name == "volatility":
        return max(room := moves.room(option, name), _LEAST_VOLATILITY) / 2, room
    first = min(time for time in (*option.contract.dates, *option.contract.fixings) if time > 0)
    if name == "variance":
        today = option.model.factors[0].today
        return max(float(option.model.between(0.0, first).covariance(first)[0, 0]), _LEAST_VOLATILITY**2), today
    if name == "rate":
        shifts = np.full(option.assets, math.sqrt(first * option.maturity))
    else:
        held = sum(np.multiply(amounts, option.model.discount(time)) for time, amounts in option.model.escrowed)
        shifts = moves.direction(option, name if moves.moves_spots(name) else "spot") / (option.risky_spots - held)
    return 1 / math.sqrt(shifts @ _precision(option, first) @ shifts), math.inf


@functools.lru_cache(maxsize=4)
def _precision(option: Option, time: float) -> Array:
    """The inverse covariance of the log prices. A basket or a spread may have far less noise than any of its assets."""
    covariance = option.model.between(0.0, time).covariance(time) * time
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal(), 1))
    covariance = covariance * np.outer(scales, scales)
    return np.linalg.inv(covariance + np.diag(_OWN_NOISE**2 * covariance.diagonal() + _LEAST_DEVIATION**2))


def _clear_of_kinks(option: Option, name: str, stride: float) -> float:
    """A stride of the spot that keeps today's level on its side of every level at which today's value bends."""
    contract, kinks = option.contract, []
    if contract.continuous or min(contract.fixings, default=1) < SAME_TIME:
        kinks += [contract.lower_barrier, contract.upper_barrier]
    if contract.past_level and not option.underlying.pays_on_fixings:
        kinks.append(contract.past_level)
    if not contract.dates[0]:
        kinks.append(contract.strike)
    spots, direction = np.array(option.model.spots)[:, None], moves.direction(option, name)[:, None]
    for _ in range(_MOST_HALVINGS):
        levels = option.underlying.level(spots + stride * direction * [-_SIDE, 0, _SIDE])
        if not any(levels.min() < kink < levels.max() for kink in kinks):
            break
        stride /= 2
    return stride
