"""A linear fit in each cell of a partition with equal counts.

Bouchard and Warin, "Monte-Carlo valorisation of American options: facts and new algorithms to improve
existing methods". The first feature is cut at its quantiles, each slab along the second at its own, and so on.
"""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.regression.surface import frame_of, framed, solve_gram


def points_per_cell(features: int) -> int:
    """Ten to a coefficient."""
    return 10 * (features + 1)


@dataclass(frozen=True, eq=False)
class Cells:
    frame: Array
    counts: Array  # of slabs along each of the first features
    cuts: Array  # for each of those features in turn, [slabs so far, count − 1], flattened
    coefficients: Array  # [cells, features + 1]

    @classmethod
    def fit(cls, features: Array, responses: Array, counts: list[int]) -> "Cells":
        """Cells merge until each has enough points."""
        counts = list(counts)
        while max(counts) > 1 and np.prod(counts) * points_per_cell(len(features)) > len(responses):
            counts[len(counts) - 1 - counts[::-1].index(max(counts))] -= 1
        frame = frame_of(features)
        inputs, groups, cuts = framed(features, frame), [np.arange(len(responses))], []
        for row, count in zip(inputs, counts, strict=False):
            parts = []
            for group in groups:
                cut = np.quantile(row[group], np.arange(1, count) / count) if group.size else np.zeros(count - 1)
                slab = np.searchsorted(cut, row[group])
                parts += [group[slab == index] for index in range(count)]
                cuts.append(cut)
            groups = parts
        design = np.vstack([inputs, np.ones(len(responses))])
        coefficients = np.zeros((len(groups), len(design)))
        for cell, group in enumerate(groups):
            own = group if group.size else slice(None)  # ties can leave a cell empty
            used = slice(0 if len(responses[own]) >= 3 * len(design) else -1, None)
            part = design[used, own]
            coefficients[cell, used] = solve_gram(part @ part.T, part @ responses[own])
        return cls(frame, np.array(counts), np.concatenate(cuts), coefficients)

    def __call__(self, features: Array) -> Array:
        inputs = framed(features, self.frame)
        cell, slabs, offset = np.zeros(inputs.shape[1], int), 1, 0
        for row, count in zip(inputs, self.counts.astype(int).tolist(), strict=False):
            first = offset + cell * (count - 1)
            cell = cell * count + sum(row > self.cuts[first + index] for index in range(count - 1))
            slabs, offset = slabs * count, offset + slabs * (count - 1)
        own = self.coefficients[cell]
        return np.einsum("ij,ji->i", own[:, :-1], inputs) + own[:, -1]
