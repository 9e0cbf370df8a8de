"""Simulated annealing: take a worse neighbour now and then, and less often as the temperature falls.

As in section 2.5.3 of Zhang's dissertation.
"""

import math
from typing import Any, Literal

import numpy as np

from runner.methods.search.search import SearchMethod
from runner.methods.search.under_way import Search
from runner.problems.objective import Published
from runner.problems.problem import Problem
from tasks.arrays import Array

_CHAINS = 12
_COOLING = 1e-5  # the last temperature over the first


class Annealing(SearchMethod):
    kind: Literal["annealing"] = "annealing"
    state_columns = ("temperature", "acceptance")

    def defaults(self, problem: Problem, paper: bool) -> dict[str, Any]:
        if paper:
            return {}
        return {
            "max_iterations": 150 + 20 * problem.search_dimension(),
            "paths": max(problem.search_paths(False) // 8, 1),
        }

    def step_points(self) -> int:
        return 2 if self.preset == "paper" else 2 * _CHAINS

    def final_paths(self, default: int) -> int:
        return max(self.paths or 0, default)

    def tuned(self, search: Search) -> Array:
        """Several chains side by side, each with a step for every coordinate that follows its acceptances.

        A chain and its neighbour are always scored on the same numbers. Now and then the worst chain
        restarts from the best, so that they end in one basin, and the answer is their mean.
        """
        assert self.max_iterations and self.paths
        space, generator = search.space, search.generator
        points = np.tile(space.centre, (_CHAINS, 1))
        steps, hottest, average = space.spread.copy(), 0.0, space.centre
        for iteration in range(1, self.max_iterations + 1):
            moved = generator.random(points.shape).argsort(axis=1) < max(points.shape[1] // 3, 1)
            neighbours = space.clip(points + moved * steps * generator.standard_normal(points.shape))
            scores, proposed = np.split(
                search.scores(np.vstack([points, neighbours]), iteration, self.paths, iteration), 2
            )
            hottest = hottest or 0.3 * float(np.abs(proposed - scores).mean())
            temperature = hottest * _COOLING ** (iteration / self.max_iterations)
            taken = proposed - scores >= temperature * np.log1p(-generator.random(_CHAINS))
            points[taken], scores[taken] = neighbours[taken], proposed[taken]
            steps = np.minimum(steps * np.exp(0.1 * (taken - 0.35) @ moved), space.spread)
            steps = np.maximum(steps, space.grain(average) / 2)
            if iteration % 4 == 0:
                worst, best = scores.argmin(), scores.argmax()
                points[worst], scores[worst] = points[best], scores[best]
            leaders = points[np.argsort(-scores, kind="stable")[: _CHAINS // 2]].mean(axis=0)
            average = leaders + (average - leaders) * min(0.9, iteration / self.max_iterations)
            search.record(iteration, average, scores.mean(), temperature=temperature, acceptance=taken.mean())
        return average

    def as_published(self, search: Search, published: Published) -> Array:
        space, point, paths = search.space, search.space.centre, self.paths or published.step_paths
        before = math.inf
        for k in range(1, (self.max_iterations or published.iterations // 5) + 1):
            neighbour = space.clip(point + 0.1 * space.spread * search.generator.standard_normal(point.size))  # step 2
            current, proposed = search.scores(np.array([point, neighbour]), k, paths, k)
            temperature = published.temperature / math.log(1 + k)  # step 5
            taken = search.generator.random() <= math.exp(min((proposed - current) / temperature, 0))  # step 3
            point, score = (neighbour, proposed) if taken else (point, current)
            search.record(k, point, score, temperature=temperature, acceptance=float(taken))
            if abs(score - before) < published.least_change:  # section 2.5.4
                break
            before = score
        return point
