"""Heston's stochastic variance, on one asset."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.models.laws import SquareRoot, Transform
from tasks.options.models.model import Factor, Model
from tasks.options.models.step_law import StepLaw
from tasks.options.schedule import Steps


@dataclass(frozen=True)
class Heston(Model):
    variance: float
    mean_reversion: float
    long_run_variance: float
    volatility_of_variance: float
    correlation: float
    steps_per_year: float | None = None

    @property
    def draws(self) -> int:
        return 2

    @property
    def factors(self) -> tuple[Factor, ...]:
        return (Factor("variance", self.variance, rooted=True, least=0.0),)

    def covariance(self, maturity: float) -> Array:
        horizon = self.mean_reversion * maturity
        share = -math.expm1(-horizon) / horizon if horizon else 1.0
        return np.array([[share * self.variance + (1 - share) * self.long_run_variance]])

    def advance(self, start: Array, draws: Array, steps: Steps, states: Array) -> None:
        noise = max(self.volatility_of_variance, 1e-5)  # the scheme divides by it
        carry = self.rate - self.yields[0]
        parameters = (carry, self.mean_reversion, self.long_run_variance, noise, self.correlation)
        kernels.paths.heston(start, draws, steps.lengths, parameters, states)
        if not self.is_constant:
            beyond = self.log_growths(steps.starts + steps.lengths, steps.starts)[:, 0] - carry * steps.lengths
            states[:, 0] += np.cumsum(beyond).astype(states.dtype)[:, None]

    def noise_between(self, ends: Array, lengths: Array) -> tuple[Array, Array]:
        spans = lengths.astype(ends.dtype)[:, None]
        return spans / 2 * (ends[:-1, 1] + ends[1:, 1]), self.correlation * self.volatility_of_variance * spans

    def longest_step(self, maturity: float) -> float:
        """Short beside maturity, the time of mean reversion, and the time the variance takes to reach 0."""
        if self.steps_per_year:
            return 1 / self.steps_per_year
        to_zero = self.covariance(maturity)[0, 0] / max(self.volatility_of_variance**2, 1e-12)
        step = min(maturity / 20, 0.1 / max(self.mean_reversion, 1e-12), to_zero / 2, 1 / 16)
        return max(step, maturity / 1000)

    @property
    def keeps_its_steps(self) -> bool:
        return bool(self.steps_per_year)

    @property
    def square_root(self) -> SquareRoot:
        return SquareRoot(
            self.variance, self.mean_reversion, self.long_run_variance, self.volatility_of_variance, self.correlation
        )

    def transform(self, maturity: float) -> Transform | None:
        if self.pays_cash:
            return None
        turning = min(abs(self.correlation) * self.volatility_of_variance * maturity, 1)
        return Transform(functools.partial(self._characteristic, maturity), turning)

    def _characteristic(self, maturity: float, frequencies: Array) -> Array:
        """The form of Albrecher et al., "The little Heston trap", with nothing divided by the noise."""
        noise = max(self.volatility_of_variance, 1e-12)
        squares = frequencies**2 + 0.25
        pull = self.mean_reversion - self.correlation * noise * (0.5 + 1j * frequencies)
        root = np.sqrt(pull**2 + noise**2 * squares)
        limit = -squares / (pull + root)  # of today's variance's coefficient, at a distant maturity
        grown = -np.expm1(-root * maturity) / root
        bend = limit * noise**2 * grown / 2
        small = np.abs(bend) < 1e-4
        ratio = np.where(small, 1 - bend / 2 + bend**2 / 3, np.log(1 + bend) / np.where(small, 1, bend))
        long_run = self.mean_reversion * self.long_run_variance * limit * (maturity - grown * ratio)
        return np.exp(long_run - self.variance * squares * grown / (2 * (1 + bend)))

    def lacks_derivative(self, name: str) -> str | None:
        if name in ("volatility", "maturity"):
            return "it is for GBM and Merton: a scheme for a moving variance is not smooth in it"
        return None

    def has_density(self, name: str) -> bool:
        """Delta and gamma need noise in the first step alone. The others need a variance that stays above 0."""
        if self.pays_cash:
            return False
        stays_positive = 2 * self.mean_reversion * self.long_run_variance >= self.volatility_of_variance**2 > 0
        return abs(self.correlation) < 1 and (stays_positive or (self.variance > 0 and name in ("spot", "gamma")))

    def step_law(self, start: Array, draws: Array, lengths: Array, states: Array) -> StepLaw:
        path = np.concatenate([start[None, 1:2], states[:, 1:2]])
        return StepLaw(draws, lengths, (1 - self.correlation**2) * lengths * (path[1:] + path[:-1]) / 2)
