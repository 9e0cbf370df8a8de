"""What kriging believes of a simulation within a region: its loss, its limits, and where it cannot be run."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from runner.methods.designed.local_model import LocalModel, Warp
from runner.methods.designed.region import Region
from tasks.arrays import Array
from tasks.regression.gaussian_process import KernelName

_NEAR = 1.5  # radii, as a root mean square over the coordinates: sites within that are modelled
_FEWEST, _MOST = (12, 6), (120, 6)  # sites in a model: so many, and so many more for each coordinate
_CLIFF = 30.0  # a loss so many of its warp's scales above the good ones is a wall, as an infeasible point is
_BENDS = (0, 1, -1)
_ODDS = 2.0  # the log-likelihood by which a bent model must beat a straight one
_POOLED = 24  # the nearest sites, whose variances tell an output's deviation
_STEP = 1e-5  # of a finite difference, in radii
_DESCENT_STEPS = 25


@dataclass(frozen=True)
class Sites:
    """All that were simulated."""

    points: Array  # [sites, coordinates]
    means: Array  # [sites, 1 + limits], infinite at an infeasible point
    variances: Array  # of those means; 0 where a batch cannot show them
    rounds: Array

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def __getitem__(self, rows: Array) -> "Sites":
        return Sites(*(column[rows] for column in vars(self).values()))

    @property
    def allowed(self) -> Array:
        return np.isfinite(self.means.sum(axis=1))

    def near(self, region: Region) -> "Sites":
        """The nearest first, and of equals the latest. One at least is allowed."""
        distances, size = np.sqrt((region.local(self.points) ** 2).mean(axis=0)), self.points.shape[1]
        order = np.lexsort((-self.rounds, distances))
        count = np.clip(np.count_nonzero(distances <= _NEAR), *(base + each * size for base, each in (_FEWEST, _MOST)))
        return self[order[: max(count, self.allowed[order].argmax() + 1)]]


class Surrogate:
    """A margin is how far within each limit a mean must lie, in deviations of a batch's mean."""

    def __init__(self, name: KernelName, sites: Sites, region: Region, last: "Surrogate | None") -> None:
        near = sites.near(region)
        self._hyperparameters: dict[tuple[int, int], Array] = dict(last._hyperparameters) if last else {}

        def fitted(bend: int, column: int, seen: Sites, least_pivot: float) -> LocalModel:
            values, variances = seen.means[:, column], seen.variances[:, column]
            inputs, warp = replace(region, bend=bend).inputs(seen.points), Warp.of(values, variances, least_pivot)
            start = self._hyperparameters.get((bend, column))
            model = LocalModel(name, inputs, values, variances, seen.rounds, warp, start)
            self._hyperparameters[bend, column] = model.hyperparameters
            return model

        self.sites = ran = near[near.allowed]
        is_wall = ~near.allowed
        if ran.means.shape[1] == 1:  # under limits, the sites that lose most may be the only ones within them
            is_wall |= Warp.of(ran.means[:, 0], ran.variances[:, 0], -np.inf).heights(near.means[:, 0]) > _CLIFF
            self.sites = ran = near[~is_wall]
        # The last bend meets one challenger a round, and at first both.
        others = [bend for bend in _BENDS if bend != region.bend]
        bends = [region.bend, others[sites.rounds[-1] % len(others)]] if last else _BENDS
        models = {bend: fitted(bend, 0, ran, -np.inf) for bend in bends}
        bend = max(bends, key=lambda bend: models[bend].posterior.log_likelihood - _ODDS * abs(bend))
        self.region, self.loss = replace(region, bend=bend), models[bend]
        self._limits = [fitted(bend, column, ran, 0.0) for column in range(1, ran.means.shape[1])]
        measured = np.sqrt(ran.variances[:_POOLED].mean(axis=0))
        modelled = np.array([math.sqrt(each.whole_noise) * each.unit for each in (self.loss, *self._limits)])
        self._deviations = (measured if sites.variances.any() else modelled)[1:]
        # A model takes what it cannot fit for noise, and a batch's variance holds what is common too.
        self.noise = min(math.sqrt(self.loss.noise) * self.loss.unit, measured[0] if sites.variances.any() else np.inf)
        labels = np.where(is_wall, 1.0, -1.0)[:, None]
        self._walls = (
            [fitted(bend, -1, replace(near, means=labels, variances=0 * labels), 1.0)] if is_wall.any() else []
        )

    def _bars(self, margin: float) -> list[tuple[LocalModel, Array]]:
        """Each model that must stay below a level, and that level."""
        levels = [*(-margin * self._deviations), *[0.0] * len(self._walls)]
        models = [*self._limits, *self._walls]
        return [(model, model.scaled(np.array(level))) for model, level in zip(models, levels, strict=True)]

    def _figures(self, inputs: Array, margin: float) -> Array:
        """[1 + bars, points]: the loss, and the excess over each level."""
        return np.array([self.loss.mean(inputs), *(model.mean(inputs) - level for model, level in self._bars(margin))])

    def believed(self, points: Array) -> Array:
        return self.loss.unscaled(self.loss.mean(self.region.inputs(points)))

    def ranked(self, points: Array, margin: float) -> Array:
        """Those within the limits by their loss, and then the others by their excess."""
        figures = self._figures(self.region.inputs(points), margin)
        return points[np.lexsort((figures[0], figures[1:].max(axis=0, initial=_STEP)))]

    def best(self, region: Region, start: Array, margin: float) -> Array:
        """The point of the region that the models like most, by descent."""
        size, known = len(start), {}

        def at(inputs: Array) -> tuple[Array, Array]:
            if (key := inputs.tobytes()) not in known:
                points = region.centre + region.radii * (inputs + _STEP * np.eye(size + 1, size, -1))
                figures = self._figures(self.region.inputs(points), margin)
                known[key] = figures[:, 0], (figures[:, 1:] - figures[:, :1]) / _STEP
            return known[key]

        bars = {"type": "ineq", "fun": lambda x: -at(x)[0][1:], "jac": lambda x: -at(x)[1][1:]}
        sides = region.local(np.array(region.sides))
        found = scipy.optimize.minimize(
            lambda x: (at(x)[0][0], at(x)[1][0].copy()),
            np.clip(region.local(start[None])[:, 0], *sides.T),
            jac=True,
            method="SLSQP",
            bounds=sides,
            constraints=[*region.constraints(), *[bars] * bool(self._limits or self._walls)],
            options={"maxiter": _DESCENT_STEPS},
        ).x
        return self.ranked(region.around(region.centre + region.radii * np.nan_to_num(found), start), margin)[0]

    def choose(self, best: Array, candidates: Array, count: int, margin: float) -> Array:
        """The best, and others by expected improvement on its own uncertain value, so that noise does not stall it.

        Each is chosen as if those before it had been simulated, which spreads them out.
        """
        points = np.vstack([best, candidates[(candidates != best).any(axis=1)]])
        kernel, inputs, chances = self.loss.posterior.kernel, self.region.inputs(points), np.ones(len(points))
        for model, level in self._bars(margin):
            mean, variance, _ = model.posterior.predict(inputs)
            chances *= scipy.special.ndtr((level - mean) / np.sqrt(variance + model.noise))
        mean, variance, roots = self.loss.posterior.predict(inputs)
        with_best, chosen = kernel(inputs[:, :1], inputs)[0] - roots[:, 0] @ roots, [0]
        is_beyond = self._figures(inputs[:, :1], margin)[1:].max(initial=0.0) > _STEP
        while len(chosen) < min(count, len(points)):
            pick = chosen[-1]
            row = kernel(inputs[:, pick, None], inputs)[0] - roots[:, pick] @ roots
            row /= math.sqrt(variance[pick] + self.loss.noise)
            roots, variance = np.vstack([roots, row]), np.maximum(variance - row**2, 0)
            with_best = with_best - row[0] * row
            deviation = np.sqrt(np.maximum(variance + variance[0] - 2 * with_best, 1e-18))
            ratio = np.clip((mean[0] - mean) / deviation * (not is_beyond), -30, 30)
            gain = deviation * (ratio * scipy.special.ndtr(ratio) + np.exp(-0.5 * ratio**2) / math.sqrt(2 * math.pi))
            gain *= chances
            gain[chosen] = -np.inf
            chosen.append(int(gain.argmax()))
        return points[chosen]
