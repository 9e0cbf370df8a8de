"""Local polynomials of the loss and of each limit, fitted to every round that lies near enough."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from runner.methods.trust_region.region import Region
from runner.methods.trust_region.rounds import Round
from tasks.arrays import Array

# The offset at which a point's weight is halved: where there is only noise, and where there is only misfit.
_REACH, _LEAST_REACH = 1.4, 0.8
_STEEPNESS = 10  # the power of the offset by which the weight falls beyond it
_FAINTEST = 1e-3  # of a point's full weight, below which it is left out
_MOST_POINTS = 2000
_MOST_CROSSED = 24  # variables. With more, products of two would be too many to fit
_UPDATES = 6  # of the priors' sizes
# What each family's coefficients are first taken to be worth, as the noise's variance over their own; and for how
# many coefficients the last such guess counts in the next.
_PENALTIES, _INERTIA = (0.3, 0.3, 0.9, 3.0, 3.0, 30.0), 0.3
_MEMORY = 0.75  # by which each earlier round counts less in the misfit


class Basis:
    """Powers of the offsets, in families. Each family's coefficients share a prior, whose size the data choose."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.first, self.second = np.triu_indices(size if size <= _MOST_CROSSED else 0, 1)
        # The first of each pair is what all variables have alike, which a few points can already tell.
        self.counts = [1, size, 1, size, len(self.first), size]
        self.families = np.repeat(np.arange(len(self.counts)), self.counts)

    def __call__(self, offsets: Array) -> Array:
        squares, root = offsets**2, np.sqrt(self.size)
        products = offsets[:, self.first] * offsets[:, self.second]
        alike = [each.sum(axis=1, keepdims=True) / root for each in (offsets, squares)]
        return np.hstack([alike[0], offsets, alike[1], squares, products, squares * offsets])

    def polynomial(self, level: float, coefficients: Array) -> "Polynomial":
        slope_alike, slopes, square_alike, squares, products, cubes = np.split(
            coefficients, np.cumsum(self.counts)[:-1]
        )
        curvature = np.diag(2 * (squares + square_alike / np.sqrt(self.size)))
        curvature[self.first, self.second] = curvature[self.second, self.first] = products
        return Polynomial(level, slopes + slope_alike / np.sqrt(self.size), curvature, cubes)


@dataclass(frozen=True)
class Polynomial:
    level: float
    slope: Array
    curvature: Array
    cubes: Array

    def __call__(self, offsets: Array) -> Array:
        return self.level + ((self.slope + offsets @ self.curvature / 2 + self.cubes * offsets**2) * offsets).sum(
            axis=-1
        )

    def gradient(self, offset: Array) -> Array:
        return self.slope + self.curvature @ offset + 3 * self.cubes * offset**2

    @functools.cached_property
    def variation(self) -> float:
        """About how much it varies over the region."""
        return float(np.sqrt(self.slope @ self.slope + (self.curvature**2).sum() / 2))


@dataclass(frozen=True)
class Fit:
    polynomial: Polynomial
    slope_error: float  # of one entry
    misfit: float  # the recent points' mean squared residual
    noise: float  # what that would be if the polynomial were right
    scatter: float  # the noise's variance in one loss of the last round, judged by every round that is near
    deviation: float  # of one replication
    variance: float  # the residuals' variance in one loss of the last round, judged likewise


def fits(rounds: list[Round], region: Region, ratio: float) -> list[Fit]:
    """One for each figure. Each round has a level of its own, since its points share their random numbers.

    `ratio` is the last fit's misfit over its noise.
    """
    numbers = np.repeat(np.arange(len(rounds)), [len(each.points) for each in rounds])
    offsets = region.offsets(np.vstack([each.points for each in rounds]))
    reach = max(_REACH / max(ratio, 1) ** 0.25, _LEAST_REACH)
    distances = np.minimum(np.sqrt((offsets**2).mean(axis=1)), 1e3)
    nearness = np.minimum((reach**_STEEPNESS + 1) / (reach**_STEEPNESS + distances**_STEEPNESS), 1)
    paths = np.array([each.paths for each in rounds])[numbers]
    kept = np.argsort(-np.where(numbers == numbers[-1], np.inf, nearness * paths), kind="stable")[:_MOST_POINTS]
    kept = kept[(nearness[kept] > _FAINTEST) | (numbers[kept] == numbers[-1])]
    numbers, nearness, paths = numbers[kept], nearness[kept], paths[kept]
    losses, noise = (np.vstack([getattr(each, name) for each in rounds])[kept] for name in ("losses", "noise"))
    basis, weights = Basis(len(region.centre)), nearness * paths / rounds[-1].paths
    features = basis(offsets[kept])
    members = scipy.sparse.csr_array((weights, (numbers, np.arange(len(numbers)))))
    totals = np.maximum(members.sum(axis=1), 1e-300)[:, None]

    def centred(values: Array) -> Array:
        return (values - (members @ values / totals)[numbers]) * np.sqrt(weights)[:, None]

    design, signals, noises = centred(features), centred(losses), centred(noise)
    levels = np.bincount(numbers, nearness**2) / np.maximum(np.bincount(numbers, nearness), 1e-300)
    count = nearness.sum() - levels.sum()  # of points, less what the rounds' levels take
    gram, recent = design.T @ design, nearness * _MEMORY ** (numbers[-1] - numbers)
    found = []
    for figure in range(losses.shape[1]):
        inverse, variance = _posterior(design, gram, signals[:, figure], basis.families, count)
        both = np.column_stack([signals[:, figure], noises[:, figure]])
        coefficients = inverse @ (design.T @ both)
        misfit, expected = recent @ (both - design @ coefficients) ** 2 / recent.sum()
        level = np.average(losses[:, figure] - features @ coefficients[:, 0], weights=weights)
        found.append(
            Fit(
                basis.polynomial(level, coefficients[:, 0]),
                float(np.sqrt(variance * inverse.diagonal()[1 : 1 + basis.size].mean())),
                misfit,
                expected,
                float(noises[:, figure] @ noises[:, figure] / max(count, 1)),
                float(np.sqrt(np.average(noise[:, figure] ** 2 * paths, weights=weights))),
                variance,
            )
        )
    return found


def _posterior(design: Array, gram: Array, responses: Array, families: Array, count: float) -> tuple[Array, float]:
    """The coefficients' covariance over the noise's variance, and that variance.

    The priors' sizes are those that make the data likeliest: MacKay, "Bayesian Interpolation".
    """
    moments, total = design.T @ responses, responses @ responses
    penalties = np.array(_PENALTIES)
    for _ in range(_UPDATES):
        inverse = np.linalg.inv(gram + np.diag(penalties[families]))
        coefficients = inverse @ moments
        used = np.bincount(families, 1 - penalties[families] * inverse.diagonal(), len(penalties)).clip(0)
        residuals = responses - design @ coefficients
        variance = max(residuals @ residuals / max(count - used.sum(), 0.1 * count, 0.5), 1e-18 * total, 1e-300)
        sizes = np.bincount(families, coefficients**2, len(penalties)) / variance
        penalties = np.clip((used + _INERTIA) / (sizes + _INERTIA / penalties), 1e-7, 1e7)
    return inverse, variance
