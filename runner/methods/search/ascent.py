"""What Robbins-Monro and SPSA share: their gain, and the tuned stochastic approximation."""

from collections.abc import Callable

import numpy as np

from runner.checks.cautions import Caution
from runner.checks.table import Positive
from runner.methods.search.search import SearchMethod
from runner.methods.search.under_way import Search
from runner.problems.problem import Problem
from tasks.arrays import Array


class AscentMethod(SearchMethod):
    gain: Positive | None = None
    state_columns = ("gain",)

    def idle_settings(self, problem: Problem) -> list[Caution]:
        found = super().idle_settings(problem)
        if found or self.preset == "paper":
            return found
        return self.idle("the tuned preset finds its own step sizes. It is for preset = 'paper'", "gain")

    def final_paths(self, default: int) -> int:
        return max(self.paths or 0, default)


def ascend(search: Search, iterations: int, slope_at: Callable[[Array, int], tuple[float, Array]]) -> Array:
    """Follow noisy slopes with no gain to choose, and return the mean of the later half of the iterates.

    Each slope is measured against that coordinate's recent ones, so a step is a share of the space's
    spread however flat the score is. A coordinate's gain falls only when its slope changes sign (Kesten,
    "Accelerated stochastic approximation"), and recovers slowly while it does not.
    """
    space, point = search.space, search.space.centre
    turns, size, previous = np.zeros((3, point.size))
    totals = [np.zeros(point.size)]
    average = point
    for iteration in range(1, iterations + 1):
        score, slope = slope_at(point, iteration)
        agreement = np.sign(slope) * np.sign(previous)
        turns = np.where(agreement < 0, turns + 1, np.maximum(turns - 0.3, 0))
        # Judged by the past alone, or the size would take the skew out of the noise and bias the root.
        size = np.where(size > 0, size, np.abs(slope))
        direction = np.clip(np.divide(slope, size, out=np.zeros(point.size), where=size > 0), -3, 3)
        gain = 0.25 / (1 + turns)
        point = space.clip(point + gain * space.spread * direction)
        size, previous = 0.8 * size + 0.2 * np.abs(slope), slope
        totals.append(totals[-1] + point)
        average = (totals[-1] - totals[iteration // 2]) / (iteration - iteration // 2)
        search.record(iteration, average, score, gain=gain.mean())
    return average
