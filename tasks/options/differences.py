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

# Strides, as shares of the distance over which the value changes. Five points err by a stride's fourth power, which
# must be well below the noise; where a reward jumps, the noise grows as the stride shrinks.
_WITH_DECISIONS, _WITH_JUMPS, _SMOOTH = 0.25, 0.1, 0.02
_LEAST_DEVIATION = 1e-4  # of a log price: well clear of rounding
_LEAST_VOLATILITY = 0.02  # a stride in a volatility, or a variance, is at least a share of this, or of its square
_MOST_HALVINGS = 16  # of a stride that reaches across a kink
_CENTRAL = np.array([1, -8, 0, 8, -1]) / 12
_FORWARD = np.array([-25, 48, -36, 16, -3]) / 12
_CURVE = np.array([-1, 16, -30, 16, -1]) / 12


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
    """Five options, evenly spaced in a parameter. One of them is the option itself."""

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
        return cls(option, name, stride, -2 if 3 * stride < room else 0, decides)

    @functools.cached_property
    def _options(self) -> dict[int, Option]:
        offsets = (offset for offset in range(self.first, self.first + 5) if offset)
        return {offset: moves.on_same_steps(self.option, self.name, offset * self.stride) for offset in offsets}

    def derivative(self, values: Array, order: int) -> Array:
        return (_CURVE if order == 2 else _CENTRAL if self.first else _FORWARD) @ values / self.stride**order

    def values(self, policy: Policy, walk: Walk, control: Mixture | None, stream: Stream) -> Array:
        """[5, paths]: the rewards under each option, less a martingale where the paths stop on other dates."""
        if not self.decides or (control and control.family == "european" and not self._have_like_claims):
            control = None
        decided, found = _decisions(policy, walk), []
        for offset in range(self.first, self.first + 5):
            own = self._walk(self._options[offset], walk) if offset else walk
            taken = _decisions(policy, _as_seen(own, walk)) if offset and self.decides else decided
            if isinstance(taken, Exercises):
                taken = replace(taken, walk=own)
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


def _as_seen(moved: Walk, walk: Walk) -> Walk:
    """The moved paths as the policy's own option sees them. Today's decision stays, as it does for a small move."""
    states = moved.states
    if not walk.option.contract.dates[0]:
        states = np.concatenate([walk.states[:1], states[1:]])
    return replace(moved, option=walk.option, states=states)


def _reach(option: Option, name: str) -> tuple[float, float]:
    """The change of a parameter over which the value changes much, and how far the parameter can fall."""
    if name in ("theta", "maturity"):
        return moves.room(option, name) / 2, 0.0 if name == "theta" and moves.accrues(option) else math.inf
    if name == "volatility":
        return max(room := moves.room(option, name), _LEAST_VOLATILITY) / 2, room
    first = min(time for time in (*option.contract.dates, *option.contract.fixings) if time > 0)
    if name == "variance":
        today = option.model.factors[0].today
        return max(float(moves.deviation(option, first)[0] ** 2 / first), _LEAST_VOLATILITY**2), today
    deviations = np.clip(moves.deviation(option, first), _LEAST_DEVIATION, 1)
    if name == "rate":
        return float(deviations.min()) / math.sqrt(first * option.maturity), math.inf
    amounts, asset = deviations * option.risky_spots, moves.asset_of(name)
    return float(amounts.min() if asset is None else amounts[asset]), math.inf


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
        levels = option.underlying.level(spots + stride * direction * [-2, 0, 2])
        if not any(levels.min() < kink < levels.max() for kink in kinks):
            break
        stride /= 2
    return stride
