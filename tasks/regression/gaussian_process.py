"""Stochastic kriging: a Gaussian process seen through noise that differs from site to site.

Ankenman, Nelson and Staum, "Stochastic kriging for simulation metamodeling".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from tasks import kernels
from tasks.arrays import LANES, Array
from tasks.regression.surface import framed

KernelName = Literal["gaussian", "matern-5/2"]


@dataclass(frozen=True, eq=False)
class Expansion:
    """A line plus a weighted sum of kernels: a posterior mean, or a support vector machine."""

    frame: Array  # its factors hold the length scales
    sites: Array  # [sites, features], framed
    weights: Array
    linear: Array  # [features + 1]
    matern: Array

    def __call__(self, features: Array) -> Array:
        inputs = framed(features, self.frame, np.float32, LANES)
        out = self.linear[:-1].astype(np.float32) @ inputs + np.float32(self.linear[-1])
        sites = self.sites.astype(np.float32, order="C")
        kernels.surfaces.expansion(inputs, sites, self.weights.astype(np.float32), bool(self.matern), out)
        return out[: features.shape[1]]


@dataclass(frozen=True, eq=False)
class Kernel:
    name: KernelName
    variance: float
    lengths: Array  # one to a feature

    @classmethod
    def from_hyperparameters(cls, name: KernelName, hyperparameters: Array) -> "Kernel":
        """They are kept as logarithms: of the variance, and then of each length."""
        return cls(name, math.exp(hyperparameters[0]), np.exp(hyperparameters[1:]))

    def __call__(self, first: Array, second: Array) -> Array:
        """[first, second], of inputs [features, points]."""
        return self.with_slope(first, second)[0]

    def variances(self, points: Array) -> Array | float:
        return self.variance

    def with_slope(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The covariances, and −2 × their derivative in the squared distance."""
        a, b = first / self.lengths[:, None], second / self.lengths[:, None]
        squares = np.maximum((a * a).sum(axis=0)[:, None] + (b * b).sum(axis=0) - 2 * a.T @ b, 0)
        covariances, slopes = np.empty((2, *squares.shape))
        kernels.surfaces.covariances(
            squares.ravel(), self.variance, self.name != "gaussian", covariances.ravel(), slopes.ravel()
        )
        return covariances, slopes

    def expansion(self, frame: Array, inputs: Array, weights: Array, linear: Array) -> Expansion:
        """Σ weight × kernel + linear·(x, 1), as a function of the features that `frame` turns into inputs."""
        scaled = np.vstack([frame[:3], frame[3] / self.lengths])
        line = linear * np.append(self.lengths, 1)
        return Expansion(
            scaled, inputs.T / self.lengths, weights * self.variance, line, np.array(self.name != "gaussian")
        )


class Posterior:
    """Of a process with mean 0, given responses[sites] with noise of this covariance (or these variances)."""

    def __init__(self, kernel: Kernel, inputs: Array, responses: Array, noise: Array) -> None:
        self.kernel, self.inputs = kernel, inputs
        self.prior, self.slopes = kernel.with_slope(inputs, inputs)
        total = self.prior + (np.diag(noise) if noise.ndim == 1 else noise)
        self.factor = scipy.linalg.cholesky(total, lower=True, check_finite=False, overwrite_a=True)
        self.weights = scipy.linalg.cho_solve((self.factor, True), responses, check_finite=False)
        self.log_likelihood = float(
            -0.5 * responses @ self.weights
            - np.log(self.factor.diagonal()).sum()
            - len(responses) / 2 * math.log(2 * math.pi)
        )

    def predict(self, points: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance, and the roots R[sites, points] of what the data explain: cov = prior − RᵀR."""
        cross = self.kernel(points, self.inputs).T
        roots = scipy.linalg.solve_triangular(self.factor, cross, lower=True, check_finite=False)
        return (
            self.weights @ cross,
            np.maximum(self.kernel.variances(points) - np.einsum("ij,ij->j", roots, roots), 0),
            roots,
        )

    def likelihood_slopes(self, noises: Sequence[Array]) -> Array:
        """In the logarithms of the variance, of each length, and of the size of each of these noises."""
        inverse = scipy.linalg.lapack.dpotri(self.factor, lower=True)[0]
        inverse = inverse + inverse.T - np.diag(inverse.diagonal())
        residual = np.outer(self.weights, self.weights) - inverse
        weighted, scaled = residual * self.slopes, self.inputs / self.kernel.lengths[:, None]
        lengths = (scaled**2) @ weighted.sum(axis=1) - np.einsum("ij,ij->i", scaled @ weighted, scaled)
        return np.array(
            [np.vdot(residual, self.prior) / 2, *lengths, *(np.vdot(residual, noise) / 2 for noise in noises)]
        )


def most_likely(
    name: KernelName,
    inputs: Array,
    responses: Array,
    noise: Array,
    start: Array | None,
    unknown_noises: Sequence[Array] = (),
    steps: int = 30,
    ceilings: Sequence[float] = (),
) -> Array:
    """Logarithms of the variance, the lengths and each unknown noise's size, for standardised data.

    The first unknown noises may have `ceilings`, where more is known of them.
    """
    features = len(inputs)
    bounds = np.log([(1e-6, 1e3), *[(0.1, 100)] * features, *[(1e-7, 10)] * len(unknown_noises)])
    for row, ceiling in enumerate(ceilings, 1 + features):
        bounds[row, 1] = min(bounds[row, 1], math.log(ceiling))
    if start is None:
        start = np.log([1, *[1 + math.sqrt(features)] * features, *[0.01] * len(unknown_noises)])

    def loss(hyperparameters: Array) -> tuple[float, Array]:
        noises = [
            math.exp(size) * part for size, part in zip(hyperparameters[1 + features :], unknown_noises, strict=True)
        ]
        total = sum(noises, np.diag(noise)) if noises else noise
        posterior = Posterior(
            Kernel.from_hyperparameters(name, hyperparameters[: 1 + features]), inputs, responses, total
        )
        return -posterior.log_likelihood / len(responses), -posterior.likelihood_slopes(noises) / len(responses)

    options = {"maxiter": steps, "maxfun": 2 * steps, "gtol": 0.2 / len(responses), "ftol": 1e-6}
    return scipy.optimize.minimize(
        loss, np.clip(start, *bounds.T), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
