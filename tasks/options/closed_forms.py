"""European values in closed form under constant GBM: barriers and lookbacks that are always watched, and exchanges.

Each formula goes on smoothly past a barrier or a past extreme, so a difference may reach across one.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np
import scipy

from tasks.arrays import Array
from tasks.options.models.laws import JumpDiffusion
from tasks.options.option import Option

ACCURACY = 1e-10
"""Of a value, as a share of the spot, the strike or the rebate."""

_LEAST_DEVIATION = 1e-4  # of the log price; below it the exponents here are so large that their rounding shows
_IMAGES = 4.5  # for each deviation in a band's width: the next image is then below exp(−40)
_MOST_IMAGES = 10_000
_LEAST_CARRY = 3e-5  # in deviations over the life; a lookback's formula divides by it, so less is interpolated


def formula_for(option: Option) -> Callable[[Option], float] | None:
    """Of an option that has not ended, and does not expire today."""
    contract, underlying, law = option.contract, option.underlying, option.model.lognormal
    if option.dates > 1 or not ((contract.continuous and option.assets == 1) or underlying.is_exchange):
        return None
    if not law or option.dividends or underlying.is_opaque or deviation(option) < _LEAST_DEVIATION:
        return None
    if not option.observes_path:
        return exchange
    if underlying.follows_extreme:
        return None if option.barrier.can_end else lookback
    return barrier if underlying.is_vanilla and _Killed(option).images <= _MOST_IMAGES else None


def deviation(option: Option) -> float:
    """Of the logarithm, at maturity, of the one price or of the ratio of two."""
    sides = np.array([1.0, -1.0])[: option.assets]
    return math.sqrt(max(float(sides @ option.model.covariance(option.maturity) @ sides), 0) * option.maturity)


def _normal(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2


def _black(sign: float, forward: float, strike: float, spread: float) -> float:
    high = math.log(forward / strike) / spread + spread / 2
    return sign * (forward * _normal(sign * high) - strike * _normal(sign * (high - spread)))


def _law(option: Option) -> JumpDiffusion:
    law = option.model.jump_diffusion
    assert law
    return law


def exchange(option: Option) -> float:
    """Margrabe, "The value of an option to exchange one asset for another".

    Its strike is 0. The term of first order in the strike is here for the slope in it.
    """
    model, contract, maturity, spread = option.model, option.contract, option.maturity, deviation(option)
    forwards = np.array(contract.weights) * model.spots * model.growth(maturity)
    lead = np.sign(forwards) @ (np.log(np.abs(forwards)) - option.volatilities**2 * maturity / 2)
    value = _black(contract.sign, forwards.max(), -forwards.min(), spread)
    value -= contract.sign * contract.strike * _normal(contract.sign * lead / spread)
    return float(model.discount(maturity) * value)


def lookback(option: Option) -> float:
    """Goldman, Sosin and Gatto, "Path dependent options: buy at the low, sell at the high"."""
    law, sign, maturity = _law(option), option.contract.sign, option.maturity
    spot, spread, carry = law.spots[0], deviation(option), (law.rate - law.yields[0]) * maturity
    extreme = option.contract.past_level or spot
    lead = math.log(spot / extreme)

    def renewal(carry: float) -> float:
        """What a new extreme may add, for each unit of the spot."""
        high, power = (lead + carry) / spread + spread / 2, 2 * carry / spread**2
        mirrored = math.exp(scipy.special.log_ndtr(sign * (power * spread - high)) - power * lead)
        return sign * (mirrored - math.exp(carry) * _normal(-sign * high)) / power

    least = _LEAST_CARRY * min(spread, 1)
    if abs(carry) < least:
        added = float(np.interp(carry, [-least, least], [renewal(-least), renewal(least)]))
    else:
        added = renewal(carry)
    return float(law.discount(maturity) * (_black(sign, spot * math.exp(carry), extreme, spread) + spot * added))


def barrier(option: Option) -> float:
    """One or two, in or out, by the method of images."""
    law, contract, killed = _law(option), option.contract, _Killed(option)
    sign, strike, spot = contract.sign, contract.strike, law.spots[0]
    edge, discount = math.log(strike / spot), float(law.discount(option.maturity))
    money = (edge, math.inf) if sign > 0 else (-math.inf, edge)
    out = discount * sign * (spot * killed.moment(1, *money) - strike * killed.moment(0, *money))
    if not contract.knocks_in:
        return out + (contract.rebate and contract.rebate * killed.at_touch(law.rate * option.maturity))
    plain = _black(sign, spot * float(law.growth(option.maturity)[0]), strike, killed.spread)
    return discount * (plain + contract.rebate * killed.moment(0, -math.inf, math.inf)) - out


class _Killed:
    """The change in the log price until maturity, on the paths that touch no barrier."""

    def __init__(self, option: Option) -> None:
        law = _law(option)
        self.mean, self.spread = law.drift * option.maturity, law.volatility * math.sqrt(option.maturity)
        self.low, self.high = (
            math.log(edge / law.spots[0]) if math.isfinite(edge) else edge for edge in option.barrier.band
        )
        self.images = math.ceil(_IMAGES * self.spread / (self.high - self.low))  # each way; 0 for one barrier

    def _shifts(self) -> Array:
        if not self.images:
            return np.zeros(1)
        return 2 * (self.high - self.low) * np.arange(-self.images - 1, self.images + 2)

    def moment(self, power: int, low: float, high: float) -> float:
        """The mean of exp(power × the change), counting only changes between `low` and `high`."""
        low, high = max(low, self.low), min(high, self.high)
        if low >= high:
            return 0.0
        shifts, mirror = self._shifts(), self.low if math.isfinite(self.low) else self.high
        sources = np.array([shifts, 2 * mirror + shifts])
        scales = sources * self.mean / self.spread**2 + power * (sources + self.mean + power * self.spread**2 / 2)
        ends = (np.array([low, high])[:, None, None] - sources - self.mean) / self.spread - power * self.spread
        ends = np.where(ends[0] > 0, -ends[::-1], ends)  # in the lower tail, where a small chance keeps its digits
        below, above = np.exp(scales + scipy.special.log_ndtr(ends)).sum(axis=2)
        return float((above - below) @ [1, -1])

    def at_touch(self, interest: float) -> float:
        """The value of 1 paid at the first touch, given rate × maturity. A rate below 0 may make the root imaginary."""
        root, shifts, total = cmath.sqrt(self.mean**2 + 2 * interest * self.spread**2), self._shifts(), 0.0
        signs = np.where(shifts < 0, -1, 1)
        for edge, distance in ((self.low, -self.low), (self.high, self.high)):
            for each in (root, -root) if math.isfinite(edge) else ():
                distances = signs * (distance + shifts)
                scales = (edge * self.mean - each * distances) / self.spread**2
                total += (signs @ np.exp(scales + scipy.special.log_ndtr((each - distances) / self.spread))).real
        return float(total)
