"""Model reference adaptive search: the next law fits the best candidates, weighted by U(score)ᵏ / density.

Zhang and Fu, "Applying Model Reference Adaptive Search to American-Style Option Pricing", section 3.
"""

from typing import Literal

import numpy as np

from runner.methods.search.population import (
    Normal,
    PopulationMethod,
    accepted_points,
    dynamic_smoothing,
    elite_count,
    has_settled,
)
from runner.methods.search.under_way import Search
from runner.problems.objective import Published
from tasks.arrays import Array

# The paper's constants, from its section 4.
_LEAST_RISE = 1e-3  # ε
_GROWTH = 2  # α
_MOST_CANDIDATES = 10  # N_max over N_0
_STEEPNESS = 0.1  # U(x) = exp(0.1·x)
_LEAST_FRACTION = 0.1  # not stated, but in the dissertation's Table 3.9 ρ stops at 0.11 and the sample doubles


class Mras(PopulationMethod):
    kind: Literal["mras"] = "mras"

    def as_published(self, search: Search, published: Published) -> Array:
        assert self.candidates and self.elite_fraction and self.max_iterations and self.paths
        law, count, fraction = Normal.over(search.space), self.candidates, self.elite_fraction
        levels: list[float] = []
        for k in range(self.max_iterations):
            points = accepted_points(law, count, search)  # step (a)
            scores = search.scores(points, 0, self.paths, k + 1)
            needed = levels[-1] + _LEAST_RISE * published.unit if levels else -np.inf
            level, fraction = _quantile(scores, fraction, needed)  # steps (b) and (c)
            if level is None:
                level, count = levels[-1], _GROWTH * count
            levels.append(level)
            elites = scores >= level
            weights = np.zeros(0)
            if elites.any():
                # Equations 4 and 5, in logarithms. The density is the one that the candidates came from.
                log_weights = k * _STEEPNESS * scores[elites] / published.unit - law.log_density(points[elites])
                weights = _normalised(log_weights)
                law = Normal.fitted(points[elites], weights).blended(law, dynamic_smoothing(k + 1))  # (d), (e)
            search.record(
                k + 1,
                law.mean,
                scores[elites].mean() if elites.any() else None,
                quantile=search.objective.sign * level,
                elite_fraction=fraction,
                candidates=len(points),
                paths=self.paths,
                max_covariance=law.covariance.max(),
                effective_size=1 / (weights @ weights) if elites.any() else 0,
            )
            if has_settled(law, levels, published) or count > _MOST_CANDIDATES * self.candidates:
                break
        return law.mean

    def weights(self, law: Normal, elites: Array, scores: Array, iteration: int) -> Array:
        """U is scaled by the elites' spread, and the weights are tempered.

        Untempered, they collapse on one candidate. Two thirds of the elites stay effective.
        """
        log_weights = iteration * (scores - scores.max()) / (np.ptp(scores) or 1.0) - law.log_density(elites)
        tempered = np.exp(np.outer(0.8 ** np.arange(60), log_weights - log_weights.max()))
        sizes = tempered.sum(axis=1) ** 2 / (tempered**2).sum(axis=1)
        weights = tempered[np.argmax(np.append(sizes[:-1], np.inf) >= 2 / 3 * len(elites))]
        return weights / weights.sum()


def _quantile(scores: Array, fraction: float, needed: float) -> tuple[float | None, float]:
    """The (1 − ρ)-quantile and ρ, for the largest ρ from the floor to `fraction` whose quantile reaches `needed`."""
    ranked, elites = -np.sort(-scores), elite_count(fraction, len(scores))
    reaching = int((ranked >= needed).sum())
    if reaching >= elites:
        return ranked[elites - 1], fraction
    share = reaching / len(scores)
    return (ranked[reaching - 1], share) if share >= _LEAST_FRACTION else (None, fraction)


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
