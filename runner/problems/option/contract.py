"""The `[problem.contract]` table."""

import inspect
import itertools
import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag, WithJsonSchema

from runner import limits
from runner.checks.table import Count, NonNegative, Number, Positive, Table, Whole
from runner.errors import Fault, shown, suggestion
from runner.problems.option.models.table import per_asset
from runner.problems.user_function import UserFunctionKey
from runner.text import plain_choice
from tasks.options.schedule import SAME_TIME
from tasks.options.terms import Contract
from tasks.options.underlyings import UNDERLYINGS, Underlying
from tasks.user_code import UserPayoff

_COUNT = Annotated[Count, Field(le=limits.DATES), Tag("<one>")]
_TIMES = Annotated[list[NonNegative], Field(min_length=1, max_length=limits.DATES), Tag("<list>")]
_FORM = Discriminator(
    lambda value: "<list>" if isinstance(value, list) else "<word>" if isinstance(value, str) else "<one>"
)


def _known_underlying(name: str) -> str:
    if plain_choice(name) not in UNDERLYINGS:
        raise Fault("", f"found {shown(name)}. {suggestion(name, UNDERLYINGS)}")
    return plain_choice(name)


_UNDERLYING = Annotated[str, AfterValidator(_known_underlying), WithJsonSchema({"enum": list(UNDERLYINGS)})]


class ContractTable(Table):
    kind: Literal["put", "call"] | None = None
    strike: Positive | None = None
    maturity: Annotated[float, Field(ge=1e-6, le=200, description="In years.")]
    exercise_dates: Annotated[_COUNT | _TIMES | Annotated[Literal["american", "european"], Tag("<word>")], _FORM] = (
        Field(1, description="A count of evenly spaced dates, a list of times, or 'american'.")
    )
    underlying: _UNDERLYING = "spot"
    weights: Annotated[list[Number], Field(max_length=limits.ASSETS)] | None = None
    fixings: Annotated[_COUNT | _TIMES | Annotated[Literal["continuous"], Tag("<word>")], _FORM] | None = Field(
        None, description="A count, a list of times, or 'continuous'. By default, the exercise dates."
    )
    upper_barrier: Positive | None = None
    lower_barrier: Positive | None = None
    knock: Literal["out", "in"] | None = Field(None, description="What a touch of a barrier does; default 'out'.")
    rebate: NonNegative | None = Field(
        None, description="Paid at the touch of a knock-out, or at maturity if a knock-in was never touched."
    )
    past_fixings: Annotated[Whole, Field(ge=0, le=limits.PATHS)] | None = Field(
        None, description="How many fixings an average has had."
    )
    past_time: NonNegative | None = Field(None, description="For how many years a continuous average has run.")
    past_average: Positive | None = Field(None, description="The average so far.")
    past_extreme: Positive | None = Field(None, description="A lookback call's lowest price so far; a put's highest.")
    rights: Annotated[Count, Field(le=limits.RIGHTS)] | None = Field(
        None, description="Exercises, one a date; default 1."
    )
    refraction: NonNegative | None = Field(None, description="The least time between two exercises, in years.")
    payoff: UserFunctionKey | None = Field(None, description="'file.py:name', in place of `kind` and `strike`.")

    @property
    def underlying_kind(self) -> type[Underlying]:
        return UNDERLYINGS[self.underlying]

    @property
    def observes_path(self) -> bool:
        return bool(self.underlying_kind.memory_rows or self.upper_barrier or self.lower_barrier)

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

    def build(self, assets: int) -> Contract:
        self._check_payoff()
        for key in ("knock", "rebate", "past_fixings", "past_time", "past_average", "past_extreme", "fixings"):
            if getattr(self, key) not in (None, "out") and (key != "fixings" or self.fixings == "continuous"):
                raise Fault(key, "is not supported yet")
        self._check_underlying(assets)
        dates = self.times("exercise_dates", self.exercise_dates)
        if dates[-1] < self.maturity:
            dates += (self.maturity,)
        fixings = dates if self.fixings is None else self.times("fixings", self.fixings)
        if self.fixings is not None and not self.observes_path:
            raise Fault("fixings", "are for an average, a lookback or a barrier, and this contract has none")
        if self.underlying_kind.pays_on_fixings and dates[0] < fixings[0] - SAME_TIME:
            raise Fault(
                "exercise_dates",
                f"the date {dates[0]:g} comes before the first fixing, {fixings[0]:g}, when there is no average yet",
            )
        lower, upper = self.lower_barrier or -math.inf, self.upper_barrier or math.inf
        if lower >= upper:
            raise Fault("lower_barrier", f"found {lower:g}; must be below the upper_barrier of {upper:g}")
        return Contract(
            sign=1.0 if self.kind == "call" else -1.0,
            strike=self.strike or 0.0,
            dates=dates,
            underlying=self._underlying(assets),
            weights=per_asset("weights", 1 / assets if self.weights is None else self.weights, assets),
            fixings=fixings if self.observes_path else (),
            lower_barrier=lower,
            upper_barrier=upper,
            payoff=self._own_payoff(),
            rights=self.rights or 1,
            refraction=self.refraction or 0.0,
        )

    def is_the_asset(self, assets: int) -> bool:
        """An asset is its own maximum, minimum or basket."""
        return assets == 1 and self.underlying_kind.is_its_asset and self.weights in (None, [1])

    def _underlying(self, assets: int) -> str:
        """One spelling for each. A `payoff` on several assets need name none."""
        if self.is_the_asset(assets):
            return "spot"
        return "basket" if assets > 1 and not self.underlying_kind.takes_several else self.underlying

    def _own_payoff(self) -> UserPayoff | None:
        """It is given the factors if it has a third argument that needs a value, or that is named for them."""
        if not self.payoff:
            return None
        try:
            third = list(inspect.signature(self.payoff.load()).parameters.values())[2]
        except (TypeError, ValueError, IndexError):  # a compiled function may not tell
            return UserPayoff(self.payoff)
        is_positional = third.kind in (third.POSITIONAL_ONLY, third.POSITIONAL_OR_KEYWORD)
        return UserPayoff(self.payoff, is_positional and (third.default is third.empty or third.name == "factors"))

    def _check_payoff(self) -> None:
        if self.payoff:
            if self.kind or self.strike:
                raise Fault("payoff", "takes the place of `kind` and `strike`; give one or the other")
            if self.underlying_kind.memory_rows:
                raise Fault(
                    "underlying",
                    f"found {self.underlying!r}, but a `payoff` sees the prices of its date alone",
                )
        elif not self.kind:
            raise Fault("kind", "is missing. Allowed: put, call")
        elif not self.underlying_kind.has_strike and self.strike:
            raise Fault("strike", f"a {self.underlying} has none: its strike is the path's own minimum or maximum")
        elif self.underlying_kind.has_strike and not self.strike:
            raise Fault("strike", "is missing")

    def _check_underlying(self, assets: int) -> None:
        own_payoff = self.payoff and not self.observes_path
        if assets > 1 and not self.underlying_kind.takes_several and not own_payoff:
            several = (name for name, kind in UNDERLYINGS.items() if kind.takes_several)
            raise Fault(
                "underlying",
                f"found {self.underlying!r}, but there are {assets} assets. Allowed: {', '.join(several)}",
            )
        if self.weights is not None and not self.underlying_kind.takes_weights:
            weighted = " or ".join(name for name, kind in UNDERLYINGS.items() if kind.takes_weights)
            raise Fault("weights", f"are for a {weighted}; the underlying is {self.underlying!r}")
        if self.weights is not None and not any(self.weights):
            raise Fault("weights", "must hold a number that is not 0")
