"""A simulation's variables, and the coordinates in which they are searched."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from runner.errors import Fault
from runner.problems.objective import Space
from runner.problems.simulation.polytope import Polytope
from tasks.arrays import Array

_SPREAD = 0.3  # of a variable's range: how far from the start the best may be
_OPEN_RANGE = 2.0  # an open variable's range, in sizes of its start
_OPEN_LOG_RANGE = math.log(100)
_FURTHEST, _FURTHEST_LOG = 1e9, 10.0  # ranges from the start at which an open side ends, so that nothing overflows
_LIKELY = 5.0  # ranges from the start to an open side, for a method that needs a box


@dataclass(frozen=True, eq=False)
class Domain:
    """A coordinate is (value − origin) / unit, of the logarithm where `log` is set. A closed range is 0 to 1."""

    names: tuple[str, ...]  # empty where the spec gives `bounds`
    polytope: Polytope
    log: Array
    origin: Array
    unit: Array
    start: Array

    @classmethod
    def of(cls, names: tuple[str, ...], polytope: Polytope, log: Array, start: Array) -> "Domain":
        """`start` is NaN where none was given, which is allowed between two bounds."""
        given = ~np.isnan(start)
        with np.errstate(divide="ignore", invalid="ignore"):
            tight = polytope.tightened()
            low, high, begin = (np.where(log, np.log(each), each) for each in (tight.low, tight.high, start))
            closed = np.isfinite(high - low)
            size = np.fmax(np.abs(begin), np.where(np.isfinite(low), begin - low, np.nan))
            size = np.fmax(size, np.where(np.isfinite(high), high - begin, np.nan))
            size = np.where(size > 0, size, 1.0)
            size = np.where(tight.integer, np.maximum(size, 2.0), size)
            unit = np.where(closed, high - low, np.where(log, _OPEN_LOG_RANGE, _OPEN_RANGE * size))
        tight = replace(
            tight, low=np.where(log & np.isinf(low), start * math.exp(-_FURTHEST_LOG * _OPEN_LOG_RANGE), tight.low)
        )
        domain = cls(names, tight, log, np.where(closed, low, begin), np.where(unit > 0, unit, 1.0), start)
        wanted = np.where(given, start, domain.values(np.full(len(start), 0.5)))
        found = tight.holding(wanted, given).nearest(wanted, domain.scales(wanted))
        if found is None and tight.nearest(wanted, domain.scales(wanted)) is None:
            within = "the bounds, in whole numbers where those are asked" if tight.integer.any() else "the bounds"
            raise Fault("constraints", f"no point meets all the linear constraints within {within}")
        if found is None:
            raise Fault("constraints", "no point with the variables' `start` meets the linear constraints")
        return replace(domain, start=found)

    @property
    def size(self) -> int:
        return len(self.unit)

    def label(self, index: int) -> str:
        return self.names[index] if self.names else f"x[{index}]"

    def values(self, points: Array) -> Array:
        """Within the bounds, though perhaps neither whole nor within the constraints."""
        values = self.origin + points * self.unit
        if self.log.any():
            values[..., self.log] = np.exp(values[..., self.log])
        return np.clip(values, self.polytope.low, self.polytope.high)

    def coordinates(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.where(self.log, np.log(values), values) - self.origin) / self.unit

    def scales(self, values: Array) -> Array:
        """How much each value moves with its coordinate."""
        return self.unit * np.where(self.log, values, 1.0)

    def admissible(self, values: Array, whole: bool = True) -> Array:
        """Each of values[points, variables], moved to a near point that may be simulated."""
        polytope = self.polytope
        found = np.where(polytope.integer & whole, np.round(values) + 0.0, values)
        for row in np.flatnonzero(polytope.excess(found, strict=True).any(axis=1)):
            near = (polytope if whole else polytope.relaxed).nearest(values[row], self.scales(values[row]))
            found[row] = self.start if near is None else near
        return found

    def check(self, values: Array) -> None:
        """Raise a `Fault` unless this point may be simulated."""
        polytope = self.polytope
        for index, (value, low, high) in enumerate(zip(values, polytope.low, polytope.high, strict=True)):
            found = f"found {self.names[index]} = {value:g}" if self.names else f"found {value:g}"
            if not (low <= value <= high and math.isfinite(value)) or (self.log[index] and value <= 0):
                raise Fault("", f"{found}, which is outside its bounds [{low:g}, {high:g}]")
            if polytope.integer[index] and not value.is_integer():
                raise Fault("", f"{found}; must be a whole number")
        for row in np.flatnonzero(polytope.excess(values)):
            terms = " + ".join(
                f"{weight:g} × {self.label(index)}" for index, weight in enumerate(polytope.weights[row]) if weight
            )
            total = polytope.weights[row] @ values
            limit = (
                f"at most {polytope.most[row]:g}" if total > polytope.most[row] else f"at least {polytope.least[row]:g}"
            )
            raise Fault("", f"breaks a constraint: {terms} is {total:g}, and must be {limit}")

    def space(self, start: Array, side: float = 1.0) -> "DomainSpace":
        """With a closed range from 0 to `side`."""
        domain = replace(self, unit=self.unit / side)
        furthest = side * np.where(self.log, _FURTHEST_LOG, _FURTHEST)
        lower, upper = domain.coordinates(np.array([self.polytope.low, self.polytope.high])).clip(-furthest, furthest)
        return DomainSpace(
            domain.coordinates(start),
            np.full(self.size, _SPREAD * side),
            lower,
            upper,
            lambda points: domain.admissible(domain.values(points)),
            domain=domain,
        )

    def box(self, start: Array) -> "DomainSpace":
        """In the variables' own values. An open side is where the best is likely to lie, and may be passed."""
        polytope, centre = self.polytope, self.coordinates(start)
        reach = _LIKELY * np.where(self.log, 1 / _OPEN_LOG_RANGE, 1.0)
        is_open = np.isinf(polytope.low) | (self.log & (self.coordinates(polytope.low) < 1 - _FURTHEST_LOG))
        lower = np.where(is_open, self.values(centre - reach), polytope.low)
        upper = np.where(np.isfinite(polytope.high), polytope.high, self.values(centre + reach))
        own = replace(self, log=np.zeros(self.size, bool), origin=0 * start, unit=np.ones(self.size))
        return _OwnValues(start, _SPREAD * (upper - lower), lower, upper, own.admissible, domain=own)


@dataclass(frozen=True)
class DomainSpace(Space):
    domain: Domain = field(kw_only=True)

    @property
    def integer(self) -> Array:
        return self.domain.polytope.integer

    def clip(self, points: Array) -> Array:
        return self._within_constraints(super().clip(points))

    def _within_constraints(self, points: Array) -> Array:
        if not len(self.domain.polytope.weights):
            return points
        values = self.domain.admissible(self.domain.values(np.atleast_2d(points)), whole=False)
        return self.domain.coordinates(values).reshape(points.shape)

    def snap(self, points: Array) -> Array:
        return self.domain.coordinates(self.solutions(points)) if self.integer.any() else self.clip(points)

    def grain(self, point: Array) -> Array:
        return self.integer / self.domain.scales(self.domain.values(point))

    def linearised(self, point: Array) -> tuple[Array, Array, Array]:
        polytope, values = self.domain.polytope, self.domain.values(point)
        sums = polytope.weights @ values
        return polytope.weights * self.domain.scales(values), polytope.least - sums, polytope.most - sums


class _OwnValues(DomainSpace):
    def clip(self, points: Array) -> Array:
        return self._within_constraints(self.domain.values(points))
