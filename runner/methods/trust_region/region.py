"""The ellipsoid in which a round's points are drawn, and within which its model is trusted."""

import functools
from dataclasses import dataclass

import numpy as np

from runner.problems.objective import Space
from tasks.arrays import Array

WIDEST = 0.4  # of a coordinate's range
_NARROWEST = 1e-9  # of its spread
_FINEST = 0.45  # of the step between whole numbers, so that neighbours are still tried
_APPROACH = 0.7  # of the way to a bound: the most that one step goes
_NEAR = 0.01  # of the region's width: a bound that is nearer may be stepped on
_THINNEST = 1e-10  # a correlation's least eigenvalue


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, _THINNEST))) @ vectors.T


def _axes(covariance: Array) -> Array:
    """The root that stays nearest the coordinates, in which a sum of their separate effects stays one."""
    deviations = np.sqrt(covariance.diagonal())
    return deviations[:, None] * _root(covariance / np.outer(deviations, deviations))


@dataclass(frozen=True, eq=False)
class Region:
    """A point is centre + axes · offset. A round's offsets have a root mean square of about 1."""

    space: Space
    centre: Array
    axes: Array

    @classmethod
    def around(cls, space: Space, centre: Array, axes: Array, widest: float = WIDEST) -> "Region":
        """Made no wider than the box, and no finer than its whole numbers."""
        deviations = np.linalg.norm(axes, axis=1)
        allowed = np.maximum(np.minimum(deviations, widest * (space.upper - space.lower)), _NARROWEST * space.spread)
        axes = axes * (allowed / deviations)[:, None]
        if (grain := space.grain(centre)).any():
            floor = np.linalg.solve(axes, np.diag(_FINEST * grain))
            values, vectors = np.linalg.eigh(floor @ floor.T)
            axes = axes @ (vectors * np.sqrt(np.maximum(values, 1)))
        return cls(space, centre, _axes(axes @ axes.T))

    @functools.cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.axes)

    @functools.cached_property
    def free(self) -> Array:
        """The projection onto the offsets that keep to every equality, and move no variable that is fixed."""
        rows, least, most = self.space.linearised(self.centre)
        held = np.vstack([rows[least == most] @ self.axes, self.axes[self.space.lower == self.space.upper]])
        held /= np.linalg.norm(held, axis=1, keepdims=True)
        return np.eye(len(self.centre)) - np.linalg.pinv(held) @ held

    @property
    def size(self) -> float:
        """In spreads of the space."""
        return float(np.sqrt(np.mean((self.axes**2).sum(axis=1) / self.space.spread**2)))

    @property
    def has_closed(self) -> bool:
        return bool((np.linalg.norm(self.axes, axis=1) < 10 * _NARROWEST * self.space.spread).all())

    def offsets(self, points: Array) -> Array:
        return (points - self.centre) @ self._inverse.T

    def points(self, offsets: Array) -> Array:
        return self.centre + offsets @ self.axes.T

    @functools.cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Of a step. It stops short of a bound that is not very near, since simulations are often wild on one."""
        sides = np.array([self.space.lower, self.space.upper])
        is_near = np.abs(sides - self.centre) < _NEAR * np.linalg.norm(self.axes, axis=1)
        lower, upper = np.where(is_near | self.space.integer, sides, self.centre + _APPROACH * (sides - self.centre))
        return lower, upper

    def design(self, pairs: int, generator: "np.random.Generator") -> Array:
        """Mirrored pairs along directions at right angles, at several distances.

        A point beyond a bound is put between it and the centre: simulations are often wild on the bound itself.
        """
        size, space = len(self.centre), self.space
        frames = [np.linalg.qr(generator.standard_normal((size, size)))[0] for _ in range(-(-pairs // size))]
        offsets = np.vstack(frames)[:pairs] @ self.free * np.sqrt(size) * generator.uniform(0.6, 1.3, (pairs, 1))
        points = self.points(np.vstack([offsets, -offsets]))
        inside = np.clip(points, space.lower, space.upper)
        shares = np.where((inside == points) | space.integer, 1.0, generator.uniform(0.4, 0.9, points.shape))
        return space.snap(self.centre + shares * (inside - self.centre))

    def moved(self, centre: Array, stretch: Array, widest: float = WIDEST) -> "Region":
        return Region.around(self.space, centre, self.axes @ stretch, widest)
