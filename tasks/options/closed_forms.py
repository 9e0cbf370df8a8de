"""European values in closed form under constant GBM: barriers and lookbacks that are always watched, and exchanges.

Each formula goes on smoothly past a barrier or a past extreme, so a difference may reach across one.
"""

import cmath
import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy

from tasks.options.models.laws import JumpDiffusion
from tasks.options.option import Option

ACCURACY = 1e-10
"""Of a value, as a share of the spot, the strike or the rebate."""

_LEAST_DEVIATION = 1e-4  # of the log price; below it the exponents here are so large that their rounding shows
_IMAGES = 4.5  # for each deviation in a band's width: the next image is then below exp(−40)
_MOST_IMAGES = 1000  # more are needed only by a band in which no path stays
_FAR_TAIL = -35.0  # deviations, beyond which the normal law's tail is near the least number that there is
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
    if law := option.model.jump_diffusion:
        return law.volatility * math.sqrt(option.maturity)
    sides = np.array([1.0, -1.0])
    return math.sqrt(max(float(sides @ option.model.covariance(option.maturity) @ sides), 0) * option.maturity)


def _normal(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2


def _scaled_normal(log_scale: complex, x: complex) -> float:
    """The real part of exp(log_scale) × Φ(x), where either factor may be out of range. SciPy is slow to load."""
    if x.real == -math.inf:
        return 0.0
    if x.imag or x.real < _FAR_TAIL:
        return cmath.exp(log_scale + scipy.special.log_ndtr(x if x.imag else x.real)).real
    return math.exp(log_scale.real + math.log(_normal(x.real)))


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
        mirrored = _scaled_normal(-power * lead, sign * (power * spread - high))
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

    def _shifts(self) -> list[float]:
        if not self.images:
            return [0.0]
        return [2 * (self.high - self.low) * image for image in range(-self.images - 1, self.images + 2)]

    def moment(self, power: int, low: float, high: float) -> float:
        """The mean of exp(power × the change), counting only changes between `low` and `high`."""
        low, high, mean, spread = max(low, self.low), min(high, self.high), self.mean, self.spread
        if low >= high:
            return 0.0

        def from_source(source: float) -> float:
            scale = source * mean / spread**2 + power * (source + mean + power * spread**2 / 2)
            first, last = ((end - source - mean) / spread - power * spread for end in (low, high))
            if first > 0:  # in the lower tail a small chance keeps its digits
                first, last = -last, -first
            return _scaled_normal(scale, last) - _scaled_normal(scale, first)

        mirror = self.low if math.isfinite(self.low) else self.high
        return sum(from_source(shift) - from_source(2 * mirror + shift) for shift in self._shifts())

    def at_touch(self, interest: float) -> float:
        """The value of 1 paid at the first touch, given rate × maturity. A rate below 0 may make the root imaginary."""
        root, total = cmath.sqrt(self.mean**2 + 2 * interest * self.spread**2), 0.0
        edges = [(edge, side) for edge, side in ((self.low, -1), (self.high, 1)) if math.isfinite(edge)]
        for (edge, side), shift, each in itertools.product(edges, self._shifts(), (root, -root)):
            sign = -1 if shift < 0 else 1
            distance = sign * (side * edge + shift)
            scale = (edge * self.mean - each * distance) / self.spread**2
            total += sign * _scaled_normal(scale, (each - distance) / self.spread)
        return total
