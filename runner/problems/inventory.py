"""An inventory as a problem: `kind = "inventory"`. A solution is [s, S, price], and its loss is minimised."""

import functools
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from runner.checks.table import NonNegative, Positive
from runner.errors import Fault
from runner.evaluation.estimate import Assessment, Sample
from runner.evaluation.settings import Evaluation
from runner.problems.objective import Objective, Published, Space, ratios_with_errors
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks import inventory, sampling
from tasks.arrays import Array, power_of_two

_LANE_PERIODS = 256
_BLOCK_LANES = 512
_HORIZON = 100  # the dissertation's T
_NEIGHBOURS = 2  # whole numbers of periods between orders that are tried, to each side of the textbook's


def _lanes(periods: int, fewest: int) -> tuple[int, int]:
    """(lanes, the periods that each runs at least)"""
    least = max(min(_LANE_PERIODS, periods // fewest), 1)
    return max(-(-periods // least), fewest), least


class InventoryProblem(Problem):
    kind: Literal["inventory"] = "inventory"
    demand_intercept: Positive
    demand_slope: NonNegative
    demand_cv: Annotated[float, Field(ge=0, le=10)]
    fixed_cost: NonNegative = 0.0
    unit_cost: NonNegative
    holding_cost: NonNegative
    shortage_cost: NonNegative
    price_range: Annotated[list[NonNegative], Field(min_length=2, max_length=2)]
    derivative_names = ("reorder_level", "base_stock", "price")

    @model_validator(mode="after")
    def _range_rises(self) -> Self:
        if self.price_range[0] > self.price_range[1]:
            raise Fault("price_range", f"found {self.price_range}; the lower price comes first")
        return self

    @functools.cached_property
    def system(self) -> inventory.Inventory:
        return inventory.Inventory(**self.model_dump(exclude={"kind", "price_range"}))

    def gradient_refusal(self) -> str | None:
        return None if self.demand_cv else "with no noise in demand the loss moves in steps, which have no slope"

    def solution_size(self) -> int:
        return 3

    def check_solution(self, values: list[float]) -> None:
        if len(values) != 3 or not all(map(math.isfinite, values)):
            raise Fault("", f"has length {len(values)}; must be 3 finite numbers, [s, S, price]")
        if values[0] > values[1]:
            raise Fault("", f"the reorder level s = {values[0]:g} is above the base stock S = {values[1]:g}")
        if not self.price_range[0] <= values[2] <= self.price_range[1]:
            raise Fault("", f"the price {values[2]:g} is outside the price_range {self.price_range}")

    def search_paths(self, paper: bool) -> int:
        return 4096 if paper else 8192

    def objective(self, context: Context, paper: bool) -> Objective:
        return _Loss(self, context, paper)

    def suited_evaluation(self, evaluation: Evaluation) -> Evaluation:
        if evaluation.derivative_estimator == "likelihood-ratio":
            raise Fault(
                "derivative_estimator",
                "s and S do not move the law of demand, so they have no likelihood ratio. Allowed: perturbation",
            )
        if evaluation.derivatives and (reason := self.gradient_refusal()):
            raise Fault("derivatives", reason)
        return evaluation.without_martingales(self.kind, ("pseudo", "antithetic", "sobol")).with_paths(2**22)

    def assess(self, answer: Answer, evaluation: Evaluation, context: Context) -> Assessment:
        assert answer.solution is not None and evaluation.sampling
        solution, kind = answer.solution, evaluation.sampling
        lanes, least = _lanes(evaluation.paths or 2**16, 64)
        cycle = min(self.system.cycle(solution), inventory.LONGEST_CYCLE)
        lanes = max(min(lanes, math.ceil(lanes * least / (least + cycle / 2 - 0.5))), 32)
        size = power_of_two(2**17 / (least + cycle), 2, _BLOCK_LANES)

        def sample(smooth: bool) -> Sample:
            sampler = inventory.Lanes(self.system, solution, least, smooth)
            return Sample(context, sampler, context.stream("evaluation"), kind, size, figures=inventory.long_run)

        estimate = sample(False).sized(lanes, evaluation.tolerance, [0], first=lanes)
        result = Assessment.of(estimate)
        if evaluation.derivatives:
            slopes = sample(True).grow(estimate.paths)
            result.derivatives = {
                name: slopes.figure(1 + self.derivative_names.index(name)) for name in evaluation.derivatives
            }
        return result


@dataclass(frozen=True)
class _Loss(Objective):
    """Searched as (s, S − s, price), in which s ≤ S is a side of the box."""

    problem: InventoryProblem
    context: Context
    paper: bool
    sign = -1.0

    def _space(
        self, start: list[float] | None, centre: list[float], spread: list[float], lowest: float, units: Array
    ) -> Space:
        low, high = self.problem.price_range
        begin = np.array(centre if start is None else [start[0], start[1] - start[0], start[2]])
        widths = np.maximum(np.maximum(spread, np.abs(begin - centre)), 1e-9 * units)
        lower, upper = np.array([lowest, 0, low]), np.array([np.inf, np.inf, high])

        def to_solutions(points: Array) -> Array:
            solutions = points * units
            solutions[:, 1] += solutions[:, 0]
            return solutions

        return Space(np.clip(begin, lower, upper) / units, widths / units, lower / units, upper / units, to_solutions)

    def space(self, start: list[float] | None) -> Space:
        """Scaled by the textbook answers: the monopolist's price, and the economic order quantity."""
        problem, (low, high) = self.problem, self.problem.price_range
        choke = problem.demand_intercept / problem.demand_slope if problem.demand_slope else math.inf
        price = min(max((choke + problem.unit_cost) / 2, low), high)
        demand = problem.system.mean_demand(price) or 1e-3 * problem.demand_intercept
        floor = 1e-4 * (problem.holding_cost + problem.shortage_cost) or 1.0
        holding, shortage = max(problem.holding_cost, floor), max(problem.shortage_cost, floor)
        order = math.sqrt(2 * problem.fixed_cost * demand * (1 / holding + 1 / shortage))
        backlog = order * holding / (holding + shortage)
        noise = demand * max(problem.demand_cv, 0.1)
        spread = [
            1.5 * noise + backlog / 2,
            order / 2 + noise,
            min(high - low, max(choke - price, 1e-3 * price)) / 4,
        ]
        units = 2.0 ** np.round(np.log2(np.maximum(spread, 1e-9)))  # powers of two keep the box's sides exact
        return self._space(start, [demand + noise - backlog, order, price], spread, -np.inf, units)

    def basins(self) -> list[Space]:
        """The loss has a dip for each whole number of periods between orders, until noise blurs their count."""
        problem, space = self.problem, self.space(None)
        system, (low, high) = problem.system, problem.price_range
        periods = system.cycle(space.solution(space.centre)) - 1
        if not (system.holding_cost and system.shortage_cost) or system.demand_cv**2 * periods > 1:
            return []
        basins = []
        for count in range(max(round(periods) - _NEIGHBOURS, 1), round(periods) + _NEIGHBOURS + 1):
            solution = system.ordering_every(count, low, high) if count < inventory.LONGEST_CYCLE else None
            if solution:
                basins.append(replace(space, centre=self.space(solution).centre, spread=space.spread / (count + 1)))
        return basins

    def published(self, start: list[float] | None) -> Published:
        problem, (low, high) = self.problem, self.problem.price_range
        price = (low + high) / 2
        demand = problem.system.mean_demand(price)
        space = self._space(
            start,
            [demand / 2, demand / 2, price],
            [demand / 2 + 1, demand / 2 + 1, (high - low) / 4],
            0,
            np.ones(3),
        )
        gain = 0.45 / max(problem.demand_slope, 1)  # the loss curves by twice the slope in the price
        return Published(
            space,
            space,
            gain=gain,
            accelerated=True,
            iterations=10_000,
            least_slope=1e-3,
            least_change=0.1,
            temperature=5.0,
        )

    def _sums(self, totals: Callable[..., Array], solutions: Array, sample: int, periods: int, smooth: bool) -> Array:
        system, (lanes, least) = self.problem.system, _lanes(periods, 32)
        if self.paper:
            system, least = inventory.FixedHorizon(**asdict(system)), min(periods, _HORIZON)
            lanes = periods // least
        blocks = sampling.blocks(self.context.stream("search").at(sample), "pseudo", lanes, _BLOCK_LANES // 4)
        batch = functools.partial(totals, system, solutions, least, smooth)
        return np.asarray(sum(self.context.map(batch, blocks)))

    def _figures(self, solutions: Array, sample: int, periods: int, smooth: bool) -> Array:
        return inventory.long_run(self._sums(inventory.totals, solutions, sample, periods, smooth).T)

    def scores(self, solutions: Array, sample: int, paths: int) -> Array:
        return self._figures(solutions, sample, paths, smooth=not self.paper)[0]

    def scores_with_errors(self, solutions: Array, sample: int, paths: int) -> tuple[Array, Array]:
        sums = self._sums(inventory.group_totals, solutions, sample, paths, smooth=not self.paper)
        return ratios_with_errors(sums[:, 0], sums[:, 1])

    def slope(self, solution: Array, sample: int, paths: int) -> Array:
        return self._figures(solution[None], sample, paths, smooth=True)[:, 0]
