"""The product of the prices, each to the power of its weight. Under a lognormal law it is lognormal itself."""

import math
from dataclasses import replace

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.claims import Black, Claim, Likeness, Moment, claim_times
from tasks.options.models.gbm import Gbm
from tasks.options.models.laws import Lognormal
from tasks.options.terms import Terms
from tasks.options.underlyings.underlying import Features, Underlying


def geometric_claim(terms: Terms, law: Lognormal, weights: Array, forward: float | None = None) -> Claim:
    """The option on a geometric basket, which is first moved to have this forward price if one is given."""
    contract, maturity, shift = terms.contract, terms.maturity, 0.0
    means, variances = law.combined(weights, claim_times(terms), maturity)
    if forward:
        shift = math.log(forward) - weights @ np.log(terms.risky_spots) - (means[0] + variances[0] / 2)
    normal = np.ones((1, len(means))), means[None] + shift, np.sqrt(variances[None])
    strike = max(contract.strike, 1e-9 * terms.scale)  # at or below 0 it is a forward, plus a constant
    black = Black.of(contract.sign, strike, law.discount(maturity), *normal)

    def claim(moment: Moment) -> Array:
        if moment.steps is None:
            return black(weights @ moment.start[: terms.assets], moment.times)
        log_levels = weights @ moment.states[:, : terms.assets]
        return black(log_levels[moment.steps, np.arange(moment.paths)], moment.times)

    return claim


class Weighted(Underlying):
    """What both kinds of basket share."""

    takes_weights = True
    is_its_asset = True

    @property
    def law(self) -> Lognormal | None:
        """Of the quoted prices, which escrowed dividends would spoil."""
        return None if self.terms.dividends else self.terms.model.lognormal

    @property
    def curved_law(self) -> Lognormal | None:
        """The same, where its parameters may follow curves."""
        return None if self.terms.dividends else self.terms.model.curved_lognormal

    def weights_for(self, prices: Array) -> Array:
        """To broadcast against prices[assets, ...]."""
        return self.weights.astype(prices.dtype).reshape(-1, *(1 for _ in prices.shape[1:]))

    def units(self, state: Array) -> Array | float:
        return self.terms.scale if self.weights.min() < 0 else super().units(state)


class GeometricBasket(Weighted):
    def level(self, prices: Array) -> Array:
        return np.prod(prices ** self.weights_for(prices), axis=0)

    def fill_level(self, states: Array, escrow: Array) -> None:
        if self.terms.dividends:
            super().fill_level(states, escrow)
        else:
            kernels.paths.geometric_level(states, self.weights.astype(states.dtype), self.row)

    @property
    def is_positive(self) -> bool:
        return True

    @property
    def is_log_linear(self) -> bool:
        return True

    @property
    def _is_whole_state(self) -> bool:
        return self.terms.assets > 1 and self.curved_law is not None

    def feature_count(self) -> int:
        return 1 if self._is_whole_state else super().feature_count()

    def features(self) -> Features:
        return (lambda state, payoff: np.log(state[self.row, None])) if self._is_whole_state else super().features()

    @property
    def likeness(self) -> Likeness:
        if self.curved_law:
            return Likeness.EXACT
        return Likeness.USEFUL if super().likeness else Likeness.NONE

    def claims(self) -> list[Claim]:
        law = self.curved_law
        return [geometric_claim(self.terms, law, self.weights)] if law else super().claims()

    def hedge_ratios(self, state: Array, prices: Array, spread: float) -> Array:
        return self.weights[:, None] * state[self.row] / prices

    def sole_direction(self) -> Array:
        return self.weights

    def as_one_asset(self) -> Terms | None:
        if not (law := self.law):
            return None
        variance = max(float(self.weights @ law.covariance(self.terms.maturity) @ self.weights), 0.0)
        paid = law.rate - float(self.weights @ law.drifts) - variance / 2
        model = Gbm((math.exp(self.weights @ np.log(law.spots)),), law.rate, (paid,), (math.sqrt(variance),))
        return Terms(model, replace(self.terms.contract, underlying="spot", weights=(1.0,)))

    def slopes(self, prices: Array) -> Array:
        return self.weights_for(prices) * self.level(prices) / prices

    def shift_slopes(self) -> tuple[float, float]:
        spots = np.array(self.terms.model.spots)
        level = math.exp(self.weights @ np.log(spots))
        slope = level * float(self.weights @ (1 / spots))
        return slope, slope**2 / level - level * float(self.weights @ spots**-2)
