"""The `[problem.contract]` table."""

import itertools
import math
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from runner import limits
from runner.checks.table import BY_SHAPE, Count, NonNegative, Number, Positive, Table
from runner.errors import Fault
from runner.problems.option.models import per_asset
from runner.problems.user_function import UserFunctionKey
from tasks.options import option
from tasks.options.schedule import SAME_TIME
from tasks.user_code import UserPayoff

_COUNT = Annotated[Count, Field(le=limits.DATES), Tag("<one>")]
_TIMES = Annotated[list[NonNegative], Field(min_length=1, max_length=limits.DATES), Tag("<list>")]
_FORM = Discriminator(
    lambda value: "<list>" if isinstance(value, list) else "<word>" if isinstance(value, str) else "<one>"
)
_SEVERAL = ("basket", "geometric-basket", "max", "min")


class ContractTable(Table):
    kind: Literal["put", "call"] | None = None
    strike: Positive | None = None
    maturity: Annotated[float, Field(ge=1e-6, le=200, description="In years.")]
    exercise_dates: Annotated[_COUNT | _TIMES | Annotated[Literal["american", "european"], Tag("<word>")], _FORM] = (
        Field(1, description="A count of evenly spaced dates, a list of times, or 'american'.")
    )
    underlying: option.Underlying = "spot"
    weights: Annotated[list[Number], Field(max_length=limits.ASSETS)] | None = None
    fixings: Annotated[_COUNT | _TIMES, BY_SHAPE] | None = Field(None, description="By default, the exercise dates.")
    upper_barrier: Positive | None = None
    lower_barrier: Positive | None = None
    payoff: UserFunctionKey | None = Field(None, description="'file.py:name', in place of `kind` and `strike`.")

    @property
    def observes_path(self) -> bool:
        return self.underlying in ("average", "lookback") or bool(self.upper_barrier or self.lower_barrier)

    def times(self, key: str, given: Any) -> tuple[float, ...]:
        if not isinstance(given, list):
            count = given if isinstance(given, int) else 1
            return (*(self.maturity * index / count for index in range(1, count)), self.maturity)
        for index, time in enumerate(given):
            if time > self.maturity + SAME_TIME:
                raise Fault(
                    f"{key}[{index}]",
                    f"found {time:.10g}, which is past the maturity of {self.maturity:.10g}",
                )
        for index, (before, time) in enumerate(itertools.pairwise(given), 1):
            if time <= before + SAME_TIME:
                raise Fault(f"{key}[{index}]", f"found {time:g} after {before:g}; times must increase")
        return tuple(self.maturity if time > self.maturity - SAME_TIME else time for time in given)

    def build(self, assets: int) -> option.Contract:
        self._check_payoff()
        self._check_underlying(assets)
        dates = self.times("exercise_dates", self.exercise_dates)
        dates += (self.maturity,) * (dates[-1] < self.maturity)
        fixings = dates if self.fixings is None else self.times("fixings", self.fixings)
        if self.fixings is not None and not self.observes_path:
            raise Fault("fixings", "are for an average, a lookback or a barrier, and this contract has none")
        if self.underlying == "average" and dates[0] < fixings[0] - SAME_TIME:
            raise Fault(
                "exercise_dates",
                f"the date {dates[0]:g} comes before the first fixing, {fixings[0]:g}, when there is no average yet",
            )
        lower, upper = self.lower_barrier or -math.inf, self.upper_barrier or math.inf
        if lower >= upper:
            raise Fault("lower_barrier", f"found {lower:g}; must be below the upper_barrier of {upper:g}")
        return option.Contract(
            sign=1.0 if self.kind == "call" else -1.0,
            strike=self.strike or 0.0,
            dates=dates,
            underlying=self._underlying(assets),
            weights=per_asset("weights", 1 / assets if self.weights is None else self.weights, assets),
            fixings=fixings if self.observes_path else (),
            lower_barrier=lower,
            upper_barrier=upper,
            payoff=UserPayoff(self.payoff) if self.payoff else None,
        )

    def _underlying(self, assets: int) -> option.Underlying:
        """One spelling for each: an asset is its own maximum, minimum or basket."""
        if assets == 1 and self.underlying in _SEVERAL and self.weights in (None, [1]):
            return "spot"
        return "basket" if assets > 1 and self.underlying == "spot" else self.underlying

    def _check_payoff(self) -> None:
        if self.payoff:
            if self.kind or self.strike:
                raise Fault("payoff", "takes the place of `kind` and `strike`; give one or the other")
            if self.underlying in ("average", "lookback"):
                raise Fault(
                    "underlying",
                    f"found {self.underlying!r}, but a `payoff` sees the prices of its date alone",
                )
        elif not self.kind:
            raise Fault("kind", "is missing. Allowed: put, call")
        elif self.underlying == "lookback" and self.strike:
            raise Fault("strike", "a lookback has none: its strike is the path's own minimum or maximum")
        elif self.underlying != "lookback" and not self.strike:
            raise Fault("strike", "is missing")

    def _check_underlying(self, assets: int) -> None:
        own_payoff = self.payoff and not self.observes_path
        if assets > 1 and self.underlying not in _SEVERAL and not own_payoff:
            raise Fault(
                "underlying",
                f"found {self.underlying!r}, but there are {assets} assets. Allowed: {', '.join(_SEVERAL)}",
            )
        if self.weights is not None and "basket" not in self.underlying:
            raise Fault("weights", f"are for a basket or geometric-basket; the underlying is {self.underlying!r}")
        if self.weights is not None and not any(self.weights):
            raise Fault("weights", "must hold a number that is not 0")
