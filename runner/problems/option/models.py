"""The `[problem.model]` tables."""

import abc
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, Tag, model_validator

from runner import limits
from runner.checks.cautions import SAME_PRICE, Caution
from runner.checks.table import BY_SHAPE, NonNegative, Number, Positive, Table, by_kind
from runner.errors import Fault
from tasks.options import models


def _at_most(limit: float) -> AfterValidator:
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


Rate = Annotated[Number, _at_most(0.99)]
Volatility = Annotated[NonNegative, _at_most(5)]
Variance = Annotated[float, Field(ge=0, le=25)]
Correlation = Annotated[float, Field(ge=-1, le=1)]
_PER_ASSET = Field(min_length=1, max_length=limits.ASSETS)
Spots = Annotated[Annotated[Positive, Tag("<one>")] | Annotated[list[Positive], _PER_ASSET, Tag("<list>")], BY_SHAPE]
Yields = Annotated[Annotated[Rate, Tag("<one>")] | Annotated[list[Rate], _PER_ASSET, Tag("<list>")], BY_SHAPE]
Volatilities = Annotated[
    Annotated[Volatility, Tag("<one>")] | Annotated[list[Volatility], _PER_ASSET, Tag("<list>")], BY_SHAPE
]
Correlations = Annotated[
    Annotated[Correlation, Tag("<one>")] | Annotated[list[list[Correlation]], _PER_ASSET, Tag("<list>")],
    BY_SHAPE,
]


def per_asset(key: str, value: float | list[float], assets: int) -> tuple[float, ...]:
    if isinstance(value, list) and len(value) != assets:
        raise Fault(key, f"has {len(value)} entries, but `spot` has {assets}; the lists must be of equal length")
    return tuple(value) if isinstance(value, list) else (value,) * assets


class Dividend(Table):
    time: NonNegative
    amount: NonNegative


class ModelTable(Table):
    kind: str
    spot: Spots = Field(description="Today's price; a list for several assets.")
    rate: Rate = Field(description="A year, continuously compounded.")
    dividend_yield: Yields = 0.0

    @property
    def assets(self) -> int:
        return len(self.spot) if isinstance(self.spot, list) else 1

    def market(self, several: bool = False) -> dict[str, Any]:
        if self.assets > 1 and not several:
            raise Fault("spot", f"lists {self.assets} assets, but {self.kind} has one. Several need kind = 'gbm'")
        yields = per_asset("dividend_yield", self.dividend_yield, self.assets)
        return {"spots": per_asset("spot", self.spot, self.assets), "rate": self.rate, "yields": yields}

    def cash_dividends(self) -> list[Dividend]:
        return []

    def cautions(self) -> list[Caution]:
        """About its keys that the others leave with nothing to do."""
        return []

    @abc.abstractmethod
    def build(self) -> models.Model: ...


class Gbm(ModelTable):
    kind: Literal["gbm"] = "gbm"
    volatility: Volatilities
    correlation: Correlations = 0.0
    dividends: Annotated[list[Dividend], Field(max_length=limits.DATES)] = []

    def cash_dividends(self) -> list[Dividend]:
        return self.dividends

    def cautions(self) -> list[Caution]:
        if self.assets == 1:
            return self.idle("`spot` lists one asset", "correlation")
        if np.count_nonzero(per_asset("volatility", self.volatility, self.assets)) < 2:
            return self.idle("fewer than two assets have any volatility", "correlation", claim=SAME_PRICE)
        return []

    def build(self) -> models.Gbm:
        if self.dividends and self.assets > 1:
            raise Fault("dividends", "cash dividends are for one asset; give several a `dividend_yield` each")
        volatilities = per_asset("volatility", self.volatility, self.assets)
        return models.Gbm(**self.market(several=True), volatilities=volatilities, correlation=self._correlation())

    def _correlation(self) -> Any:
        assets, given = self.assets, self.correlation
        if isinstance(given, list):
            if len(given) != assets or any(len(row) != assets for row in given):
                raise Fault("correlation", f"must be one number, or {assets} rows of {assets}: one for each `spot`")
            matrix = np.array(given)
            for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-12)[:1]:
                raise Fault(
                    "correlation",
                    f"is not symmetric: [{i}][{j}] is {given[i][j]:g} but [{j}][{i}] is {given[j][i]:g}",
                )
            for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > 1e-12)[:1]:
                raise Fault("correlation", f"must have 1 on its diagonal; [{i}][{i}] is {given[i][i]:g}")
            smallest = np.linalg.eigvalsh(matrix)[0]
        else:
            smallest = 1 + (assets - 1) * given
        if smallest < -1e-10:
            raise Fault(
                "correlation",
                f"is not positive semi-definite for {assets} assets: its smallest eigenvalue is {smallest:.4g}",
            )
        return tuple(map(tuple, given)) if isinstance(given, list) else given


class Merton(ModelTable):
    kind: Literal["merton"] = "merton"
    volatility: Volatility
    jump_rate: Annotated[float, Field(ge=0, le=1000, description="Jumps a year.")]
    jump_volatility: Annotated[NonNegative, _at_most(2)]
    jump_mean: Annotated[float, Field(ge=-10, le=2)] | None = Field(default=None, description="Of the log jump.")

    @model_validator(mode="after")
    def _jumps_keep_the_mean(self) -> Self:
        return self.with_defaults(jump_mean=self._neutral_jump_mean())

    def _neutral_jump_mean(self) -> float:
        return -(self.jump_volatility**2) / 2

    def cautions(self) -> list[Caution]:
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

    def build(self) -> models.Merton:
        jumps = self.model_dump(include={"volatility", "jump_rate", "jump_mean", "jump_volatility"})
        return models.Merton(**self.market(), **jumps)


class Heston(ModelTable):
    kind: Literal["heston"] = "heston"
    variance: Variance
    mean_reversion: Annotated[float, Field(ge=0, le=1000)]
    long_run_variance: Variance
    volatility_of_variance: Annotated[NonNegative, _at_most(10)]
    correlation: Correlation = 0.0
    steps_per_year: Annotated[float, Field(ge=1, le=10**5)] | None = Field(
        None, description="By default, as accuracy needs."
    )

    def cautions(self) -> list[Caution]:
        found = []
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

    def build(self) -> models.Heston:
        return models.Heston(**self.market(), **self.model_dump(exclude=set(ModelTable.model_fields)))


MODELS: dict[str, type[ModelTable]] = by_kind(Gbm, Merton, Heston)
