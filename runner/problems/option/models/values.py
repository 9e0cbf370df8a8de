"""The types of a model's values: numbers, and curves in a table or a file."""

import hashlib
import itertools
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, ValidationInfo, model_validator

from runner import limits
from runner.checks.table import NonNegative, Number, Table
from runner.errors import Fault, InputError
from runner.problems.option.dating import Dating
from runner.sheets.pairs import names_a_file
from tasks.options.models.curves import Curve
from tasks.options.schedule import SAME_TIME

_LATEST = 200  # years, as for a maturity: a later time was meant in days
_ROUNDING = 1e-12  # a total variance that falls by less than this share is level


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
_POINTS = Field(min_length=1, max_length=limits.DATES)


class CurveTable(Table):
    times: Annotated[list[NonNegative], _POINTS] = Field(description="In years, increasing.")
    values: list[float]
    power: ClassVar[int] = 1

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        times = self.times
        if len(times) != len(self.values):
            counts = f"has {len(self.values)} entries, but `times` has {len(times)}"
            raise Fault("values", f"{counts}; the lists must be of equal length")
        for index, (before, time) in enumerate(itertools.pairwise(times), 1):
            if time <= before + SAME_TIME:
                raise Fault(f"times[{index}]", f"found {time:g} after {before:g}; times must increase")
        if not SAME_TIME < times[-1] <= _LATEST:
            rule = f"a curve must end after today, and within {_LATEST} years. Times are in years, not days"
            raise Fault(f"times[{len(times) - 1}]", f"found {times[-1]:g}; {rule}")
        return self

    def build(self) -> float | Curve:
        """A flat one is a number. A value for today spans no time, and has no weight."""
        first = int(self.times[0] <= SAME_TIME)
        times, values = tuple(self.times[first:]), tuple(self.values[first:])
        return values[0] if len(set(values)) == 1 else Curve(times, values, self.power)


class RateCurve(CurveTable):
    values: Annotated[list[Rate], _POINTS] = Field(description="Zero rates to those times, continuously compounded.")


class VolatilityCurve(CurveTable):
    values: Annotated[list[Volatility], _POINTS] = Field(description="Black volatilities to those times.")
    power = 2

    @model_validator(mode="after")
    def _variance_grows(self) -> Self:
        variances = [value**2 * time for time, value in zip(self.times, self.values, strict=True)]
        for index, (before, after) in enumerate(itertools.pairwise(variances), 1):
            if after < before * (1 - _ROUNDING):
                raise Fault(
                    f"values[{index}]",
                    f"found {self.values[index]:g}, at which the total variance, volatility² × time, falls from "
                    f"{before:.6g} to {after:.6g}. It must be at least {(before / self.times[index]) ** 0.5:.6g}",
                )
        return self


class CurveFile(str):
    """The name as it was typed, which is what a spec stores, and what the file held."""

    path: str
    table: CurveTable
    digest: str


def _from_file(kind: type[CurveTable], key: str) -> AfterValidator:
    def read(name: str, info: ValidationInfo) -> CurveFile:
        from runner.problems.option.models import curve_file

        context = info.context or {}
        path, file = Path(context.get("folder", "."), Path(name).expanduser()).absolute(), CurveFile(name)
        try:
            file.path, file.table = str(path), curve_file.read(path, key, kind, context.get("dating") or Dating({}))
            file.digest = hashlib.sha256(path.read_bytes()).hexdigest()
        except InputError as error:
            raise Fault("", str(error)) from None
        return file

    return AfterValidator(read)


def _form(value: Any) -> str:
    if isinstance(value, str) and names_a_file(value):
        return "<file>"
    return "<curve>" if isinstance(value, dict | CurveTable) else "<number>"


_FORM = Discriminator(_form)
_RATE = Annotated[Rate, Tag("<number>")]
_RATES = Annotated[RateCurve, Tag("<curve>")]
RateOrCurve = Annotated[_RATE | _RATES | Annotated[str, _from_file(RateCurve, "rate"), Tag("<file>")], _FORM]
YieldOrCurve = Annotated[_RATE | _RATES | Annotated[str, _from_file(RateCurve, "dividend_yield"), Tag("<file>")], _FORM]
VolatilityOrCurve = Annotated[
    Annotated[Volatility, Tag("<number>")]
    | Annotated[VolatilityCurve, Tag("<curve>")]
    | Annotated[str, _from_file(VolatilityCurve, "volatility"), Tag("<file>")],
    _FORM,
]


def constants_and_curves(given: tuple[Any, ...], power: int = 1) -> tuple[tuple[float, ...], tuple[Curve, ...]]:
    """From a value of any form for each asset. If one has a curve, all do; `Model.until` then sets the constants."""
    tables = [each.table if isinstance(each, CurveFile) else each for each in given]
    built = [each.build() if isinstance(each, CurveTable) else each for each in tables]
    curves = tuple(each if isinstance(each, Curve) else Curve.flat(each, power) for each in built)
    return tuple(curve.values[-1] for curve in curves), curves if any(isinstance(x, Curve) for x in built) else ()
