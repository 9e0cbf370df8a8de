"""The keys of Heston's model."""

from typing import Annotated, Literal

from pydantic import Field

from runner.checks.cautions import SAME_PRICE, Caution
from runner.checks.table import NonNegative
from runner.problems.option.models.table import Correlation, ModelTable, StepsPerYear
from runner.problems.option.models.values import at_most
from tasks.options.models import heston

Variance = Annotated[float, Field(ge=0, le=25)]


class Heston(ModelTable):
    kind: Literal["heston"] = "heston"
    variance: Variance
    mean_reversion: Annotated[float, Field(ge=0, le=1000)]
    long_run_variance: Variance
    volatility_of_variance: Annotated[NonNegative, at_most(10)]
    correlation: Correlation = 0.0
    steps_per_year: StepsPerYear | None = Field(None, description="By default, as accuracy needs.")

    def cautions(self) -> list[Caution]:
        found = super().cautions()
        if not self.mean_reversion:
            reason = "with a `mean_reversion` of 0 nothing draws the variance to it"
            found += self.idle(reason, "long_run_variance", claim=SAME_PRICE)
        if not self.volatility_of_variance:
            reason = "with a `volatility_of_variance` of 0 the variance has no noise to be correlated with"
            found += self.idle(reason, "correlation", claim=SAME_PRICE)
        if self.mean_reversion and not self.volatility_of_variance and self.variance == self.long_run_variance:
            reason = "the variance starts at its long-run level, and has no noise to leave it"
            found += self.idle(reason, "mean_reversion", claim=SAME_PRICE)
        return found

    def build(self) -> heston.Heston:
        return heston.Heston(**self.curved_market(), **self.model_dump(exclude=set(ModelTable.model_fields)))
