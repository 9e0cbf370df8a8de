"""Simultaneous perturbation stochastic approximation: a gradient from two scores, in any dimension.

Spall's method, as in section 2.5.2 of Zhang's dissertation.
"""

from typing import Any, Literal

import numpy as np

from runner.methods.search.ascent import AscentMethod, ascend
from runner.methods.search.under_way import Search
from runner.problems.objective import Published
from runner.problems.problem import Problem
from tasks.arrays import Array

_STABILITY = 10  # the dissertation's E, which it finds by trial and error
_PAIRS = 8  # perturbations averaged in a tuned step


class Spsa(AscentMethod):
    kind: Literal["spsa"] = "spsa"

    def defaults(self, problem: Problem, paper: bool) -> dict[str, Any]:
        return {} if paper else {"max_iterations": 200, "paths": max(problem.search_paths(False) // 8, 1)}

    def step_points(self) -> int:
        return 2 if self.preset == "paper" else 2 * _PAIRS

    def tuned(self, search: Search) -> Array:
        space, paths = search.space, self.paths
        assert paths and self.max_iterations

        def slope_at(point: Array, iteration: int) -> tuple[float, Array]:
            signs = search.generator.choice([-1.0, 1.0], (_PAIRS, point.size))
            steps = signs * np.maximum(space.spread * 0.3 / iteration**0.3, space.grain(point) / 2)
            points = space.snap(np.vstack([point + steps, point - steps]))
            scores = search.scores(points, iteration, paths, iteration)
            # Least squares, not the mean of the pairs' estimates: a steep coordinate then adds no noise to the rest.
            moves = (points[:_PAIRS] - points[_PAIRS:]) / space.spread
            return scores.mean(), np.linalg.lstsq(moves, scores[:_PAIRS] - scores[_PAIRS:])[0] / space.spread

        return ascend(search, self.max_iterations, slope_at)

    def as_published(self, search: Search, published: Published) -> Array:
        point = search.space.centre
        for k in range(1, (self.max_iterations or published.iterations) + 1):
            step = search.generator.choice([-1.0, 1.0], point.size) * published.width / k**0.2
            pair = np.array([point + step, point - step])
            above, below = search.scores(pair, k, self.paths or published.step_paths, k)
            slope = (above - below) / (2 * step)  # equation 2.30
            gain = (self.gain or published.gain * _STABILITY) / (_STABILITY + k)
            gain = gain if self.gain else published.held(gain, slope)
            point = published.stepped(point, gain * slope)
            search.record(k, point, (above + below) / 2, gain=gain)
            if published.has_arrived(slope, gain):
                break
        return point
