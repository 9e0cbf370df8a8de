"""What every `[problem.model]` table has, and the types of their values."""

import abc
from typing import Annotated, Any

from pydantic import AfterValidator, Field, Tag

from runner import limits
from runner.checks.cautions import Caution
from runner.checks.table import BY_SHAPE, NonNegative, Number, Positive, Table
from runner.errors import Fault
from tasks.options.models.model import Model
from tasks.options.models.plain import Plain
from tasks.user_code import UserFunction


def at_most(limit: float) -> AfterValidator:
    """A rate or volatility this large is a percentage typed as a number."""

    def check(value: float) -> float:
        if abs(value) > limit:
            raise Fault(
                "",
                f"found {value:g}, which is {100 * value:g}%; the limit is "
                f"{limit:g}. Write {value:g}% as {value / 100:g}",
            )
        return value

    return AfterValidator(check)


Rate = Annotated[Number, at_most(0.99)]
Volatility = Annotated[NonNegative, at_most(5)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
PER_ASSET = Field(min_length=1, max_length=limits.ASSETS)
Spots = Annotated[Annotated[Positive, Tag("<one>")] | Annotated[list[Positive], PER_ASSET, Tag("<list>")], BY_SHAPE]
Yields = Annotated[Annotated[Rate, Tag("<one>")] | Annotated[list[Rate], PER_ASSET, Tag("<list>")], BY_SHAPE]
StepsPerYear = Annotated[float, Field(ge=1, le=10**5)]


def per_asset(key: str, value: float | list[float], assets: int) -> tuple[float, ...]:
    if isinstance(value, list) and len(value) != assets:
        raise Fault(key, f"has {len(value)} entries, but `spot` has {assets}; the lists must be of equal length")
    return tuple(value) if isinstance(value, list) else (value,) * assets


class Dividend(Table):
    time: NonNegative
    amount: NonNegative


class MarketTable(Table):
    kind: str
    spot: Spots = Field(description="Today's price; a list for several assets.")
    rate: Rate = Field(description="A year, continuously compounded.")

    @property
    def assets(self) -> int:
        return len(self.spot) if isinstance(self.spot, list) else 1

    def cash_dividends(self) -> list[Dividend]:
        return []

    def user_function(self) -> UserFunction | None:
        return None

    def cautions(self) -> list[Caution]:
        """About its keys that the others leave with nothing to do."""
        return []

    def stated(self) -> dict[str, Any]:
        """The terms that a quote names."""
        return {key: value for key, value in self if key != "kind" and value is not None}

    @abc.abstractmethod
    def build(self) -> Any:
        """A `Model`, or a plain class as `Plain` describes it."""

    def model(self) -> Model:
        built = self.build()
        return built if isinstance(built, Model) else Plain.of(built)


class ModelTable(MarketTable):
    """Of a model whose prices grow, on average, at the rate less a yield."""

    dividend_yield: Yields = 0.0

    def market(self, several: bool = False) -> dict[str, Any]:
        if self.assets > 1 and not several:
            raise Fault("spot", f"lists {self.assets} assets, but {self.kind} has one. Several need kind = 'gbm'")
        yields = per_asset("dividend_yield", self.dividend_yield, self.assets)
        return {"spots": per_asset("spot", self.spot, self.assets), "rate": self.rate, "yields": yields}

    def stated(self) -> dict[str, Any]:
        return {key: value for key, value in super().stated().items() if value or key != "dividend_yield"}
