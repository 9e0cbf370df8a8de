"""The keys of geometric Brownian motion."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, Tag

from runner import limits
from runner.checks.cautions import SAME_PRICE, Caution
from runner.checks.table import BY_SHAPE
from runner.errors import Fault
from runner.problems.option.models.table import (
    PER_ASSET,
    Correlation,
    Dividend,
    ModelTable,
    Volatility,
    per_asset,
)
from tasks.options.models import gbm

Volatilities = Annotated[
    Annotated[Volatility, Tag("<one>")] | Annotated[list[Volatility], PER_ASSET, Tag("<list>")], BY_SHAPE
]
Correlations = Annotated[
    Annotated[Correlation, Tag("<one>")] | Annotated[list[list[Correlation]], PER_ASSET, Tag("<list>")],
    BY_SHAPE,
]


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

    def stated(self) -> dict[str, Any]:
        terms = super().stated()
        if isinstance(self.correlation, list):
            terms["correlation"] = [entry for index, row in enumerate(self.correlation) for entry in row[index + 1 :]]
        return {key: value for key, value in terms.items() if key != "correlation" or self.assets > 1}

    def build(self) -> gbm.Gbm:
        if self.dividends and self.assets > 1:
            raise Fault("dividends", "cash dividends are for one asset; give several a `dividend_yield` each")
        volatilities = per_asset("volatility", self.volatility, self.assets)
        return gbm.Gbm(**self.market(several=True), volatilities=volatilities, correlation=self._correlation())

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
