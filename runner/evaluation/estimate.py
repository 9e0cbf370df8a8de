"""Means with honest standard errors, for any sampler, at a given size or to a tolerance."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy

from runner import limits
from runner.trial.context import Arrays, Context
from tasks import sampling
from tasks.arrays import Array, power_of_two
from tasks.moments import Moments, Sampler, Summary, summarise
from tasks.streams import Stream

SCRAMBLES = 32
NORMAL_95 = 1.96
_ROUNDING = 1e-10  # the closed forms' relative accuracy, below which no error is claimed


@dataclass(frozen=True)
class Estimate:
    """Of each of a sampler's figures."""

    mean: Array
    std_error: Array
    path_covariance: Array  # of one path's values
    paths: int
    freedom: int
    covariance: Array  # of the means

    def through(self, function: Callable[[Array], Array]) -> "Estimate":
        """A smooth function of the means, with errors by the delta method. It must take complex numbers."""
        slopes = np.array([function(self.mean + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(self.mean))])
        mean, covariance = function(self.mean), slopes.T @ self.covariance @ slopes
        error = np.maximum(np.sqrt(np.abs(covariance.diagonal())), _ROUNDING * np.abs(mean))
        return Estimate(mean, error, slopes.T @ self.path_covariance @ slopes, self.paths, self.freedom, covariance)

    @property
    def variance(self) -> Array:
        return self.path_covariance.diagonal()

    @property
    def student(self) -> float:
        return float(scipy.special.stdtrit(self.freedom, 0.975))

    def figure(self, row: int) -> tuple[float, float]:
        return float(self.mean[row]), float(self.std_error[row])

    def variance_reduction(self, row: int, plain_variance: float) -> float:
        achieved = self.std_error[row] ** 2 * self.paths
        return float(plain_variance / achieved) if plain_variance > 1e-6 * achieved > 0 else 1.0


@dataclass
class Assessment:
    """What an evaluation says of a solution. Measures and derivatives are (estimate, standard error)."""

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    upper: float | None = None
    upper_std_error: float | None = None
    variance_reduction: float | None = None
    measures: dict[str, tuple[float, float | None]] = field(default_factory=dict)
    derivatives: dict[str, tuple[float, float]] = field(default_factory=dict)
    feasible: bool = True  # shown to meet every constraint
    simulations: int | None = None  # what it spent, of a simulation's replications

    @classmethod
    def of(cls, estimate: Estimate, row: int = 0, upper_row: int | None = None) -> "Assessment":
        mean, error = estimate.figure(row)
        top, top_error = estimate.figure(row if upper_row is None else upper_row)
        result = cls(mean, error, mean - estimate.student * error, top + estimate.student * top_error)
        result.variance_reduction = estimate.variance_reduction(row, estimate.variance[row])
        if upper_row is not None:
            result.upper, result.upper_std_error = top, top_error
        return result

    @property
    def width(self) -> float:
        return float(self.ci_high - self.ci_low)

    def widen(self, measure: str, error: float) -> None:
        """Take in an error that more paths would not shrink, as a root mean square.

        An interval of 1.96 such roots holds the truth at least 95 times in 100, whatever share of it is bias.
        """
        top_error = self.std_error if self.upper_std_error is None else self.upper_std_error
        self.ci_low -= NORMAL_95 * (math.hypot(self.std_error, error) - self.std_error)
        self.ci_high += NORMAL_95 * (math.hypot(top_error, error) - top_error)
        self.std_error = math.hypot(self.std_error, error)
        if self.upper_std_error is not None:
            self.upper_std_error = math.hypot(top_error, error)
        self.measures[measure] = error, None


class Sample:
    """A sample that can grow. Blocks are reduced in order as they arrive, so memory stays flat."""

    def __init__(
        self,
        context: Context,
        sampler: Sampler | None,
        stream: Stream,
        kind: sampling.Sampling,
        block_size: int,
        isolated: bool = False,
        figures: Callable[[Array], Array] | None = None,
    ) -> None:
        """A subclass that makes its own summaries has no sampler."""
        self._context, self._sampler = context, sampler
        self._stream, self._kind, self._block_size, self._isolated = stream, kind, block_size, isolated
        self._figures = figures
        self._scrambles = 1
        self._length = 0  # of each scramble
        self._paths: Moments | None = None
        self._pairs: Moments | None = None
        self._sums = np.zeros((0, 0))

    def _summaries(self, blocks: Iterable[sampling.Block], done: int, count: int) -> Iterator[Summary]:
        """Of the blocks after the first `done`, of about `count` in all."""
        assert self._sampler
        each = functools.partial(summarise, self._sampler)
        return self._context.map(each, itertools.islice(blocks, done, None), max(count - done, 1), self._isolated)

    def _state(self, done: int) -> Arrays:
        """What a broken trial needs to go on after so many blocks."""
        state = {"done": np.array(done), "sums": self._sums}
        for name, moments in (("paths", self._paths), ("pairs", self._pairs)):
            if moments:
                state |= {f"{name}.{key}": np.asarray(value) for key, value in vars(moments).items()}
        return state

    def _restore(self, state: Arrays) -> int:
        self._sums = state["sums"].copy()
        self._paths, self._pairs = (
            Moments(int(state[f"{name}.count"]), state[f"{name}.mean"], state[f"{name}.products"])
            if f"{name}.count" in state
            else None
            for name in ("paths", "pairs")
        )
        return int(state["done"])

    def grow(self, paths: int, stop: Callable[[], bool] = lambda: False) -> Estimate:
        """To at least this many paths. Pseudo-random samples may be stopped between blocks.

        Sobol points are balanced in powers of two, so 32 to 63 scrambles of such a length are taken.
        """
        length = paths
        if self._kind == "antithetic":
            length = max(paths + paths % 2, 4)
        elif self._kind == "sobol" and not self._length:
            length = power_of_two(paths / SCRAMBLES)
            self._scrambles = max(-(-paths // length), 16)
        elif self._kind == "sobol":
            length = power_of_two(2 * -(-paths // self._scrambles) - 1)
        blocks = sampling.blocks(self._stream, self._kind, length, self._block_size, self._scrambles, self._length)
        count = -(-(length - self._length) * self._scrambles // self._block_size)
        loop = self._context.journal.loop()
        before = self._restore(loop.saved) if loop.saved else 0
        for done, summary in enumerate(self._summaries(blocks, before, count), before + 1):
            if self._paths is None:
                self._sums = np.zeros((len(summary.sums), self._scrambles))
            self._paths = self._paths + summary.paths if self._paths else summary.paths
            self._pairs = self._pairs + summary.pairs if self._pairs and summary.pairs else summary.pairs
            self._sums[:, summary.scrambles.start : summary.scrambles.stop] += summary.sums
            loop.reached(functools.partial(self._state, done), is_last=done >= count)
            if self._kind != "sobol" and stop():
                break
        assert self._paths is not None
        self._length = self._paths.count // self._scrambles
        units = Moments.of(self._sums / self._length) if self._kind == "sobol" else self._pairs or self._paths
        if not np.isfinite(units.products).all():
            raise ArithmeticError("the simulation overflowed: its values are not finite")
        error = np.maximum(np.sqrt(units.covariance.diagonal() / units.count), _ROUNDING * np.abs(units.mean))
        estimate = Estimate(
            units.mean,
            error,
            self._paths.covariance,
            self._paths.count,
            units.count - 1,
            units.covariance / units.count,
        )
        return estimate.through(self._figures) if self._figures else estimate

    def reach(self, tolerance: float, rows: list[int], first: int) -> Estimate:
        """Grow until these figures' standard errors are within the tolerance.

        Each step aims well past it, so the stop seldom turns on a lucky estimate of the variance.
        """
        estimate = self.grow(first)
        while (excess := estimate.std_error[rows].max() / tolerance) > 1:
            power = 1.3 if self._kind == "sobol" else 2.0
            if estimate.paths * excess**power > limits.PATHS or tolerance < _ROUNDING * abs(estimate.mean[rows]).max():
                raise ArithmeticError(
                    f"evaluation.tolerance = {tolerance:g} is out of reach: the standard error is "
                    f"{excess * tolerance:.3g} at {estimate.paths:,} paths, and the limit is {limits.PATHS:,}"
                )
            estimate = self.grow(math.ceil(estimate.paths * min((1.1 * excess) ** power, 16)))
        return estimate

    def sized(self, paths: int | None, tolerance: float | None, rows: list[int], first: int = 16384) -> Estimate:
        """As an `[evaluation]` table asks."""
        return self.reach(tolerance, rows, first) if tolerance else self.grow(paths or first)
