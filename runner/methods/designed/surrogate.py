"""What kriging believes of a simulation within a region: its loss, its limits, and where it cannot be run."""

import math
from dataclasses import replace

import numpy as np
import scipy

from runner.methods.designed.local_model import LocalModel, Warp
from runner.methods.designed.observations import Sites
from runner.methods.designed.region import Region
from tasks.arrays import Array
from tasks.regression.gaussian_process import KernelName

_CLIFF = 30.0  # a loss so many of its warp's scales above the good ones is a wall, as an infeasible point is
_BENDS = (0, 1, -1)
_ODDS = 2.0  # the log-likelihood by which a bent model must beat a straight one
_POOLED = 16  # the sites nearest to a limit, whose variances tell its output's deviation
_CLEAR = 1.0  # a change, in errors of a site, that noise does not hide
_CLEAR_LIMIT = 2.5  # times as much for a limit: a region that noise fills would creep to where it was lucky
_STEP = 1e-5  # of a finite difference, in radii
_DESCENT_STEPS = 25


class Surrogate:
    """A margin is how far within each limit a mean must lie, in deviations of a batch's mean."""

    def __init__(self, name: KernelName, sites: Sites, region: Region, last: "Surrogate | None") -> None:
        self._name, self._region, self._round = name, region, int(sites.rounds[-1])
        self._hyperparameters: dict[tuple[int, int], Array] = dict(last._hyperparameters) if last else {}
        self._bends: dict[int, int] = dict(last._bends) if last else {}
        near = sites.near(region)
        is_wall, ran = ~near.allowed, near[near.allowed]
        if sites.means.shape[1] == 1:  # under limits, the sites that lose most may be the only ones within them
            is_wall |= Warp.of(ran.means[:, 0], ran.variances[:, 0], -np.inf).heights(near.means[:, 0]) > _CLIFF
        self.sites = near[~is_wall]
        self.loss = self._fitted(self.sites, 0, -np.inf)
        self._limits = [self._fitted(self.sites, column, 0.0) for column in range(1, sites.means.shape[1])]
        self._deviations = np.array([self._deviation(column, model) for column, model in enumerate(self._limits, 1)])
        labels = np.where(is_wall, 1.0, -1.0)[:, None]
        labelled = replace(near, means=labels, variances=0 * labels, show_noise=True)
        self._walls = [self._fitted(labelled, -1, 1.0)] if is_wall.any() else []

    def _fitted(self, sites: Sites, column: int, least_pivot: float) -> LocalModel:
        """Under the likelier bend. The last round's meets one challenger, and at first all are tried."""
        warp, models = Warp.of(sites.means[:, column], sites.variances[:, column], least_pivot), {}
        others = [bend for bend in _BENDS if bend != self._bends.get(column)]
        for bend in [self._bends[column], others[self._round % len(others)]] if column in self._bends else others:
            start = self._hyperparameters.get((column, bend))
            models[bend] = LocalModel(self._name, replace(self._region, bend=bend), sites, column, warp, start)
            self._hyperparameters[column, bend] = models[bend].hyperparameters
        self._bends[column] = max(models, key=lambda bend: models[bend].posterior.log_likelihood - _ODDS * abs(bend))
        return models[self._bends[column]]

    def _deviation(self, column: int, model: LocalModel) -> float:
        """Of a batch's mean, where it is near its limit."""
        if not self.sites.show_noise:
            return math.sqrt(model.whole_noise) * model.unit
        distances = np.abs(model.mean(self.sites.points) - model.scaled(np.zeros(1)))
        return math.sqrt(self.sites.variances[distances.argsort(kind="stable")[:_POOLED], column].mean())

    def _bars(self, margin: float) -> list[tuple[LocalModel, Array]]:
        """Each model that must stay below a level, and that level."""
        levels = [*(-margin * self._deviations), *[0.0] * len(self._walls)]
        models = [*self._limits, *self._walls]
        return [(model, model.scaled(np.array(level))) for model, level in zip(models, levels, strict=True)]

    def _figures(self, points: Array, margin: float) -> Array:
        """[1 + bars, points]: the loss, and the excess over each level."""
        return np.array([self.loss.mean(points), *(model.mean(points) - level for model, level in self._bars(margin))])

    def believed(self, points: Array) -> Array:
        return self.loss.unscaled(self.loss.mean(points))

    def is_clear(self, point: Array) -> Array:
        """For each coordinate: whether one radius from the point, every output has changed by more than its noise."""
        region, steps = self._region, np.diag(self._region.radii)
        ends = np.clip(np.vstack([point + steps, point - steps]), region.space.lower, region.space.upper)
        # Common noise hides nothing from a comparison of losses, but it does hide where a limit lies.
        noises = [
            (self.loss, self.loss.noise),
            *((model, _CLEAR_LIMIT**2 * model.whole_noise) for model in self._limits),
        ]
        changes = [np.abs(model.mean(ends) - model.mean(point[None])) / math.sqrt(noise) for model, noise in noises]
        return np.reshape(changes, (len(changes), 2, -1)).max(axis=1).min(axis=0) >= _CLEAR

    def ranked(self, points: Array, margin: float) -> Array:
        """Those within the limits by their loss, and then the others by their excess."""
        figures = self._figures(points, margin)
        return points[np.lexsort((figures[0], figures[1:].max(axis=0, initial=_STEP)))]

    def best(self, region: Region, start: Array, margin: float) -> Array:
        """The point of the region that the models like most, by descent."""
        size, known = len(start), {}

        def at(inputs: Array) -> tuple[Array, Array]:
            if (key := inputs.tobytes()) not in known:
                points = region.centre + region.radii * (inputs + _STEP * np.eye(size + 1, size, -1))
                figures = self._figures(points, margin)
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
        kernel, inputs, chances = self.loss.posterior.kernel, self.loss.region.inputs(points), np.ones(len(points))
        for model, level in self._bars(margin):
            mean, variance, _ = model.posterior.predict(model.region.inputs(points))
            chances *= scipy.special.ndtr((level - mean) / np.sqrt(variance + model.noise))
        mean, variance, roots = self.loss.posterior.predict(inputs)
        with_best, chosen = kernel(inputs[:, :1], inputs)[0] - roots[:, 0] @ roots, [0]
        is_beyond = self._figures(points[:1], margin)[1:].max(initial=0.0) > _STEP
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
