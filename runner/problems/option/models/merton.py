"""The keys of Merton's jump diffusion."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from runner.checks.cautions import SAME_PRICE, Caution
from runner.checks.table import NonNegative
from runner.problems.option.models.table import ModelTable
from runner.problems.option.models.values import VolatilityOrCurve, at_most, constants_and_curves
from tasks.options.models import merton


class Merton(ModelTable):
    kind: Literal["merton"] = "merton"
    volatility: VolatilityOrCurve
    jump_rate: Annotated[float, Field(ge=0, le=1000, description="Jumps a year.")]
    jump_volatility: Annotated[NonNegative, at_most(2)]
    jump_mean: Annotated[float, Field(ge=-10, le=2)] | None = Field(default=None, description="Of the log jump.")

    @model_validator(mode="after")
    def _jumps_keep_the_mean(self) -> Self:
        return self.with_defaults(jump_mean=self._neutral_jump_mean())

    def _neutral_jump_mean(self) -> float:
        return -(self.jump_volatility**2) / 2

    def cautions(self) -> list[Caution]:
        return super().cautions() + self._idle_jumps()

    def _idle_jumps(self) -> list[Caution]:
        if not self.jump_rate:
            volatility, mean = self.idle("with a `jump_rate` of 0 there are no jumps", "jump_volatility", "jump_mean")
            return [
                replace(volatility, asked=self.jump_volatility > 0),
                replace(mean, asked=self.jump_mean != self._neutral_jump_mean()),
            ]
        if not self.jump_volatility and not self.jump_mean:
            reason = "with `jump_volatility` and `jump_mean` at 0 a jump has no size"
            return self.idle(reason, "jump_rate", claim=SAME_PRICE)
        return []

    def build(self) -> merton.Merton:
        (volatility,), curves = constants_and_curves((self.volatility,), power=2)
        jumps = self.model_dump(include={"jump_rate", "jump_mean", "jump_volatility"})
        return merton.Merton(**self.curved_market(volatilities=curves), volatility=volatility, **jumps)
