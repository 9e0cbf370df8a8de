"""Where the models say to go next, within the region and the constraints."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from runner.methods.trust_region.model import Fit, Polynomial
from runner.methods.trust_region.region import Region
from tasks.arrays import Array

RADIUS = 1.2  # the longest step, as a root mean square of offsets
_PENALTY = 200.0  # for breaking a limit by its own variation, in variations of the loss
_NEIGHBOURS = 200  # roundings of the best point that are tried


@dataclass(frozen=True)
class Outlook:
    """The models, with each limit drawn in by a margin."""

    region: Region
    fits: list[Fit]
    margins: Array
    radius: float = RADIUS

    def _scale(self, figure: int) -> float:
        fit = self.fits[figure]
        return max(fit.polynomial.variation, fit.slope_error, 1e-9 * abs(fit.polynomial.level) * bool(figure), 1e-150)

    @property
    def limits(self) -> list[Polynomial]:
        pairs = zip(self.fits[1:], self.margins, strict=True)
        return [replace(fit.polynomial, level=fit.polynomial.level + margin) for fit, margin in pairs]

    @property
    def prices(self) -> Array:
        """Of a unit of each limit, in units of the loss: about its Lagrange multiplier, where it binds."""
        return np.array([self._scale(0) / self._scale(figure) for figure in range(1, len(self.fits))])

    def merit(self, figures: Array) -> Array:
        """Of figures[..., 1 + limits]: the loss, with a penalty for each limit that is broken."""
        return figures[..., 0] + _PENALTY * np.maximum(figures[..., 1:] + self.margins, 0) @ self.prices

    def predicted(self, points: Array) -> Array:
        offsets = self.region.offsets(points)
        return np.stack([fit.polynomial(offsets) for fit in self.fits], axis=-1)

    def weights(self, point: Array) -> Array:
        """Of the figures in the Lagrangian there. A limit counts if it is near enough to bind within the region."""
        offset = self.region.offsets(point)
        binds = np.array([limit(offset) > -limit.variation / 2 for limit in self.limits], bool)
        return np.append(1.0, self.prices * binds / max(binds.sum(), 1))

    def _damping(self) -> float:
        """A curvature that is added, as large as the slope's error, so that noise alone makes a short step."""
        return float(np.linalg.norm(self.weights(self.region.centre) * [fit.slope_error for fit in self.fits]))

    def _solved(self, held: Array, start: Array) -> Array:
        """The unknowns are the offset, and the most by which a limit is broken. `held` stay as they are in `start`."""
        region, space, size = self.region, self.region.space, len(start)
        loss, scale, damping = self.fits[0].polynomial, self._scale(0), self._damping()
        limits = [(limit, self._scale(figure)) for figure, limit in enumerate(self.limits, 1)]
        rows, least, most = space.linearised(region.centre)
        rows = np.vstack([rows, np.eye(size)]) @ region.axes
        least = np.append(least, np.where(held, start, region.bounds[0]) - region.centre)
        most = np.append(most, np.where(held, start, region.bounds[1]) - region.centre)
        first = region.offsets(start)
        lengths, reach = np.linalg.norm(rows, axis=1), max(self.radius**2 * size, 1.01 * float(first @ first))
        sides = np.column_stack([np.vstack([rows, -rows]), np.zeros(2 * len(rows)), np.append(-least, most)])
        sides /= np.tile(lengths, 2)[:, None]
        equal = np.tile(least == most, 2)
        equalities, sides = sides[equal][: equal.sum() // 2], sides[~equal & (sides[:, -1] ** 2 < reach)]
        if len(equalities):  # the solver fails on equalities that repeat each other
            _, triangle, order = scipy.linalg.qr(equalities[:, :size].T, pivoting=True)
            equalities = equalities[order[: (np.abs(triangle.diagonal()) > 1e-9).sum()]]

        def cost(x: Array) -> tuple[float, Array]:
            step = x[:-1]
            value = (loss(step) - loss.level + damping * step @ step / 2) / scale + _PENALTY * x[-1]
            return float(value), np.append((loss.gradient(step) + damping * step) / scale, _PENALTY)

        def room(x: Array) -> Array:
            curved = [1 - x[:-1] @ x[:-1] / reach, x[-1], *(x[-1] - limit(x[:-1]) / unit for limit, unit in limits)]
            return np.append(curved, sides @ np.append(x, 1))

        def room_slopes(x: Array) -> Array:
            curved = [-2 * x[:-1] / reach, np.zeros(size), *(-limit.gradient(x[:-1]) / unit for limit, unit in limits)]
            return np.vstack([np.column_stack([curved, np.arange(len(curved)) > 0]), sides[:, :-1]])

        constraints = [
            {"type": "ineq", "fun": room, "jac": room_slopes},
            {"type": "eq", "fun": lambda x: equalities @ np.append(x, 1), "jac": lambda x: equalities[:, :-1]},
        ]
        begin = np.append(first, max([0.0, *(float(limit(first)) / unit for limit, unit in limits)]))
        options = {"maxiter": 60, "ftol": 1e-8}
        found = scipy.optimize.minimize(cost, begin, jac=True, method="SLSQP", constraints=constraints, options=options)
        step = found.x[:-1] if np.isfinite(found.x).all() else first
        return np.where(held, start, region.points(step * np.sqrt(reach / max(float(step @ step), reach))))

    def ranked(self, generator: "np.random.Generator") -> Array:
        """Points that may be simulated, the most promising first. With no whole numbers that is one, or the centre."""
        region, space = self.region, self.region.space
        best = self._solved(np.zeros(len(region.centre), bool), region.centre)
        points = np.array([best, region.centre])
        if space.integer.any():
            count = _NEIGHBOURS // (4 if len(space.linearised(best)[0]) else 1)  # mending a constraint is slow
            jolts = generator.uniform(-1, 1, (count, len(best))) * generator.uniform(0.2, 1.2, (count, 1))
            points = np.vstack([points, best + jolts * space.grain(best)])
        points = self._ordered(np.unique(space.snap(points), axis=0))
        if space.integer.any() and not space.integer.all():
            points = self._ordered(space.snap(np.array([self._solved(space.integer, each) for each in points[:4]])))
        return points

    def _ordered(self, points: Array) -> Array:
        damped = self._damping() * (self.region.offsets(points) ** 2).sum(axis=1) / 2
        return points[np.argsort(self.merit(self.predicted(points)) + damped, kind="stable")]
