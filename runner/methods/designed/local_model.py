"""A kriging model of one output of a simulation, within a region."""

from dataclasses import dataclass

import numpy as np

from runner.methods.designed.observations import Sites
from runner.methods.designed.region import Region
from tasks.arrays import Array
from tasks.regression.gaussian_process import Kernel, KernelName, Posterior, most_likely

_JITTER = 1e-8  # a variance that keeps the covariances positive definite
_STEPS, _WARM_STEPS = 30, 8  # of the likelihood's search: at first, and from the last round's result
_EXCESS = 2.0  # the most that a noise's variance may be, over what the batches show
_SURE = 0.5  # the least that a limit's noise may be, on the same scale
_MISFIT = 1e-3  # and this much more, of the responses' variance, for roughness that no kernel can follow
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
    """Its figures are warped and standardised.

    The sites of a round share their random numbers, which may lift and tilt them together. So there are four noises,
    each of a size that the likelihood finds: those two, one alike at all sites, and one that follows their variances.
    None may be far above what the batches show, or a narrow valley would pass for noise.
    """

    def __init__(
        self,
        name: KernelName,
        region: Region,
        sites: Sites,
        column: int,
        warp: Warp,
        hyperparameters: Array | None,
    ) -> None:
        inputs, values = region.inputs(sites.points), sites.means[:, column]
        warped, floor = warp(values), np.full(len(values), _JITTER)
        self.region, self._warp, self._centre, self._size = region, warp, warped.mean(), warped.std() or 1.0
        own = sites.variances[:, column] / (self.unit * (1 + warp.heights(values))) ** 2
        measured, together = own.mean(), (sites.rounds[:, None] == sites.rounds).astype(float)
        if column > 0:
            # A limit's level counts, and not only its shape. Of a skewed output the batches that vary least are the
            # lowest, so weights would bias it; and a model that may interpolate would believe the lucky ones.
            floor += _SURE * own[values <= np.median(np.abs(values))].mean()
            own = np.full(len(own), measured)
        own /= measured or 1.0
        noises = [np.eye(len(values)), np.diag(own), together, together * (inputs.T @ inputs) / len(inputs)]
        self.hyperparameters = most_likely(
            name,
            inputs,
            self.scaled(values),
            floor,
            hyperparameters,
            [*noises, *_trends(inputs, inputs)],
            _STEPS if hyperparameters is None else _WARM_STEPS,
            [_EXCESS * measured + _MISFIT] * len(noises) if sites.show_noise else (),
        )
        (variance,), lengths, sizes, trends = np.split(
            np.exp(self.hyperparameters), np.cumsum([1, len(inputs), len(noises)])
        )
        kernel, total = (
            _TrendedKernel(name, variance, lengths, trends),
            sum(map(np.multiply, sizes, noises), np.diag(floor)),
        )
        self.posterior = Posterior(kernel, inputs, self.scaled(values), total)
        self.noise = float(sizes[0] + sizes[1] * np.median(own) + floor[0])  # the variance that is a site's alone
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
        return self.posterior.kernel(self.region.inputs(points), self.posterior.inputs) @ self.posterior.weights
