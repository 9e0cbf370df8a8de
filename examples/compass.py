"""Compass search as a method of your own. compass.toml runs it against two built-in ones."""

import numpy as np

import stopline


def solve(search: stopline.Search, replications: int = 2048, first_step: float = 0.2) -> None:
    """Try a step each way along each coordinate. Go to the best, and take shorter steps if that is to stay."""
    point, step, sample = search.start, first_step, 0
    sides = np.diag(search.upper - search.lower)
    moves = np.vstack([np.zeros(len(point)), sides, -sides])
    while step > 1e-3 and search.remaining >= len(moves) * replications:
        points = np.clip(point + step * moves, search.lower, search.upper)
        means, _ = search.score(points, replications, sample)  # all on the same random numbers
        best = means.argmin()
        if best == 0:
            step /= 2
        point, sample = points[best], sample + 1
        search.recommend(point)
