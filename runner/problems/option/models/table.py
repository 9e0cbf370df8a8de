"""What every `[problem.model]` table has."""

import abc
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, Tag

from runner import limits
from runner.checks.cautions import SAME_PRICE, Caution
from runner.checks.table import BY_SHAPE, Count, NonNegative, Positive, Table
from runner.errors import Fault
from runner.problems.option.models.values import CurveFile, RateOrCurve, YieldOrCurve, constants_and_curves
from tasks.options.models import cash
from tasks.options.models.curves import Curve, Curves
from tasks.options.models.model import Model
from tasks.options.models.plain import Plain
from tasks.options.schedule import SAME_TIME
from tasks.user_code import UserFunction

Correlation = Annotated[float, Field(ge=-1, le=1)]
PER_ASSET = Field(min_length=1, max_length=limits.ASSETS)
Spots = Annotated[Annotated[Positive, Tag("<one>")] | Annotated[list[Positive], PER_ASSET, Tag("<list>")], BY_SHAPE]
Yields = Annotated[
    Annotated[YieldOrCurve, Tag("<one>")] | Annotated[list[YieldOrCurve], PER_ASSET, Tag("<list>")], BY_SHAPE
]
StepsPerYear = Annotated[float, Field(ge=1, le=10**5)]


def per_asset(key: str, value: Any, assets: int) -> tuple[Any, ...]:
    if isinstance(value, list) and len(value) != assets:
        raise Fault(key, f"has {len(value)} entries, but `spot` has {assets}; the lists must be of equal length")
    return tuple(value) if isinstance(value, list) else (value,) * assets


class Dividend(Table):
    time: NonNegative
    amount: NonNegative
    asset: Count | None = Field(None, description="The one that pays it, counted from 1. By default, each does.")


class MarketTable(Table):
    kind: str
    spot: Spots = Field(description="Today's price; a list for several assets.")
    rate: RateOrCurve = Field(description="A year, continuously compounded.")

    @property
    def assets(self) -> int:
        return len(self.spot) if isinstance(self.spot, list) else 1

    def cash_dividends(self) -> list[Dividend]:
        return []

    def user_function(self) -> UserFunction | None:
        return None

    def file_digests(self) -> dict[str, str]:
        """Of its curves."""
        given = [each for _, value in self for each in (value if isinstance(value, list) else [value])]
        return {each.path: each.digest for each in given if isinstance(each, CurveFile)}

    def cautions(self) -> list[Caution]:
        """About its keys that the others leave with nothing to do."""
        return []

    def stated(self) -> dict[str, Any]:
        """The terms that a quote names."""
        return {key: value for key, value in self if key != "kind" and value is not None}

    def market(self, several: bool = False) -> dict[str, Any]:
        """The spots, rate and yields of a model that takes them as constants."""
        fields = self.curved_market(several)
        if any(curves := fields.pop("curves")):
            raise Fault("rate" if curves.rate else "dividend_yield", f"is a curve, but {self.kind} takes a number")
        return fields

    def curved_market(self, several: bool = False, volatilities: tuple[Curve, ...] = ()) -> dict[str, Any]:
        """The same and their curves, for a model whose steps follow those."""
        if self.assets > 1 and not several:
            raise Fault("spot", f"lists {self.assets} assets, but {self.kind} has one. Several need kind = 'gbm'")
        (rate,), rates = constants_and_curves((self.rate,))
        yields, curves = constants_and_curves(self._yields())
        spots = per_asset("spot", self.spot, self.assets)
        return {"spots": spots, "rate": rate, "yields": yields, "curves": Curves(rates, curves, volatilities)}

    def _yields(self) -> tuple[Any, ...]:
        return (0.0,) * self.assets

    @abc.abstractmethod
    def build(self) -> Any:
        """A `Model`, or a plain class as `Plain` describes it."""

    def model(self) -> Model:
        built = self.build()
        return built if isinstance(built, Model) else Plain.of(built)

    def until(self, model: Model, maturity: float) -> tuple[Model, tuple[tuple[float, float], ...]]:
        """Its model for an option that ends then, and the dividends that the option's terms are to escrow."""
        return model.until(maturity), ()


class ModelTable(MarketTable):
    """Of a model whose prices grow, on average, at the rate less a yield, and may pay cash."""

    dividend_yield: Yields = 0.0
    dividends: Annotated[list[Dividend], Field(max_length=limits.DATES)] = []
    dividend_model: Literal["escrowed", "drop"] | None = Field(None, description="Of cash; by default, escrowed.")

    def cash_dividends(self) -> list[Dividend]:
        return self.dividends

    def _yields(self) -> tuple[Any, ...]:
        return per_asset("dividend_yield", self.dividend_yield, self.assets)

    def cautions(self) -> list[Caution]:
        return [] if self.dividends else self.idle("there are no cash `dividends`", "dividend_model", claim=SAME_PRICE)

    def stated(self) -> dict[str, Any]:
        terms = {key: value for key, value in super().stated().items() if value or key != "dividend_yield"}
        last = {key: terms.pop(key) for key in ("dividends", "dividend_model") if key in terms}
        return terms | last

    def until(self, model: Model, maturity: float) -> tuple[Model, tuple[tuple[float, float], ...]]:
        model = model.until(maturity)
        for index, entry in enumerate(self.dividends):
            if (entry.asset or 1) > self.assets:
                raise Fault(f"dividends[{index}].asset", f"found {entry.asset}, but `spot` lists {self.assets}")
        paid = [entry for entry in self.dividends if entry.time <= maturity + SAME_TIME]
        if not paid:
            return model, ()
        payments = self._by_time(paid)
        if self.dividend_model == "drop":
            return replace(model, drops=payments), ()
        worths = cash.still_to_come(payments, model, np.zeros(1))[0]
        for asset in np.flatnonzero(worths >= model.spots)[:1]:
            whose = f" of asset {asset + 1}" if self.assets > 1 else ""
            raise Fault(
                "dividends",
                f"are worth {worths[asset]:g} today, which is not less than the spot of {model.spots[asset]:g}{whose}",
            )
        if self.assets > 1:
            return replace(model, escrowed=payments), ()
        return model, tuple(sorted((entry.time, entry.amount) for entry in paid))

    def _by_time(self, paid: list[Dividend]) -> cash.Payments:
        amounts = {time: np.zeros(self.assets) for time in sorted({entry.time for entry in paid})}
        for entry in paid:
            amounts[entry.time][entry.asset - 1 if entry.asset else slice(None)] += entry.amount
        return tuple((time, tuple(each.tolist())) for time, each in amounts.items())
