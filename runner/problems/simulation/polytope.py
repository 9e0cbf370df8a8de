"""The points that may be simulated: within bounds, whole where asked, and meeting linear constraints."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy

from tasks.arrays import Array

_ROUNDING = 1e-13  # of a constraint's terms: 0.1 + 0.2 is at most 0.3
_INSIDE = 1e-11  # of the same: how far within an inequality a point is put, so that rounding cannot break it
_PROJECTIONS = 4  # each mends the last one's rounding errors
_SINGLE_STEPS = 50  # of one whole number at a time, before an integer programme is solved
_NODES = 10_000  # of that programme. A limit of time would make the result depend on the machine


@dataclass(frozen=True, eq=False)
class Polytope:
    low: Array
    high: Array
    integer: Array
    weights: Array  # [constraints, variables]: least ≤ weights · x ≤ most
    least: Array
    most: Array

    def excess(self, values: Array, strict: bool = False) -> Array:
        """[..., constraints]: by how much each is broken, beyond rounding.

        If `strict`, a point that rounding could put on either side of an inequality breaks it, where it can be moved.
        """
        sums, rounding = values @ self.weights.T, _ROUNDING * (np.abs(values) @ np.abs(self.weights).T)
        excess = np.maximum(self.least - sums, sums - self.most)
        movable = (
            strict & (self.least < self.most) & self.weights[:, ~self.integer & (self.low < self.high)].any(axis=1)
        )
        return np.where(movable, np.maximum(excess + rounding, 0), np.where(excess > rounding, excess, 0.0))

    @functools.cached_property
    def relaxed(self) -> "Polytope":
        return replace(self, integer=np.zeros_like(self.integer))

    def holding(self, values: Array, held: Array) -> "Polytope":
        return replace(self, low=np.where(held, values, self.low), high=np.where(held, values, self.high))

    def tightened(self) -> "Polytope":
        """With the bounds that the constraints imply, where a side is open."""
        sides = np.array([self.low, self.high])
        for side, index in np.argwhere(np.isinf(sides) & self.weights.any(axis=0)):
            cost = (1 - 2 * side) * (np.arange(len(self.low)) == index)
            found = scipy.optimize.milp(cost, bounds=(self.low, self.high), constraints=self._rows)
            if found.success:
                edge = found.x[index]
                sides[side, index] = (np.floor if side else np.ceil)(round(edge, 6)) if self.integer[index] else edge
        return replace(self, low=sides[0], high=sides[1])

    @functools.cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        return self.weights, self.least, self.most

    def projected(self, values: Array, scales: Array) -> Array | None:
        """The nearest point in these scales, whole or not; None if there is none."""
        values = np.clip(values, self.low, self.high)
        for _ in range(_PROJECTIONS):
            if not self.excess(values, strict=True).any():
                return values
            move = self._shortest_move(values, scales, _INSIDE)
            if move is None and (move := self._shortest_move(values, scales, 0.0)) is None:
                break
            values = np.clip(values + move, self.low, self.high)
        return None if self.excess(values).any() else values

    def _shortest_move(self, values: Array, scales: Array, inside: float) -> Array | None:
        """By non-negative least squares: Lawson and Hanson, "Solving Least Squares Problems", chapter 23."""
        free = self.weights.any(axis=0) & (self.low < self.high)
        sums, unit = self.weights @ values, np.eye(free.sum())
        room = inside * (np.abs(self.weights) @ (np.abs(values) + scales)) * (self.least < self.most)
        rows = np.vstack([self.weights[:, free], -self.weights[:, free], unit, -unit]) * scales[free]
        needs = np.concatenate(
            [self.least + room - sums, sums - self.most + room, (self.low - values)[free], (values - self.high)[free]]
        )
        lengths = np.linalg.norm(rows, axis=1)
        kept = np.isfinite(needs) & (lengths > 0)
        rows, needs = rows[kept] / lengths[kept, None], needs[kept] / lengths[kept]
        if (size := needs.max(initial=0.0)) <= 0:
            return None
        system, target = np.vstack([rows.T, needs / size]), np.append(np.zeros(free.sum()), 1.0)
        residual = system @ scipy.optimize.nnls(system, target, maxiter=30 * len(needs))[0] - target
        if residual[-1] > -1e-12:
            return None
        move = np.zeros(len(values))
        move[free] = -size * scales[free] * residual[:-1] / residual[-1]
        return move

    def nearest(self, values: Array, scales: Array) -> Array | None:
        """A near point that is whole where it must be; None if there is none."""
        if (relaxed := self.projected(values, scales)) is None:  # rounding may hide a domain that is a single point
            relaxed = values
        for attempt in (self._rounded, self._stepped, self._solved):
            whole = attempt(relaxed, scales)
            if whole is not None and (found := self.holding(whole, self.integer).projected(whole, scales)) is not None:
                return found
        return None

    def _rounded(self, values: Array, scales: Array) -> Array:
        return np.where(self.integer, np.round(values) + 0.0, values)

    def _stepped(self, values: Array, scales: Array) -> Array:
        """One whole step at a time, each the one that mends most for the distance that it adds."""
        point, units = self._rounded(values, scales), np.eye(len(values))[self.integer]
        lengths = np.linalg.norm(self.weights, axis=1)
        for _ in range(_SINGLE_STEPS):
            moved = np.clip(point + np.vstack([units, -units]), self.low, self.high)
            mended = (self.excess(point) - self.excess(moved)) @ (1 / lengths)
            if mended.max(initial=0) <= 0:
                break
            added = (((moved - values) / scales) ** 2 - ((point - values) / scales) ** 2).sum(axis=1)
            point = moved[np.argmin(np.where(mended > 0, added / np.maximum(mended, 1e-300), np.inf))]
        return point

    def _solved(self, values: Array, scales: Array) -> Array | None:
        """The unknowns are the point, and its distance from `values` along each variable."""
        size, unit = len(values), np.eye(len(values))
        found = scipy.optimize.milp(
            np.append(np.zeros(size), scales.min() / scales),
            integrality=np.append(self.integer, np.zeros(size)),
            bounds=(np.append(self.low, np.zeros(size)), np.append(self.high, np.full(size, np.inf))),
            constraints=[
                (np.hstack([self.weights, 0 * self.weights]), self.least, self.most),
                (np.block([[unit, -unit], [-unit, -unit]]), -np.inf, np.append(values, -values)),
            ],
            options={"node_limit": _NODES, "presolve": False},  # undoing a presolve may print to the terminal
        )
        return None if found.x is None else self._rounded(found.x[:size], scales)
