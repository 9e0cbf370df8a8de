"""A factor portfolio, sampled under a tilt of its main direction. Chapter 4 of Zhang's dissertation.

The direction q is the top eigenvector of the obligors' correlation, and t = qᵀe/√λ is standard normal. A
tilt changes the law of t alone, so every weight is a ratio of normal densities in t.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from tasks import kernels
from tasks.arrays import Array, power_of_two
from tasks.moments import grouped
from tasks.sampling import Block

Tilt = Literal["shift", "scale"]

EDGES = np.append(0, np.geomspace(1e-7, 1.001, 16384))
"""Of the histogram of losses. A bin is 0.1% wide."""


@dataclass(frozen=True, eq=False)
class Portfolio:
    loadings: Array  # [obligors, factors], each row of length √r²
    own: Array  # √(1 − r²)
    direction: Array  # q/√λ
    terms: Array  # as `kernels.credit.losses` takes them

    @classmethod
    def of(
        cls, exposure: Array, chance: Array, r_squared: Array, mean: Array, deviation: Array, loadings: Array
    ) -> "Portfolio":
        lengths = np.linalg.norm(loadings, axis=1)
        loadings = loadings * (np.sqrt(r_squared) / np.where(lengths > 0, lengths, 1))[:, None]
        root, direction = _main_direction(loadings, 1 - r_squared)
        size = np.where(deviation > 0, mean * (1 - mean) / np.maximum(deviation, 1e-100) ** 2 - 1, 0)
        terms = [
            root * direction,
            scipy.special.ndtri(chance),
            exposure / exposure.sum(),
            mean,
            mean * size,
            (1 - mean) * size,
        ]
        return cls(
            loadings.astype(np.float32),
            np.sqrt(1 - r_squared).astype(np.float32),
            direction / root,
            np.column_stack(terms),
        )

    @property
    def block_size(self) -> int:
        return power_of_two(2**18 / len(self.own), 16, 4096)

    def mean_loss_given(self, position: float) -> float:
        share, threshold, exposure, mean = self.terms.T[:4]
        return float(
            (exposure * mean)
            @ scipy.special.ndtr((threshold - share * position) / np.sqrt(np.maximum(1 - share**2, 1e-12)))
        )

    def scenarios(self, block: Block, centres: Array | float, spreads: Array | float) -> tuple[Array, Array]:
        """(losses, t), with t drawn from a normal law of this centre and spread."""
        factors = self.loadings.shape[1]
        draws = block.normals(factors + len(self.own), np.float32)
        returns = self.loadings @ draws[:factors]
        positions = np.zeros(block.paths)
        losses = np.zeros(block.paths)
        kernels.credit.add_own_risk(returns, self.own, draws[factors:], self.direction, positions)
        moved = centres + spreads * positions
        kernels.credit.losses(returns, moved - positions, self.terms, np.uint64(block.substream.key % 2**64), losses)
        return losses, moved


def _main_direction(loadings: Array, own_variances: Array) -> tuple[float, Array]:
    """(√λ, q), by Lanczos's method: the obligor-by-obligor matrix is never built."""
    count = len(loadings)
    if count < 3 or not loadings.any():
        values, vectors = np.ones(1), np.full((count, 1), count**-0.5)
        if loadings.any():
            values, vectors = np.linalg.eigh(loadings @ loadings.T + np.diag(own_variances))
    else:
        product = scipy.sparse.linalg.LinearOperator(
            (count, count), lambda x: loadings @ (loadings.T @ x) + own_variances * x, dtype=float
        )
        values, vectors = scipy.sparse.linalg.eigsh(
            product, 1, which="LA", v0=1 + np.cos(np.arange(count)) / 2, tol=1e-12
        )
    return math.sqrt(values[-1]), vectors[:, -1] * math.copysign(1, vectors[:, -1].sum())


def law_of(tilt: Tilt, theta: Array | float) -> tuple[Array | float, Array | float]:
    """The centre and spread of t."""
    return (-theta, 1.0) if tilt == "shift" else (0.0, theta)


def weights(positions: Array, centre: Array | float, spread: Array | float) -> Array:
    """The true density of t over the tilted one (Zhang's equation 4.6, for a scale)."""
    return spread * np.exp(np.minimum(((positions - centre) / spread) ** 2 - positions**2, 1000) / 2)


@dataclass(frozen=True, eq=False)
class Estimator:
    """Of the expected loss, or of the chance of a loss above `level`."""

    portfolio: Portfolio
    tilt: Tilt
    level: float | None

    def _outcomes(self, block: Block, centre: Array | float, spread: Array | float) -> tuple[Array, Array, Array]:
        losses, positions = self.portfolio.scenarios(block, centre, spread)
        return (
            losses if self.level is None else 1.0 * (losses > self.level),
            positions,
            weights(positions, centre, spread),
        )

    def sample(self, theta: float, block: Block) -> Array:
        """The weighted outcome; and its weighted square, from which plain Monte Carlo's variance follows."""
        outcomes, _, weight = self._outcomes(block, *law_of(self.tilt, theta))
        return np.stack([outcomes * weight, outcomes**2 * weight])

    def second_moments(self, thetas: Array, proposal: tuple[float, float], block: Block) -> Array:
        """[2, thetas]: sums of the second moment under each tilt, and of its slope (equations 4.10 and 4.11).

        These are means under the true law, in which the loss does not depend on θ. The proposal samples it.
        """
        thetas = thetas[:, None]
        terms, positions, _ = self._squares(thetas, proposal, block)
        slopes = positions + thetas if self.tilt == "shift" else (1 - (positions / thetas) ** 2) / thetas
        return np.stack([terms.sum(axis=1), (terms * slopes).sum(axis=1)])

    def grouped_second_moments(self, thetas: Array, proposal: tuple[float, float], block: Block) -> Array:
        """[thetas + 1, groups]: sums of the second moment under each tilt, and last the count of scenarios."""
        terms, _, seen = self._squares(thetas[:, None], proposal, block)
        scenarios = block.start + np.arange(block.size)
        return np.vstack([grouped(terms, scenarios[seen]), grouped(np.ones((1, block.size)), scenarios)])

    def _squares(self, thetas: Array, proposal: tuple[float, float], block: Block) -> tuple[Array, Array, Array]:
        """The terms[thetas, seen] and positions of the scenarios that have an outcome, and which those are."""
        outcomes, positions, weight = self._outcomes(block, *proposal)
        seen = outcomes > 0
        positions = positions[seen]
        return (outcomes**2 * weight)[seen] * weights(positions, *law_of(self.tilt, thetas)), positions, seen


def histogram(portfolio: Portfolio, laws: Array, blocks: list[Block]) -> Array:
    """[3, bins]: sums of weight, weight × loss and weight × loss², under an even mixture of laws[4, 2] of t."""
    sums = np.zeros((3, len(EDGES)))
    for block in blocks:
        losses, positions = portfolio.scenarios(block, *laws[np.arange(block.paths) % len(laws)].T)
        densities = np.exp(-0.5 * ((positions - laws[:, :1]) / laws[:, 1:]) ** 2) / laws[:, 1:]
        weight = np.exp(-0.5 * positions**2) / densities.mean(axis=0)
        bins = np.searchsorted(EDGES, losses)
        for power in range(3):
            np.add.at(sums[power], bins, weight * losses**power)
    return sums
