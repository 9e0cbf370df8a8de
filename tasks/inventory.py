"""The periodic-review (s, S) inventory with backlog, and a price that drives demand.

Chapter 2 of Zhang's dissertation. Each order renews the system, so the long-run loss is a ratio of sums over
whole order cycles, with no warm-up; and runs of whole cycles are independent, whatever happens inside them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from tasks import kernels
from tasks.arrays import Array
from tasks.moments import grouped
from tasks.sampling import Block

LONGEST_CYCLE = 2048
"""Beyond this many periods a cycle is simulated in coarser steps, since it may never end."""


@dataclass(frozen=True)
class Inventory:
    demand_intercept: float
    demand_slope: float
    demand_cv: float
    fixed_cost: float
    unit_cost: float
    holding_cost: float
    shortage_cost: float

    def mean_demand(self, price: float) -> float:
        return max(self.demand_intercept - self.demand_slope * price, 0.0)

    def cycle(self, solution: Array) -> float:
        """About how many periods an order lasts."""
        mean = self.mean_demand(solution[2])
        return float((solution[1] - solution[0]) / mean + 1) if mean else 1.0

    def ordering_every(self, periods: int, low: float, high: float) -> list[float] | None:
        """A rule of thumb for cycles of that length, at a price in that range; None if it would sell nothing.

        S is a newsvendor's stock for the demand up to a random period of the cycle, and the price a monopolist's
        who counts the cost of carrying it. An order is due half a period's demand before the cycle's end.
        """
        holding, shortage = self.holding_cost, self.shortage_cost
        ages, cv = np.arange(1, periods + 1), max(self.demand_cv, 1e-3)
        quantiles = scipy.special.ndtri((np.arange(64) + 0.5) / 64)
        demands = ages + cv * np.sqrt(ages) * quantiles[:, None]  # in units of the mean
        stock = float(np.quantile(demands, shortage / (holding + shortage)))
        carrying = np.maximum(holding * (stock - demands), shortage * (demands - stock)).mean()
        choke = self.demand_intercept / self.demand_slope if self.demand_slope else math.inf
        price = min(max(float(choke + self.unit_cost + carrying) / 2, low), high)
        mean = self.mean_demand(price)
        return [(stock - periods + 0.5) * mean, stock * mean, price] if mean else None

    def periods_drawn(self, solution: Array, least: int) -> int:
        """Enough that a lane's last cycle ends, but for a chance below 1e-9."""
        cycle, cv = min(self.cycle(solution), LONGEST_CYCLE), min(self.demand_cv, 1.5)
        return least + math.ceil(cycle + 6.5 * cv * math.sqrt(cycle) + 30 * cv**2)

    def sums(self, solution: Array, least: int, draws: Array, smooth: bool) -> Array:
        """[rows, lanes]: loss and periods; and if `smooth`, the slopes of both in s, in S and in the price."""
        reorder, base, price = solution.tolist()
        mean, margin, gap = self.mean_demand(price), price - self.unit_cost, base - reorder
        out = np.zeros((5 if smooth else 2, draws.shape[1]))
        # In a very long cycle one step stands for many periods' demand, and is charged as one period.
        merged = max(self.cycle(solution) / LONGEST_CYCLE, 1.0)
        spread = self.demand_cv * mean
        system = (
            reorder,
            base,
            margin / merged,
            mean * merged,
            spread * merged,
            self.fixed_cost / merged,
            self.holding_cost,
            self.shortage_cost,
        )
        kernel = kernels.inventory.smoothed if smooth else kernels.inventory.realised
        kernel(draws[: self.periods_drawn(solution, least)], least, tuple(map(float, system)), out)
        if not smooth:
            return out
        loss, periods, in_stock, in_demand, landings = out
        sold, selling = kernels.inventory.shortfall(0.0, mean, max(spread, 1e-150))
        short = kernels.inventory.shortfall(reorder, mean, max(spread, 1e-150))[0]
        at_reorder = (
            self.holding_cost * (reorder - sold) + (self.holding_cost + self.shortage_cost) * short - margin * sold
        )
        # A period that ends on s is followed by one more at s, or by several if they have no demand.
        gained = landings / selling if mean else 0 * landings
        shrink = self.demand_slope / mean if mean else 0.0  # of every demand, for a unit of price
        in_price = -shrink * in_demand - sold * periods + shrink * gap * gained * at_reorder
        slopes = [-gained * at_reorder, in_stock + gained * at_reorder, in_price]
        return np.array([loss, periods, *slopes, -gained, gained, shrink * gap * gained])


class FixedHorizon(Inventory):
    """As the dissertation simulates it: a lane is exactly `least` periods, from a stock S that is never paid for."""

    def periods_drawn(self, solution: Array, least: int) -> int:
        return least

    def sums(self, solution: Array, least: int, draws: Array, smooth: bool) -> Array:
        """The slopes are equations 2.12, 2.17 and 2.21, in which the price does not move the demand's deviation."""
        reorder, base, price = solution.tolist()
        mean, holding, shortage = self.mean_demand(price), self.holding_cost, self.shortage_cost
        spread, slope = self.demand_cv * mean, float(self.demand_slope if mean else 0)
        system = (reorder, base, self.unit_cost, mean, spread, self.fixed_cost, holding, shortage)
        out = np.zeros((5, draws.shape[1]))
        kernels.inventory.horizon(draws, float(price), slope, tuple(map(float, system)), out)
        loss, in_stock, in_price, hazards, aged_hazards = out
        periods = np.full_like(loss, least)
        if not smooth:
            return np.array([loss, periods])
        sold, short = (kernels.inventory.shortfall(level, mean, max(spread, 1e-150))[0] for level in (0.0, reorder))
        at_reorder = holding * (reorder - sold) + (holding + shortage) * short - (price - self.unit_cost) * sold
        inserted = (at_reorder - loss / least) * least / (least + 1)  # equation 2.16, for the sum over the periods
        slopes = [-inserted * hazards, in_stock + inserted * hazards, in_price + inserted * aged_hazards * slope]
        return np.array([loss, periods, *slopes, *np.zeros((3, len(loss)))])  # no solution moves the count of periods


def long_run(sums: Array) -> Array:
    """The loss a period; and from smooth sums, its slopes (Zhang's equations 2.17 and 2.21, over cycles)."""
    loss = sums[:1] / sums[1]
    return np.concatenate([loss, (sums[2:5] - loss * sums[5:]) / sums[1]])


@dataclass(frozen=True, eq=False)
class Lanes:
    """A sampler whose paths are lanes of at least `least` periods."""

    inventory: Inventory
    solution: Array
    least: int
    smooth: bool

    def __call__(self, block: Block) -> Array:
        draws = block.normals(self.inventory.periods_drawn(self.solution, self.least), np.float32)
        return self.inventory.sums(self.solution, self.least, draws, self.smooth)


def _each(inventory: Inventory, solutions: Array, least: int, smooth: bool, block: Block) -> Iterator[Array]:
    """Each solution's sums, on the same demands."""
    draws = block.normals(max(inventory.periods_drawn(solution, least) for solution in solutions), np.float32)
    return (inventory.sums(solution, least, draws, smooth) for solution in solutions)


def totals(inventory: Inventory, solutions: Array, least: int, smooth: bool, block: Block) -> Array:
    """[solutions, rows]"""
    return np.array([sums.sum(axis=1) for sums in _each(inventory, solutions, least, smooth, block)])


def group_totals(inventory: Inventory, solutions: Array, least: int, smooth: bool, block: Block) -> Array:
    """[solutions, 2, groups]: loss and periods."""
    lanes = block.start + np.arange(block.size)
    return np.array([grouped(sums[:2], lanes) for sums in _each(inventory, solutions, least, smooth, block)])
