"""One log price that is drawn back to a level: the first model of Schwartz, "The stochastic behavior of commodity
prices". Its steps are exact at any length.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tasks.arrays import Array
from tasks.options.models.model import Model
from tasks.options.schedule import INSTANT, Steps


@dataclass(frozen=True)
class MeanReverting(Model):
    """Its yield is the one that gives the same forward price for maturity, and only sets scales."""

    volatility: float
    mean_reversion: float
    long_run_price: float

    has_volatility: ClassVar[bool] = True

    @property
    def draws(self) -> int:
        return 1

    @property
    def reversion(self) -> tuple[float, float]:
        return self.mean_reversion, math.log(self.long_run_price)

    def step(self, spans: Any) -> tuple[Any, Any, Any]:
        """(kept, added, variance): over a span, the log price x becomes normal, with the mean kept × x + added."""
        speed, level = self.reversion
        memory = -np.expm1(-2 * speed * spans) / (2 * speed) if speed else spans
        return np.exp(-speed * spans), -level * np.expm1(-speed * spans), self.volatility**2 * memory

    def covariance(self, maturity: float) -> Array:
        span = max(maturity, INSTANT)
        return np.array([[self.step(span)[2] / span]])

    def log_growths(self, end: Any, start: Any = 0.0) -> Array:
        """Of today's forward prices. A path's own growth depends on its price."""
        return np.asarray(self._log_forward(end) - self._log_forward(start))[..., None]

    def _log_forward(self, time: Any) -> Any:
        kept, added, variance = self.step(time)
        return kept * math.log(self.spots[0]) + added + variance / 2

    def constants(self, start: float, end: float) -> dict[str, Any]:
        found, span = super().constants(start, end), max(end - start, INSTANT)
        return found | {"yields": (found["rate"] - float(self.log_growths(start + span, start)[0]) / span,)}

    def advance(self, start: Array, draws: Array, steps: Steps, states: Array) -> None:
        before = start[0]
        for index, (kept, added, variance) in enumerate(np.transpose(self.step(steps.lengths)).tolist()):
            states[index, 0] = before = kept * before + (added + math.sqrt(variance) * draws[index, 0])

    def surprises(self, start: Array, draws: Array, steps: Steps, states: Array) -> tuple[Array, Array]:
        path = np.concatenate([start[None, :1], states[:, :1]], dtype=float)
        kept, added, variance = self.step(steps.lengths[:, None, None])
        prices = np.exp(path)
        return prices[:-1], prices[1:] - np.exp(kept * path[:-1] + (added + variance / 2))

    @property
    def moves_in_proportion(self) -> bool:
        return False
