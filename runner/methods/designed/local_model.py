"""A kriging model of one output of a simulation, in coordinates in which the region of interest is −1 to 1."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.regression.gaussian_process import Kernel, KernelName, Posterior, most_likely

_JITTER = 1e-8  # a variance that keeps the covariances positive definite
_STEPS, _WARM_STEPS = 30, 8  # of the likelihood's search: at first, and from the last round's result
_GOOD = 0.4  # the share of the responses that a warp leaves as they are
_SOFTNESS = 3.0  # a warp's scale, in ranges of those responses or in errors of one


@dataclass(frozen=True)
class Warp:
    """Linear up to a pivot and logarithmic above it, so that a few terrible sites do not hide the good ones' order."""

    pivot: float
    scale: float

    @classmethod
    def of(cls, values: Array, variances: Array, least_pivot: float) -> "Warp":
        pivot = max(float(np.quantile(values, _GOOD, method="lower")), least_pivot)
        scale = max(pivot - values.min(), np.sqrt(variances[values <= pivot].mean()))
        return cls(pivot, _SOFTNESS * (scale or np.ptp(values) or 1.0))

    def heights(self, values: Array) -> Array:
        return np.maximum(values - self.pivot, 0) / self.scale

    def __call__(self, values: Array) -> Array:
        return np.minimum(values - self.pivot, 0) / self.scale + np.log1p(self.heights(values))

    def undone(self, warped: Array) -> Array:
        return self.pivot + self.scale * (np.minimum(warped, 0) + np.expm1(np.maximum(warped, 0)))


def _trends(first: Array, second: Array) -> list[Array]:
    """The covariances of a random plane, of random squares of the coordinates, and of a random quadratic form."""
    products = first.T @ second / len(first)
    return [1 + products, (first**2).T @ second**2 / len(first), products**2]


@dataclass(frozen=True, eq=False)
class _TrendedKernel(Kernel):
    """With a random quadratic added, as most functions are near their best: far sites then inform it."""

    trends: Array

    def with_slope(self, first: Array, second: Array) -> tuple[Array, Array]:
        covariances, slopes = super().with_slope(first, second)
        return sum(map(np.multiply, self.trends, _trends(first, second)), covariances), slopes

    def variances(self, points: Array) -> Array | float:
        squares = (points**2).mean(axis=0)
        return self.variance + self.trends @ np.array([1 + squares, (points**4).mean(axis=0), squares**2])


class LocalModel:
    """Its figures are warped and standardised. Points are [coordinates, points].

    The sites of a round share their random numbers, which may lift and tilt them together. So there are four noises,
    each of a size that the likelihood finds: those two, one alike at all sites, and one that follows their variances.
    """

    def __init__(
        self,
        name: KernelName,
        sites: Array,
        values: Array,
        variances: Array,
        rounds: Array,
        warp: Warp,
        hyperparameters: Array | None,
    ) -> None:
        warped = warp(values)
        self._warp, self._centre, self._size = warp, warped.mean(), warped.std() or 1.0
        responses, floor = self.scaled(values), np.full(len(values), _JITTER)
        own = variances / (1 + warp.heights(values)) ** 2
        own, together = own / (own.mean() or 1.0), (rounds[:, None] == rounds).astype(float)
        noises = [np.eye(len(values)), np.diag(own), together, together * (sites.T @ sites) / len(sites)]
        steps = _STEPS if hyperparameters is None else _WARM_STEPS
        self.hyperparameters = most_likely(
            name, sites, responses, floor, hyperparameters, [*noises, *_trends(sites, sites)], steps
        )
        (variance,), lengths, sizes, trends = np.split(np.exp(self.hyperparameters), np.cumsum([1, len(sites), 4]))
        total = sum(map(np.multiply, sizes, noises), np.diag(floor))
        self.posterior = Posterior(_TrendedKernel(name, variance, lengths, trends), sites, responses, total)
        self.noise = float(sizes[0] + sizes[1] * np.median(own) + _JITTER)  # the variance that is a site's alone
        self.whole_noise = self.noise + float(sizes[2])

    @property
    def unit(self) -> float:
        """Of its figures, in the output's own, at a good site."""
        return float(self._size * self._warp.scale)

    def scaled(self, values: Array) -> Array:
        return (self._warp(values) - self._centre) / self._size

    def unscaled(self, figures: Array) -> Array:
        return self._warp.undone(self._centre + self._size * figures)

    def mean(self, points: Array) -> Array:
        return self.posterior.kernel(points, self.posterior.inputs) @ self.posterior.weights
