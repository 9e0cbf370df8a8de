"""A weighted sum of the prices. With a weight below zero it is a spread."""

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.claims import Claim, Likeness
from tasks.options.underlyings.geometric import Weighted, geometric_claim
from tasks.options.underlyings.underlying import Features

_EVERY_ASSET = 6  # up to this many, each asset is a feature; beyond it, summaries are fewer and fit as well
_SUMMARISED = 6  # features of a larger basket, at most


class Basket(Weighted):
    def level(self, prices: Array) -> Array:
        return np.tensordot(self.weights.astype(prices.dtype), prices, 1)

    def fill_level(self, states: Array, escrow: Array) -> None:
        weights, held = self.weights.astype(states.dtype), (self.weights[0] * escrow).astype(states.dtype)
        kernels.paths.weighted_level(states, weights, held, self.row)

    def feature_count(self) -> int:
        return self.terms.assets if self.terms.assets <= _EVERY_ASSET else _SUMMARISED

    def features(self) -> Features:
        """The basket and its make-up: each asset's price against it; or, of many, what sets its drift and variance."""
        terms, weights, law = self.terms, self.weights, self.terms.model.curved_lognormal
        if terms.assets == 1:
            return super().features()
        covariance = terms.model.covariance(terms.maturity)
        positive, gross = weights.min() >= 0, float(np.abs(weights) @ terms.risky_spots)
        summaries = np.vstack([terms.model.yields, np.diag(covariance), np.linalg.eigh(covariance)[1][:, -1]])
        if positive:  # the shares then add up to 1, so a summary that is the same for every asset says nothing
            summaries = summaries[np.ptp(summaries, axis=1) > 1e-9]

        def basket(state: Array, payoff: Array) -> Array:
            log_prices, level = state[: terms.assets], state[self.row]
            first = np.log(level) if positive else level / gross
            if terms.assets <= _EVERY_ASSET:
                return np.vstack([first, log_prices[1:] - first if positive else log_prices[1:]])
            shares = np.exp(log_prices) * weights.astype(state.dtype)[:, None] / (level if positive else gross)
            return np.vstack([first, np.sqrt(np.maximum(variance(shares), 0)), summaries.astype(state.dtype) @ shares])

        def variance(shares: Array) -> Array:
            if not law or isinstance(law.correlation, tuple):
                return np.einsum("ij,ij->j", covariance.astype(shares.dtype) @ shares, shares)
            # One correlation for every pair: the cost is linear in the assets.
            deviations = np.array(law.volatilities, shares.dtype)
            apart, together = deviations**2 @ np.square(shares), np.square(deviations @ shares)
            return (1 - law.correlation) * apart + law.correlation * together

        return basket

    @property
    def likeness(self) -> Likeness:
        if self.weights.min() <= 0 or not super().likeness:
            return super().likeness
        return Likeness.CLOSE if self.curved_law else Likeness.USEFUL

    def claims(self) -> list[Claim]:
        """The option on the geometric basket that moves most like it, and has the same forward price."""
        if self.weights.min() <= 0 or not (law := self.curved_law):
            return super().claims()
        forwards = self.weights * self.terms.risky_spots * law.growth(self.terms.maturity)
        return [geometric_claim(self.terms, law, forwards / forwards.sum(), forwards.sum())]

    @property
    def is_exchange(self) -> bool:
        return self.terms.assets == 2 and not self.strike and bool(self.weights.prod() < 0)

    def slopes(self, prices: Array) -> Array:
        return self.weights_for(prices)

    @property
    def scales_with_strike(self) -> bool:
        return True
