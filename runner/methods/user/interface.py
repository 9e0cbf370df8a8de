"""What a user's method is given. It is public, as `stopline.Search`."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Search(Protocol):
    """The first argument of `solve(search, **parameters)`. Lower scores are better, on every problem."""

    @property
    def start(self) -> NDArray[np.float64]:
        """[n]: where to begin, between `lower` and `upper`."""

    @property
    def lower(self) -> NDArray[np.float64]:
        """[n]: the least of each coordinate, which is finite."""

    @property
    def upper(self) -> NDArray[np.float64]:
        """[n]: the most of each coordinate, which is finite."""

    @property
    def integer(self) -> NDArray[np.bool_]:
        """[n]: which coordinates are rounded to whole numbers before they are scored."""

    @property
    def rng(self) -> np.random.Generator:
        """For all of the method's own choices, so that the same seed gives the same search."""

    @property
    def remaining(self) -> int:
        """Replications left. A call of `score` takes at least `replications`, and at most that for each point."""

    def score(
        self, points: ArrayLike, replications: int, sample: int = 0
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The means and their standard errors, each [points], of points[points, n].

        The same `sample` and `replications` give the same random numbers, and another `sample` independent ones.
        An error that cannot be told from one replication is infinite. A call that the budget cannot pay for
        does not return: it ends the method. The mean is infinite at a point that the simulation calls infeasible,
        or that breaks a constraint on an output in this sample.
        """

    def measure(
        self, points: ArrayLike, replications: int, sample: int = 0
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """As `score`, but each [points, 1 + limits]: the score, and then by how much each output's limit is broken."""

    def recommend(self, point: ArrayLike) -> None:
        """Make point[n] the answer so far."""

    def solution(self, point: ArrayLike) -> NDArray[np.float64]:
        """What point[n] stands for in the results: an option's thresholds, say. This costs nothing."""
