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
from tasks.options.models.model import Model
from tasks.options.schedule import SAME_TIME
from tasks.options.terms import Contract
from tasks.options.underlyings import UNDERLYINGS, Underlying
from tasks.user_code import UserPayoff

_SHORTEST_LIFE = 1e-6  # years: half a minute, and ten of the spans that count as an instant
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
    strike: Number | None = None
    maturity: Annotated[float, Field(ge=0, le=200, description="In years; 0 is today.")]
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
    def is_american(self) -> bool:
        return self.exercise_dates == "american" and self.maturity > 0

    @property
    def observes_path(self) -> bool:
        return bool(self.underlying_kind.memory_rows or self.upper_barrier or self.lower_barrier)

    def times(self, key: str, given: Any) -> tuple[float, ...]:
        if not isinstance(given, list):
            count = given if isinstance(given, int) and self.maturity else 1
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

    def build(self, model: Model) -> Contract:
        """An American contract has maturity as its only date, and only the fixings that were given."""
        assets = len(model.spots)
        self._check_payoff()
        self._check_underlying(assets)
        self._check_barrier()
        self._check_past(model.spots[0])
        if 0 < self.maturity < _SHORTEST_LIFE:
            raise Fault("maturity", f"found {self.maturity:g}; must be 0, for today, or at least {_SHORTEST_LIFE:g}")
        dates = self.times("exercise_dates", self.exercise_dates)
        if dates[-1] < self.maturity:
            dates += (self.maturity,)
        return Contract(
            sign=1.0 if self.kind == "call" else -1.0,
            strike=self.strike or 0.0,
            dates=dates,
            underlying=self._underlying(assets),
            weights=per_asset("weights", 1 / assets if self.weights is None else self.weights, assets),
            fixings=self._fixings(dates),
            lower_barrier=self.lower_barrier or -math.inf,
            upper_barrier=self.upper_barrier or math.inf,
            payoff=self._own_payoff(),
            knocks_in=self.knock == "in",
            rebate=self.rebate or 0.0,
            continuous=self._is_continuous(model),
            rights=self.rights or 1,
            refraction=self.refraction or 0.0,
            past_weight=self.past_fixings or self.past_time or 0.0,
            past_level=self.past_average or self.past_extreme or 0.0,
        )

    def _fixings(self, dates: tuple[float, ...]) -> tuple[float, ...]:
        if not self.observes_path:
            if self.fixings is not None:
                raise Fault("fixings", "are for an average, a lookback or a barrier, and this contract has none")
            return ()
        if self._is_always_watched:
            return () if self.maturity or self.past_time else dates
        fixings = dates if self.fixings is None else self.times("fixings", self.fixings)
        if self.underlying_kind.pays_on_fixings and not self.past_fixings and dates[0] < fixings[0] - SAME_TIME:
            raise Fault(
                "exercise_dates",
                f"the date {dates[0]:g} comes before the first fixing, {fixings[0]:g}, when there is no average yet",
            )
        return fixings

    @property
    def _is_always_watched(self) -> bool:
        return self.fixings == "continuous" or (self.fixings is None and self.exercise_dates == "american")

    def _is_continuous(self, model: Model) -> bool:
        """An American contract is watched anyway, in the limit of its dates. It says so only where that gains."""
        if not self._is_always_watched or not self.maturity:
            return bool(self.past_time)
        asked = self.fixings is not None and (not self.is_american or self.underlying_kind.memory_rows > 0)
        if model.longest_step(self.maturity) < math.inf and not model.has_step_error(self.maturity):
            if asked or self.past_time:
                raise Fault("fixings", "cannot be continuous under a model that moves only at its steps; give a count")
            return False
        return asked or self.knock == "in" or bool(self.past_time)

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
            if self.kind or self.strike is not None:
                raise Fault("payoff", "takes the place of `kind` and `strike`; give one or the other")
            if self.underlying_kind.memory_rows:
                raise Fault(
                    "underlying",
                    f"found {self.underlying!r}, but a `payoff` sees the prices of its date alone",
                )
        elif not self.kind:
            raise Fault("kind", "is missing. Allowed: put, call")
        elif not self.underlying_kind.has_strike and self.strike is not None:
            raise Fault("strike", f"a {self.underlying} has none: its strike is the path's own minimum or maximum")
        elif self.underlying_kind.has_strike and self.strike is None:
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

    def _check_barrier(self) -> None:
        lower, upper = self.lower_barrier, self.upper_barrier
        if lower and upper and lower >= upper:
            raise Fault("lower_barrier", f"found {lower:g}; must be below the upper_barrier of {upper:g}")
        if not lower and not upper and (self.knock == "in" or self.rebate):
            key, needs = ("knock", "a knock-in") if self.knock == "in" else ("rebate", "a rebate")
            raise Fault(key, f"{needs} needs a barrier; give `lower_barrier`, `upper_barrier` or both")

    def _check_past(self, spot: float) -> None:
        for key in ("past_fixings", "past_time", "past_average", "past_extreme"):
            if getattr(self, key) and key not in self.underlying_kind.past_keys:
                name = next(name for name, kind in UNDERLYINGS.items() if key in kind.past_keys)
                raise Fault(key, f"is for underlying = {name!r}; the underlying is {self.underlying!r}")
        if (extreme := self.past_extreme) and (extreme > spot if self.kind == "call" else extreme < spot):
            which, side = ("lowest", "above") if self.kind == "call" else ("highest", "below")
            raise Fault(
                "past_extreme",
                f"found {extreme:g}; a {self.kind}'s is the {which} price so far, today's included, "
                f"so it cannot be {side} the spot of {spot:g}",
            )
        key, other = ("past_time", "past_fixings") if self._is_always_watched else ("past_fixings", "past_time")
        counts = "how many years it has run" if self._is_always_watched else "how many fixings it has had"
        if getattr(self, other):
            kind = "is continuous" if self._is_always_watched else "has separate `fixings`"
            raise Fault(other, f"this average {kind}, so give `{key}`: {counts}")
        if self.past_average and not getattr(self, key):
            raise Fault("past_average", f"needs `{key}` above 0, to say {counts}")
        if getattr(self, key) and not self.past_average:
            raise Fault("past_average", f"is missing, and `{key}` says that the average has begun")
