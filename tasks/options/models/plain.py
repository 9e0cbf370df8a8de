"""A model written as a plain class, with no base and no use for the time."""

from dataclasses import dataclass, replace
from typing import Any, Self

from tasks.arrays import Array
from tasks.options.models.pilot import Piloted
from tasks.options.schedule import Steps


@dataclass(frozen=True)
class Plain(Piloted):
    """`own` has `spots`, `rate`, `yields`, `factors` (today's values), `draws`, and the four methods called here."""

    own: Any

    @classmethod
    def of(cls, own: Any) -> Self:
        return cls(own.spots, own.rate, own.yields, own)

    @property
    def draws(self) -> int:
        return self.own.draws

    @property
    def todays_factors(self) -> tuple[float, ...]:
        return tuple(self.own.factors)

    def covariance(self, maturity: float) -> Array:
        return self.own.covariance(maturity)

    def advance(self, start: Array, draws: Array, steps: Steps, states: Array) -> None:
        self.own.advance(start, draws, steps.lengths, states)

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        return self.own.arrange(draws, lengths)

    def longest_step(self, maturity: float) -> float:
        return self.own.longest_step(maturity)

    def taught(self, lessons: dict[str, Array]) -> Self:
        """It states its yields, and its hedges need them exactly."""
        return replace(super().taught(lessons), yields=self.yields)
