"""The `variables` and `constraints` of a spec."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from runner.checks.table import Extended, Number, Point, Table
from runner.errors import Fault, suggestion
from runner.problems.simulation.domain import Domain
from runner.problems.simulation.polytope import Polytope
from tasks.simulation import Limit


class Variable(Table):
    low: Extended | None = None
    high: Extended | None = None
    start: Number | None = None
    integer: bool = False
    log: bool = Field(default=False, description="Search its logarithm: for a range of several powers of ten.")

    @property
    def sides(self) -> tuple[float, float]:
        low = self.low if self.low is not None else float(self.integer) if self.log else -math.inf
        high = math.inf if self.high is None else self.high
        return (float(np.ceil(low)), float(np.floor(high))) if self.integer else (low, high)

    @model_validator(mode="after")
    def _has_values(self) -> Self:
        (low, high), start = self.sides, self.start
        if low > high or low == math.inf or high == -math.inf:
            kind = "whole number" if self.integer else "number"
            raise Fault("", f"no {kind} lies between low = {self.low} and high = {self.high}")
        for key in ("low", "high", "start"):
            if self.log and (value := getattr(self, key)) is not None and value <= 0:
                raise Fault(key, f"found {value:g}; must be above 0, since `log` is set")
        if start is None and (math.isinf(high - low) or (self.log and not low)):
            raise Fault("start", "is missing. A variable without both `low` and `high` takes its scale from it")
        if start is not None and not low <= start <= high:
            raise Fault("start", f"found {start:g}, which is outside its bounds [{low:g}, {high:g}]")
        if start is not None and self.integer and not float(start).is_integer():
            raise Fault("start", f"found {start:g}; must be a whole number")
        return self


class Constraint(Table):
    weights: Point | None = Field(default=None, description="By name, or a list where there are `bounds`.")
    output: Annotated[str, Field(min_length=1)] | None = Field(default=None, description="Whose mean is constrained.")
    at_most: Number | None = None
    at_least: Number | None = None
    equals: Number | None = None

    @property
    def sides(self) -> tuple[float, float]:
        if self.equals is not None:
            return self.equals, self.equals
        return -math.inf if self.at_least is None else self.at_least, math.inf if self.at_most is None else self.at_most

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if (self.weights is None) == (self.output is None):
            raise Fault("", "give either `weights`, for a linear constraint, or `output`, for one on a mean")
        if (self.equals is None) == (self.at_most is None and self.at_least is None):
            raise Fault("", "give `at_most`, `at_least` or both; or else `equals`")
        if self.sides[0] > self.sides[1]:
            raise Fault("", f"nothing meets both at_least = {self.at_least:g} and at_most = {self.at_most:g}")
        if self.output and self.sides[0] == self.sides[1]:
            raise Fault(
                "", "no sample can show that a mean is exactly a number. Give a range: `at_least` and `at_most`"
            )
        return self

    def row(self, names: tuple[str, ...], size: int) -> list[float]:
        """Its weights, in the variables' order."""
        weights = self.weights or []
        if isinstance(weights, dict):
            for name in (name for name in weights if name not in names):
                advice = suggestion(name, names) if names else "With `bounds` the variables have no names: give a list"
                raise Fault(f"weights.{name}", f"no such variable. {advice}")
            weights = [weights.get(name, 0.0) for name in names]
        if len(weights) != size:
            raise Fault("weights", f"has length {len(weights)}; must have {size}, one for each variable")
        if not all(map(math.isfinite, weights)):
            raise Fault("weights", "must be finite")
        if not any(weights):
            raise Fault("weights", "are all 0, so they constrain nothing")
        return weights


def domain_of(names: tuple[str, ...], variables: list[Variable], constraints: list[Constraint]) -> Domain:
    rows, sides = [], []
    for index, constraint in enumerate(constraints):
        if constraint.weights is not None:
            try:
                rows.append(constraint.row(names, len(variables)))
            except Fault as fault:
                raise fault.inside(f"constraints[{index}]") from None
            sides.append(constraint.sides)
    low, high = np.array([variable.sides for variable in variables]).reshape(-1, 2).T
    integer, log = (np.array([getattr(each, key) for each in variables], bool) for key in ("integer", "log"))
    weights = np.array(rows, float).reshape(len(rows), len(variables))
    polytope = Polytope(low, high, integer, weights, *np.array(sides).reshape(-1, 2).T)
    return Domain.of(names, polytope, log, np.array([variable.start for variable in variables], float))


def limits_of(constraints: list[Constraint]) -> tuple[Limit, ...]:
    """One for each side of each output that has one: the tightest."""
    limits = []
    for output in dict.fromkeys(each.output for each in constraints if each.output):
        lows, highs = zip(*(each.sides for each in constraints if each.output == output), strict=True)
        if max(lows) >= min(highs):
            raise Fault("constraints", f"nothing meets them all: they leave no range for the mean of {output!r}")
        limits += [
            Limit(output, sign, side) for sign, side in ((1, min(highs)), (-1, max(lows))) if math.isfinite(side)
        ]
    return tuple(limits)
