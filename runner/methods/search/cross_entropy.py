"""The cross-entropy method: the next law is the one that fits the best candidates.

Zhang and Fu, "Applying Model Reference Adaptive Search to American-Style Option Pricing", section 4.3.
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


class CrossEntropy(PopulationMethod):
    kind: Literal["cross-entropy"] = "cross-entropy"

    def weights(self, law: Normal, elites: Array, scores: Array, iteration: int) -> Array:
        return np.full(len(elites), 1 / len(elites))

    def as_published(self, search: Search, published: Published) -> Array:
        assert self.candidates and self.elite_fraction and self.max_iterations and self.paths
        law, levels = Normal.over(search.space), []
        for iteration in range(1, self.max_iterations + 1):
            points = accepted_points(law, self.candidates, search)  # step (a)
            scores = search.scores(points, 0, self.paths, iteration)
            chosen = np.argsort(-scores, kind="stable")[: elite_count(self.elite_fraction, len(points))]  # (b)
            fitted = Normal.fitted(points[chosen], np.full(len(chosen), 1 / len(chosen)))  # (c)
            law = fitted.blended(law, dynamic_smoothing(iteration))  # (d)
            levels.append(scores[chosen[-1]])
            search.record(
                iteration,
                law.mean,
                scores[chosen].mean(),
                quantile=search.objective.sign * levels[-1],
                elite_fraction=self.elite_fraction,
                candidates=len(points),
                paths=self.paths,
                max_covariance=law.covariance.max(),
                effective_size=len(chosen),
            )
            if has_settled(law, levels, published):
                break
        return law.mean
