"""The user's own payoff, of which nothing is known. The level is that of the underlying which a barrier watches."""

import numpy as np

from tasks.arrays import Array
from tasks.options.claims import Likeness
from tasks.options.terms import Terms
from tasks.options.underlyings.underlying import Features, Underlying

_HEDGED_ALONE = 16  # up to this many assets, each is a hedge of its own
_BEND = 4  # a payoff is a feature as it is up to a quarter of the scale, and by its logarithm beyond


class OwnPayoff(Underlying):
    is_opaque = True

    def __init__(self, terms: Terms, watched: Underlying) -> None:
        super().__init__(terms)
        self._watched = watched

    def level(self, prices: Array) -> Array:
        return self._watched.level(prices)

    def fill_level(self, states: Array, escrow: Array) -> None:
        self._watched.fill_level(states, escrow)

    @property
    def is_positive(self) -> bool:
        return self._watched.is_positive

    @property
    def is_log_linear(self) -> bool:
        return self._watched.is_log_linear

    def slopes(self, prices: Array) -> Array:
        return self._watched.slopes(prices)

    def payoffs(self, times: tuple[float, ...], states: Array) -> Array:
        terms, paid = self.terms, np.empty(states[:, 0].shape, states.dtype)
        assert terms.contract.payoff
        for index, (time, state) in enumerate(zip(times, states, strict=True)):
            prices, factors = terms.prices(state, time), state[terms.assets : self.row]
            paid[index] = terms.contract.payoff(time, prices.T.astype(float), factors.T.astype(float))
        return paid

    def feature_count(self) -> int:
        return 1 if self.terms.assets == 1 else min(self.terms.assets, 10) + 3

    def features(self) -> Features:
        """The log prices or their main components, their extremes, and the payoff itself."""
        terms, directions = self.terms, self.price_directions()

        def own(state: Array, payoff: Array) -> Array:
            log_prices = state[: terms.assets]
            extremes = [log_prices.max(axis=0), log_prices.min(axis=0)] if terms.assets > 2 else []
            paid = np.arcsinh(payoff * (_BEND / terms.scale))
            return np.vstack([directions.astype(state.dtype) @ log_prices, *extremes, paid])

        return own if terms.assets > 1 else super().features()

    def threshold_refusal(self) -> str:
        return super().threshold_refusal() or "of a `payoff`"

    @property
    def likeness(self) -> Likeness:
        return Likeness.NONE

    def hedges(self, state: Array, prices: Array, surprise: Array, step: int, spread: float) -> Array:
        return surprise if len(surprise) <= _HEDGED_ALONE else surprise.mean(axis=0, keepdims=True)
