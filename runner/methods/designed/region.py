"""The box in which kriging models a simulation. It follows the best site, and each side grows or shrinks by itself."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from runner.problems.objective import Space
from tasks.arrays import Array

_OPEN_REACH = 2.0  # spreads from the start to an open side of the first region
_GROW, _SHRINK = 1.4, 0.75  # of a radius in one round
_FAR = 0.7  # of a radius: a move that long may have been stopped by the side
_SMALLEST = 1e-7  # radius, in a variable's range
_EDGE = 1e-9 - 1  # keeps that logarithm finite, where a point was rounded past the bound
_POLE = 0.003  # how far beyond a bound a bent coordinate's logarithm has its pole, in radii
_CANDIDATES, _PROJECTED = 600, 200  # fewer under linear constraints, where each is projected by itself
_CLOSEST = 0.15  # the least spread of candidates about the best point, in radii


@dataclass(frozen=True)
class Region:
    space: Space
    centre: Array
    radii: Array
    heading: Array  # the last move, in radii
    bend: int = 0  # 1 or −1 where a model sees the logarithm of the distance from the lower or the upper bounds

    @classmethod
    def opening(cls, space: Space) -> "Region":
        """All of a closed range, and the part of an open one that is near the start."""
        is_closed = space.upper - space.lower <= 2 * _OPEN_REACH * space.spread
        low = np.where(is_closed, space.lower, np.maximum(space.lower, space.centre - _OPEN_REACH * space.spread))
        high = np.where(is_closed, space.upper, np.minimum(space.upper, space.centre + _OPEN_REACH * space.spread))
        return cls(space, (low + high) / 2, np.maximum((high - low) / 2, _SMALLEST), 0 * low)

    @property
    def sides(self) -> tuple[Array, Array]:
        low, high = np.clip([self.centre - self.radii, self.centre + self.radii], self.space.lower, self.space.upper)
        return low, high

    def local(self, points: Array) -> Array:
        """[coordinates, points], in radii from the centre."""
        return ((points - self.centre) / self.radii).T

    def inputs(self, points: Array) -> Array:
        """What a model sees: as `local`, but bent. Far from a bound, that changes next to nothing."""
        if not self.bend:
            return self.local(points)
        room, span = self._bending
        return (np.log1p(np.maximum(self.bend * (points - self.centre) / room, _EDGE)) / span).T

    def _points(self, inputs: Array) -> Array:
        if not self.bend:
            return self.centre + self.radii * inputs.T
        room, span = self._bending
        return self.centre + self.bend * room * np.expm1(inputs.T * span)

    @functools.cached_property
    def _bending(self) -> tuple[Array, Array]:
        """The centre's distance from the pole, and the logarithm's rise over one radius."""
        gap = self.centre - self.space.lower if self.bend > 0 else self.space.upper - self.centre
        room = np.maximum(gap, 0) + _POLE * self.radii + self.space.grain(self.centre) / 2
        return room, (np.log1p(self.radii / room) - np.log1p(-np.minimum(gap, self.radii) / room)) / 2

    def constraints(self) -> list[Any]:
        """The linear ones, on local coordinates."""
        rows, least, most = self.space.linearised(self.centre)
        rows = rows * self.radii
        return [
            scipy.optimize.LinearConstraint(row / size, low / size, high / size)
            for row, low, high, size in zip(rows, least, most, np.linalg.norm(rows, axis=1), strict=True)
        ]

    def distinct(self, points: Array) -> Array:
        """As they would be simulated, each once and in their order."""
        points = self.space.snap(points)
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    def filled(self, unit_points: Array) -> Array:
        """From [points, coordinates] in the unit cube. A whole number at a side is as likely as any other."""
        low, high = self.sides
        low, high = low - self.space.grain(low) / 2, high + self.space.grain(high) / 2
        return low + unit_points * (high - low)

    def around(self, point: Array, other: Array) -> Array:
        """Two points; and the first's neighbours in whole numbers, since rounding it may break a limit."""
        steps = np.diag(self.space.grain(point))[self.space.integer]
        return self.distinct(np.vstack([point, other, point + steps, point - steps]))

    def candidates(self, best: Array, generator: "np.random.Generator") -> Array:
        count = _PROJECTED if len(self.space.linearised(best)[0]) else _CANDIDATES
        spreads = np.maximum(_CLOSEST ** generator.random(count), (self.space.grain(best) / self.radii / 2)[:, None])
        points = self._points(self.inputs(best[None]) + spreads * generator.standard_normal(spreads.shape))
        return self.distinct(np.clip(points, *self.sides))

    def widened(self) -> "Region":
        return replace(self, radii=np.minimum(2 * self.radii, self.space.upper - self.space.lower + _SMALLEST))

    def moved(self, centre: Array, best: Array, is_clear: Array) -> "Region":
        """A side grows while the model's best point runs along it, or while noise hides the loss's rise towards it."""
        move = (best - self.centre) / self.radii
        factors = np.where(is_clear, _SHRINK, _GROW**0.5)
        factors = np.where(
            np.abs(move) > _FAR, np.where(move * self.heading > 0, _GROW, np.maximum(factors, 1)), factors
        )
        radii = np.minimum(self.radii * factors, (self.space.upper - self.space.lower) / 2)
        radii = np.maximum(radii, np.maximum(self.space.grain(centre), _SMALLEST))
        return replace(self, centre=centre, radii=radii, heading=move)
