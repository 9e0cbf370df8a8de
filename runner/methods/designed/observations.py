"""The sites at which kriging has run a simulation, and what they gave."""

from dataclasses import dataclass, replace

import numpy as np

from runner.methods.designed.region import Region
from tasks.arrays import Array

_NEAR = 1.5  # radii, as a root mean square over the coordinates: sites within that are modelled
_FEWEST, _MOST = (12, 6), (120, 6)  # sites in a model: so many, and so many more for each coordinate
_COLUMNS = ("points", "means", "variances", "rounds")


@dataclass(frozen=True)
class Sites:
    points: Array  # [sites, coordinates]
    means: Array  # [sites, 1 + limits], infinite at an infeasible point
    variances: Array  # of those means
    rounds: Array
    show_noise: bool  # false if a batch is too small to show a variance, which is then 0

    def __add__(self, other: "Sites") -> "Sites":
        joined = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS}
        return Sites(**joined, show_noise=self.show_noise)

    def __getitem__(self, rows: Array) -> "Sites":
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @property
    def allowed(self) -> Array:
        return np.isfinite(self.means.sum(axis=1))

    def near(self, region: Region) -> "Sites":
        """The nearest first, and of equals the latest. One at least is allowed."""
        distances, size = np.sqrt((region.local(self.points) ** 2).mean(axis=0)), self.points.shape[1]
        order = np.lexsort((-self.rounds, distances))
        count = np.clip(np.count_nonzero(distances <= _NEAR), *(base + each * size for base, each in (_FEWEST, _MOST)))
        return self[order[: max(count, self.allowed[order].argmax() + 1)]]
