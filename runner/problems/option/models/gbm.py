"""The keys of geometric Brownian motion."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Tag

from runner.checks.cautions import SAME_PRICE, Caution
from runner.checks.table import BY_SHAPE
from runner.errors import Fault
from runner.problems.option.models.table import PER_ASSET, Correlation, ModelTable, per_asset
from runner.problems.option.models.values import VolatilityOrCurve, constants_and_curves
from tasks.options.models import gbm
from tasks.options.models.curves import Curve

Volatilities = Annotated[
    Annotated[VolatilityOrCurve, Tag("<one>")] | Annotated[list[VolatilityOrCurve], PER_ASSET, Tag("<list>")], BY_SHAPE
]
Correlations = Annotated[
    Annotated[Correlation, Tag("<one>")] | Annotated[list[list[Correlation]], PER_ASSET, Tag("<list>")],
    BY_SHAPE,
]


class Gbm(ModelTable):
    kind: Literal["gbm"] = "gbm"
    volatility: Volatilities
    correlation: Correlations = 0.0

    def _volatilities(self) -> tuple[tuple[float, ...], tuple[Curve, ...]]:
        return constants_and_curves(per_asset("volatility", self.volatility, self.assets), power=2)

    def cautions(self) -> list[Caution]:
        return super().cautions() + self._idle_correlation()

    def _idle_correlation(self) -> list[Caution]:
        if self.assets == 1:
            return self.idle("`spot` lists one asset", "correlation")
        if np.count_nonzero(self._volatilities()[0]) < 2:
            return self.idle("fewer than two assets have any volatility", "correlation", claim=SAME_PRICE)
        return []

    def stated(self) -> dict[str, Any]:
        terms = super().stated()
        if isinstance(self.correlation, list):
            terms["correlation"] = [entry for index, row in enumerate(self.correlation) for entry in row[index + 1 :]]
        return {key: value for key, value in terms.items() if key != "correlation" or self.assets > 1}

    def build(self) -> gbm.Gbm:
        volatilities, curves = self._volatilities()
        market = self.curved_market(several=True, volatilities=curves)
        return gbm.Gbm(**market, volatilities=volatilities, correlation=self._correlation())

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
