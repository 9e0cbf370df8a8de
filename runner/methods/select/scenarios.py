"""The scenarios among which `select` chooses: those given, or every whole point."""

import math

import numpy as np

from runner.checks.table import Point
from runner.errors import Fault
from runner.methods.method import check_solution
from runner.problems.problem import Problem
from runner.problems.simulation.polytope import Polytope
from runner.problems.simulation.problem import SimulationProblem
from tasks.arrays import Array

MOST = 100_000  # each keeps some hundreds of numbers on the driver
_MOST_BEGUN = 10 * MOST  # points with only their first variables chosen, of which many may lead nowhere
_SLACK = 1e-9  # so that rounding loses no point that lies on a constraint


def given(problem: Problem, solutions: list[Point]) -> Array:
    """[scenarios, variables], each once."""
    rows: list[tuple[float, ...]] = []
    for index, point in enumerate(solutions):
        check_solution(problem, key := f"solutions[{index}]", point)
        rows.append(tuple(problem.listed(point)))
        if len(rows[-1]) != len(rows[0]):
            raise Fault(key, f"has length {len(rows[-1])}; must have {len(rows[0])}, as the first has")
    return np.array(list(dict.fromkeys(rows)), float)


def whole_points(problem: Problem) -> Array:
    """All that meet the bounds and the linear constraints."""
    if not isinstance(problem, SimulationProblem) or not problem.domain.size:
        raise Fault("solutions", "is missing. List the scenarios to choose from")
    polytope = problem.domain.polytope
    for index, width in enumerate(polytope.high - polytope.low):
        if width and not (polytope.integer[index] and math.isfinite(width)):
            flaw = "has an open side" if polytope.integer[index] else "is not `integer`"
            raise Fault(
                "solutions",
                f"is missing, and the points cannot all be tried, since {problem.domain.label(index)} {flaw}. "
                "List the scenarios to choose from",
            )
    points = np.zeros((1, 0))
    for _ in polytope.low:
        first, counts = _next_values(polytope, points)
        if counts.sum() > _MOST_BEGUN:
            count = math.prod(int(width) + 1 for width in polytope.high - polytope.low)
            raise _too_many(f"the bounds hold {count:,} whole points")
        counts = counts.astype(int)
        steps = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        points = np.column_stack([np.repeat(points, counts, axis=0), np.repeat(first, counts) + steps])
    points = points[~polytope.excess(points).any(axis=1)]
    if len(points) > MOST:
        raise _too_many(f"there are {len(points):,} whole points")
    return points


def _too_many(found: str) -> Fault:
    return Fault(
        "solutions", f"is missing, and {found}; the limit is {MOST:,}. List some, narrow the bounds, or use a search"
    )


def _next_values(polytope: Polytope, points: Array) -> tuple[Array, Array]:
    """The least value that the next variable may take after each of these beginnings, and how many it may take."""
    index = points.shape[1]
    low, high = np.full(len(points), polytope.low[index]), np.full(len(points), polytope.high[index])
    if not polytope.integer[index]:  # its bounds are equal
        return low, np.ones(len(points))
    for weights, least, most in zip(polytope.weights, polytope.least, polytope.most, strict=True):
        if weights[index]:
            rest = (weights * np.array([polytope.low, polytope.high]))[:, index + 1 :]
            room = np.array([[least - rest.max(axis=0).sum()], [most - rest.min(axis=0).sum()]])
            ends = (room - points @ weights[:index]) / weights[index]
            low = np.maximum(low, np.ceil(ends.min(axis=0) - _SLACK))
            high = np.minimum(high, np.floor(ends.max(axis=0) + _SLACK))
    return low, np.maximum(high - low + 1, 0)
