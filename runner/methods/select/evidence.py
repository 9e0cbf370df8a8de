"""What the replications so far show about the scenarios, with bounds that hold after every round at once.

Round r is the same random numbers for every scenario, whenever it is run. So two scenarios are compared by their
differences on the rounds that both have had, which is right whether or not their noise is common.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from tasks.arrays import Array

_PATIENCE = 6  # round r may err with a share P / ((r + P)(r + P + 1)) of a bound's risk; these shares sum to 1
_SKEW = 3.0  # times a sample's skewness, beyond its error: a small sample of a long tail shows only a part of it
_ROUNDING = 1e-12  # of the figures' size: two that differ by less are the same


@dataclass(frozen=True)
class Figures:
    """Each is [scenarios, ...]."""

    mean: Array
    deviation: Array  # of one observation
    error: Array  # of the mean
    reach: Array  # from the mean to its one-sided bound


class Evidence:
    def __init__(self, first: Array, risk: float) -> None:
        """From the first round's single observations, [scenarios, observations, 1 + limits]. `risk` is each bound's."""
        self.allowed: Array = np.isfinite(first.sum(axis=(1, 2)))
        self.depths = np.ones(len(first), int)  # how many rounds each has had
        self.sizes = [first.shape[1]]  # observations in each round
        self._rounds = [np.where(self.allowed[:, None, None], first, 0.0)]  # [scenarios, groups, 1 + limits]
        self._risk = risk
        self._is_lumpy = np.column_stack([_is_lumpy(values, values) for values in self._rounds[0].transpose(2, 0, 1)])
        self._ranges = np.ptp(self._rounds[0], axis=1)  # of each one's first round that varied, in single observations

    @property
    def observations(self) -> Array:
        return np.cumsum(self.sizes)[self.depths - 1]

    def has_varied(self, scenario: int) -> bool:
        return bool(self._ranges[scenario, 0])

    def is_known_to(self, deviations: float) -> Array:
        """Whether each scenario has had enough observations for its bounds to reach no further than that."""
        return scipy.special.ndtri(self._risks()[self.depths - 1]) ** 2 <= deviations**2 * self.observations

    def _risks(self) -> Array:
        """Of a bound after each round."""
        places = _PATIENCE + np.arange(len(self.sizes))
        return self._risk * _PATIENCE / (places * (places + 1))

    def open_round(self, size: int, groups: int) -> None:
        self.sizes.append(size)
        self._rounds.append(np.zeros((len(self.depths), groups, self._rounds[0].shape[2])))

    def groups(self, depth: int) -> int:
        return self._rounds[depth].shape[1]

    def add(self, scenarios: Array, losses: Array) -> None:
        """Their next round, which is the same for them all."""
        finite = np.isfinite(losses).all(axis=(1, 2))
        depth, rows = self.depths[scenarios[0]], scenarios[finite]
        self._rounds[depth][rows] = losses[finite]
        ranges = np.ptp(losses[finite], axis=1) * self.sizes[depth] / losses.shape[1]
        self._ranges[rows] = np.where(self._ranges[rows] > 0, self._ranges[rows], ranges)
        self.allowed[scenarios] = finite
        self.depths[scenarios] += 1

    def own(self) -> Figures:
        """[scenarios, 1 + limits]: of the loss, and of each limit's excess."""
        columns = range(self._ranges.shape[1])
        jumps = np.column_stack([self._jumps(column) for column in columns])
        return self._figures(None, jumps, np.array([self._skewness(column, None) for column in columns]))

    def against(self, leader: int) -> Figures:
        """[scenarios]: how much more the leader loses than each, on the rounds that both have had."""
        first, own = self._rounds[0][..., 0], self._jumps(0)
        gaps = first[leader] - first
        ranges = np.ptp(gaps, axis=1)
        varies = self.allowed & (ranges > _ROUNDING * np.abs(first).max(axis=1))
        jumps = np.maximum(np.maximum(own, own[leader]), _usual(ranges * varies, _is_lumpy(gaps, first)))
        jumps[leader] = 0.0
        figures = self._figures(leader, jumps[:, None], np.array([self._skewness(0, leader)]))
        return Figures(*(column[:, 0] for column in vars(figures).values()))

    def _figures(self, leader: int | None, jumps: Array, skewness: Array) -> Figures:
        """The scenarios' own, or the leader's less theirs.

        The bound is Student's, widened for a jump that the sample may have missed, and for skewness by the first
        term of the Cornish-Fisher expansion. Both additions fall as 1 / n, so only a small sample feels them.
        """
        depths = self.depths if leader is None else np.minimum(self.depths, self.depths[leader])
        means, squares, count = np.zeros(jumps.shape), np.zeros(jumps.shape), 0
        for depth, (size, block) in enumerate(zip(self.sizes, self._rounds, strict=True)):
            rows = np.flatnonzero(self.allowed & (depths > depth))
            values = block[rows] if leader is None else block[leader, :, :1] - block[rows, :, :1]
            shift = values.mean(axis=1) - means[rows]
            squares[rows] += size * (values.var(axis=1) + shift**2 * count / (count + size))
            count += size
            means[rows] += shift * (size / count)
        risks, freedoms = self._risks(), np.cumsum([block.shape[1] for block in self._rounds]) - 1
        by_round = np.cumsum(self.sizes), freedoms, -scipy.special.stdtrit(freedoms, risks), scipy.special.ndtri(risks)
        counts, freedom, student, normal = (each[depths - 1, None] for each in by_round)
        deviation = np.sqrt(squares / freedom)
        # A jump with a chance of z² / 2n hides from n observations at about the risk of a normal quantile z.
        reach = np.hypot(student * deviation / np.sqrt(counts), jumps * normal**2 / (2 * counts))
        reach += deviation * skewness * (2 * normal**2 + 1) / (6 * counts)
        return Figures(means, deviation, reach / student, reach)

    def _jumps(self, column: int) -> Array:
        """[scenarios]: the size of a rare event that each one's observations may have missed."""
        jumps = _usual(self._ranges[:, column] * self.allowed, self._is_lumpy[:, column])
        levels = np.unique(self._rounds[0][self.allowed, :, column])
        may_be_a_share = len(levels) == 1 and abs(levels[0]) <= 1
        return np.ones(len(jumps)) if may_be_a_share and not jumps.any() else jumps

    def _skewness(self, column: int, leader: int | None) -> float:
        """The size of that of all first rounds together, or of the leader's single observations if that is more."""
        samples = [self._rounds[0][self.allowed & ~self._is_lumpy[:, column], :, column]]
        if leader is not None and not self._is_lumpy[leader, column]:
            rounds = zip(self.sizes, self._rounds[: self.depths[leader]], strict=False)
            samples.append(np.hstack([block[[leader], :, column] for size, block in rounds if size == block.shape[1]]))
        return _SKEW * max(map(_clear_skewness, samples))


def _is_lumpy(values: Array, sizes: Array) -> Array:
    """Whether half of each row are the same, as they are of a rare event or of a 0 or 1."""
    ordered, half = np.sort(values, axis=1), max((values.shape[1] + 1) // 2, 2)
    return (ordered[:, half - 1 :] - ordered[:, : 1 - half]).min(axis=1) <= _ROUNDING * np.abs(sizes).max(axis=1)


def _usual(ranges: Array, is_lumpy: Array) -> Array:
    """For each lumpy row, the median range of those that vary."""
    seen = ranges[is_lumpy & (ranges > 0)]
    return is_lumpy * (np.median(seen) if len(seen) else 0.0)


def _clear_skewness(rows: Array) -> float:
    """Their mean skewness in size, less two standard errors of a normal sample's."""
    if not rows.size:
        return 0.0
    scores = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)
    return max(abs(float((scores**3).mean())) - 2 * math.sqrt(6 / rows.size), 0.0)
