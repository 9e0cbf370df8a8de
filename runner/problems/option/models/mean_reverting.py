"""The keys of the mean-reverting model."""

from typing import Annotated, Literal

from pydantic import Field

from runner.checks.cautions import SAME_PRICE, Caution
from runner.checks.table import Positive
from runner.problems.option.models.table import MarketTable
from runner.problems.option.models.values import Volatility
from tasks.options.models import mean_reverting


class MeanReverting(MarketTable):
    kind: Literal["mean-reverting"] = "mean-reverting"
    volatility: Volatility
    long_run_price: Positive = Field(description="The log price is drawn to its logarithm.")
    mean_reversion: Annotated[float, Field(ge=0, le=1000)]

    def cautions(self) -> list[Caution]:
        if self.mean_reversion:
            return []
        return self.idle(
            "with a `mean_reversion` of 0 nothing draws the price to it", "long_run_price", claim=SAME_PRICE
        )

    def build(self) -> mean_reverting.MeanReverting:
        own = self.model_dump(include={"volatility", "long_run_price", "mean_reversion"})
        return mean_reverting.MeanReverting(**self.curved_market(), **own)
