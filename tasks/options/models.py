"""Models of the prices, driven by standard normal draws alone.

A model's rows of the state are the log prices, less any escrowed dividends, and then its other factors.
"""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import scipy

from tasks import kernels
from tasks.arrays import Array
from tasks.sampling import bridged


class Model(Protocol):
    @property
    def spots(self) -> tuple[float, ...]: ...
    @property
    def rate(self) -> float: ...
    @property
    def yields(self) -> tuple[float, ...]: ...

    @property
    def factors(self) -> tuple[float, ...]:
        """Today's value of each row of the state beyond the log prices."""

    @property
    def draws(self) -> int:
        """Normal draws for each step."""

    def longest_step(self, maturity: float) -> float:
        """The longest step that the scheme takes accurately."""

    def covariance(self, maturity: float) -> Array:
        """[assets, assets]: of the log prices over a year, on average until maturity."""

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        """Rotate Sobol draws[steps, draws, paths] so that the first coordinates matter most."""

    def advance(self, start: Array, draws: Array, lengths: Array, states: Array) -> None:
        """Fill the model's rows of states[steps, rows, paths], from start[rows, paths]."""


@dataclass(frozen=True)
class Gbm:
    spots: tuple[float, ...]
    rate: float
    yields: tuple[float, ...]
    volatilities: tuple[float, ...]
    correlation: float | tuple[tuple[float, ...], ...] = 0.0
    factors: ClassVar[tuple[float, ...]] = ()

    @property
    def draws(self) -> int:
        return len(self.spots)

    @property
    def drifts(self) -> Array:
        return self.rate - np.array(self.yields) - np.square(self.volatilities) / 2

    @property
    def correlations(self) -> Array:
        if isinstance(self.correlation, tuple):
            return np.array(self.correlation)
        return self.correlation + (1 - self.correlation) * np.eye(self.draws)

    def longest_step(self, maturity: float) -> float:
        return math.inf

    def covariance(self, maturity: float) -> Array:
        return self.correlations * np.outer(self.volatilities, self.volatilities)

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        draws = bridged(draws, lengths)
        if self.correlation == 0 or self.draws == 1:
            return draws
        # Reflect the first coordinate onto the direction in which the assets move together.
        mirror = self._roots[1].astype(draws.dtype)
        return draws - mirror[:, None] * (mirror @ draws)[:, None]

    def correlate(self, draws: Array) -> Array:
        """Multiply by the symmetric root of the correlations, which a singular matrix has too."""
        if self.correlation == 0 or self.draws == 1:
            return draws
        if isinstance(self.correlation, tuple):
            return self._roots[0].astype(draws.dtype) @ draws
        own = math.sqrt(1 - self.correlation)
        common = math.sqrt(max(1 + (self.draws - 1) * self.correlation, 0))
        return own * draws + (common - own) * draws.mean(axis=1, keepdims=True)

    def advance(self, start: Array, draws: Array, lengths: Array, states: Array) -> None:
        drifts = np.outer(lengths, self.drifts).astype(draws.dtype)
        scales = np.outer(np.sqrt(lengths), self.volatilities).astype(draws.dtype)
        kernels.paths.diffuse(start, self.correlate(draws), drifts, scales, states)

    @functools.cached_property
    def _roots(self) -> tuple[Array, Array]:
        return _correlation_roots(self)


@functools.lru_cache(maxsize=4)
def _correlation_roots(model: Gbm) -> tuple[Array, Array]:
    """The symmetric root, and the Householder vector (of squared length 2) to the leading eigenvector."""
    values, vectors = np.linalg.eigh(model.correlations)
    values = np.where(values > 1e-12 * values[-1], values, 0)
    mirror = vectors[:, -1] * math.copysign(1, vectors[0, -1])
    mirror[0] += 1
    return (vectors * np.sqrt(values)) @ vectors.T, mirror * math.sqrt(2 / (mirror @ mirror))


@dataclass(frozen=True)
class Merton:
    """Given the number of jumps a step is normal, so it takes two draws: the move and the count."""

    spots: tuple[float, ...]
    rate: float
    yields: tuple[float, ...]
    volatility: float
    jump_rate: float = 0.0
    jump_mean: float = 0.0
    jump_volatility: float = 0.0
    factors: ClassVar[tuple[float, ...]] = ()
    draws: ClassVar[int] = 2

    @property
    def drift(self) -> float:
        """Of the log price between jumps."""
        compensation = self.jump_rate * math.expm1(self.jump_mean + self.jump_volatility**2 / 2)
        return self.rate - self.yields[0] - self.volatility**2 / 2 - compensation

    def cumulant(self, s: Array) -> Array:
        """log E[exp(s × a year's change in the log price)], for real or complex s."""
        diffusion = s * (self.drift + s * (self.volatility**2 / 2))
        if not self.jump_rate:
            return diffusion
        return diffusion + self.jump_rate * np.expm1(s * (self.jump_mean + s * (self.jump_volatility**2 / 2)))

    def mixture(self, horizons: Array) -> tuple[Array, Array, Array]:
        """Chance, mean and deviation, each [counts, horizons], of the log price's change by count of jumps."""
        expected = self.jump_rate * horizons
        # Large jumps put a call's value at higher counts than the chances alone suggest.
        most = expected * max(math.exp(self.jump_mean + self.jump_volatility**2 / 2), 1)
        fewest = np.floor(np.maximum(expected - 7 * np.sqrt(expected), 0))
        terms = int((most + 7 * np.sqrt(most) + 6 - fewest).max()) if self.jump_rate else 1
        counts = fewest + np.arange(terms)[:, None]
        chances = np.ones_like(counts)
        if self.jump_rate:
            logs = scipy.special.xlogy(counts, expected) - expected - scipy.special.gammaln(counts + 1)
            chances = np.exp(logs)
        variances = self.volatility**2 * horizons + counts * self.jump_volatility**2
        return chances, self.drift * horizons + counts * self.jump_mean, np.sqrt(variances)

    def longest_step(self, maturity: float) -> float:
        return math.inf

    def covariance(self, maturity: float) -> Array:
        jumps = self.jump_rate * (self.jump_mean**2 + self.jump_volatility**2)
        return np.array([[self.volatility**2 + jumps]])

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        return np.stack([bridged(draws[:, 0], lengths), draws[:, 1]], axis=1)

    def jumps(self, draws: Array, lengths: Array) -> Array:
        """[steps, paths]: the number of jumps in each step."""
        counts = np.empty_like(draws[:, 1], order="C")
        for step, length in enumerate(lengths):
            kernels.paths.jump_counts(draws[step, 1], *_poisson_cuts(self.jump_rate * length), counts[step])
        return counts

    def advance(self, start: Array, draws: Array, lengths: Array, states: Array) -> None:
        counts, spans = self.jumps(draws, lengths), lengths[:, None].astype(draws.dtype)
        deviations = np.sqrt(self.volatility**2 * spans + self.jump_volatility**2 * counts)
        moves = (deviations * draws[:, 0] + self.jump_mean * counts)[:, None]
        kernels.paths.diffuse(start, moves, self.drift * spans, np.ones_like(spans), states)


@functools.lru_cache(maxsize=1024)
def _poisson_cuts(expected: float) -> tuple[int, Array]:
    counts = np.arange(int(expected + 8 * math.sqrt(expected) + 10))
    cuts = -scipy.special.ndtri(scipy.special.pdtrc(counts, expected))
    return int((cuts < -7).sum()), cuts[np.abs(cuts) <= 7]


@dataclass(frozen=True)
class Heston:
    spots: tuple[float, ...]
    rate: float
    yields: tuple[float, ...]
    variance: float
    mean_reversion: float
    long_run_variance: float
    volatility_of_variance: float
    correlation: float
    steps_per_year: float | None = None
    draws: ClassVar[int] = 2

    @property
    def factors(self) -> tuple[float, ...]:
        return (self.variance,)

    def longest_step(self, maturity: float) -> float:
        """Short beside maturity, the time of mean reversion, and the time the variance takes to reach 0."""
        if self.steps_per_year:
            return 1 / self.steps_per_year
        to_zero = self.covariance(maturity)[0, 0] / max(self.volatility_of_variance**2, 1e-12)
        step = min(maturity / 20, 0.1 / max(self.mean_reversion, 1e-12), to_zero / 2, 1 / 16)
        return max(step, maturity / 1000)

    def covariance(self, maturity: float) -> Array:
        horizon = self.mean_reversion * maturity
        share = -math.expm1(-horizon) / horizon if horizon else 1.0
        return np.array([[share * self.variance + (1 - share) * self.long_run_variance]])

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        return bridged(draws, lengths)

    def advance(self, start: Array, draws: Array, lengths: Array, states: Array) -> None:
        noise = max(self.volatility_of_variance, 1e-5)  # the scheme divides by it
        carry = self.rate - self.yields[0]
        parameters = (carry, self.mean_reversion, self.long_run_variance, noise, self.correlation)
        kernels.paths.heston(start, draws, lengths, parameters, states)


def as_jump_diffusion(model: Model) -> Merton | None:
    """One asset under GBM or Merton, in the one form that closed forms and quadrature take."""
    if isinstance(model, Gbm) and len(model.spots) == 1:
        return Merton(model.spots, model.rate, model.yields, model.volatilities[0])
    return model if isinstance(model, Merton) else None
