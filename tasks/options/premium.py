"""A control for a put or call on one asset: the European option, and a spline for what early exercise adds to it.

The spline is in the log price, whose steps are mixtures of normals, so its mean one date ahead is in closed form.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.controls import european_gains
from tasks.options.option import Option, Walk
from tasks.options.policies import Policy, would_stop
from tasks.options.scoring import closed_forms, has_boundary_terms
from tasks.sampling import Block
from tasks.streams import Stream

# From the exercise boundary towards holding, in deviations of the log price over the time left.
_KNOTS = np.array([-1.8, -1, -0.5, 0, 0.25, 0.6, 1, 1.5, 2.1, 3])
_SCATTER = 0.6  # of the fitting paths' starts, in deviations of the log price until maturity
_FADING = 3  # above a call's boundary and spot, a path's weight falls as this power of its price
_OUTERMOST = 8  # points that lie beyond the last knot on each side


def has_premium(option: Option) -> bool:
    return has_boundary_terms(option) and option.dates > 1 and not (option.has_several_rights or option.observes_path)


@dataclass(frozen=True, eq=False)
class Spline:
    """Quadratic, with one kink, and straight beyond its outer knots."""

    units: Array  # as `kernels.european.spline_steps` takes them
    slope: float

    @classmethod
    def fit(cls, points: Array, values: Array, kink: float, width: float, weights: Array) -> Self:
        low, high = np.partition(points, [_OUTERMOST, -1 - _OUTERMOST])[[_OUTERMOST, -1 - _OUTERMOST]]
        if high - low < 1e-6:  # the price is as good as known
            return cls(np.zeros((3, 0)), 0.0)
        knots = np.unique(np.clip(kink + width * _KNOTS, low, high))
        hinges = np.maximum(points - knots[:, None], 0)
        kinked = (knots == kink)[:, None]
        basis = np.vstack([points, (hinges * kinked).sum(axis=0), -np.diff(hinges**2, axis=0)])
        basis -= np.average(basis, axis=1, weights=weights, keepdims=True)
        weighted = basis * weights
        gram = weighted @ basis.T
        slope, line, *ramps = np.linalg.solve(gram + np.diag(1e-11 * gram.diagonal() + 1e-30), weighted @ values)
        return cls(np.array([knots, line * kinked[:, 0], np.diff([0, *ramps, 0])]), slope)

    def step(self, law: Array, before: Array, after: Array) -> Array:
        """[paths]: the spline at `after`, less its mean given `before`."""
        out = np.empty(len(after))
        kernels.european.spline_steps(before, after, np.ascontiguousarray(law), self.units, self.slope, out)
        return out


def fitting_data(option: Option, policy: Policy, block: Block) -> tuple[Array, Array, Array]:
    """Log prices [1 + dates, paths], from today; and at each date what exercise earns over the European option,
    and whether the policy takes it. The starts are scattered, so that the fit knows prices that few paths reach."""
    start = np.repeat(option.origin, block.paths, axis=1)
    scatter = _SCATTER * option.volatilities[0] * math.sqrt(option.maturity)
    start[0] += scatter * block.substream.generator().laplace(size=block.paths)
    walk = option.walk(block, start=start)
    european = closed_forms(option)[0](walk.states[:, 0], np.arange(option.dates)[:, None])
    premiums = walk.payoffs * option.discounts[:, None] - european
    return np.vstack([start[0], walk.states[:, 0]]), premiums, would_stop(policy, walk)


def _boundary(points: Array, stopped: Array) -> float:
    """The log price that best parts the paths that stop from the others."""
    order = np.argsort(points, kind="stable")
    turn = np.abs(np.cumsum(stopped[order] - stopped.mean())[:-1]).argmax()
    return float(points[order[turn : turn + 2]].mean())


def _weights(option: Option, points: Array, kink: float) -> Array:
    """A call's premium grows with the price, so that unweighted, a few far paths would decide the whole fit."""
    if option.contract.sign < 0:
        return np.ones_like(points)
    return np.exp(-_FADING * np.maximum(points - max(kink, math.log(option.risky_spots[0])), 0))


@dataclass(frozen=True, eq=False)
class Premium:
    splines: tuple[Spline, ...]  # in today's money; maturity has no premium

    @classmethod
    def fit(cls, option: Option, log_prices: Array, premiums: Array, stopped: Array) -> Self:
        """Backward along the paths. Each step comes off their values, which keeps the mean and removes the noise."""
        contract, laws = option.contract, closed_forms(option)[1]
        splines, values = [], np.zeros(log_prices.shape[1])
        for date in reversed(range(option.dates - 1)):
            before, after = log_prices[date : date + 2]
            values = np.where(stopped[date], premiums[date], values)
            kink = _boundary(after, stopped[date]) if 0 < stopped[date].mean() < 1 else math.log(contract.strike)
            width = option.volatilities[0] * math.sqrt(option.maturity - contract.dates[date])
            splines.append(Spline.fit(after, values, kink, -contract.sign * width, _weights(option, after, kink)))
            values -= splines[-1].step(laws[..., date], before, after)
        return cls(tuple(splines[::-1]))

    def gains(self, walk: Walk, last: Array | None = None) -> Array:
        """[dates, paths]: of the splines alone. Their steps are dear, so a path takes none after its `last` date."""
        laws, gains = closed_forms(walk.option)[1], np.zeros((walk.option.dates, walk.paths))
        last = np.broadcast_to(walk.option.dates if last is None else last, walk.paths)
        order = np.argsort(-last, kind="stable")  # the paths that still step are then always the first
        before, total, places = walk.start[0].take(order), np.zeros(walk.paths), np.empty_like(order)
        places[order] = np.arange(walk.paths)
        counts = np.bincount(last)[::-1].cumsum()[::-1]
        for date, (spline, count) in enumerate(zip(self.splines, counts, strict=False)):
            after = walk.states[date, 0].take(order[:count])
            total[:count] += spline.step(laws[..., date], before[:count], after)
            gains[date, :count], before = total[:count], after
        gains[-1] = total
        return gains.take(places, axis=1)

    def at(self, walk: Walk, stops: Array, stream: Stream) -> Array:
        gains = self.gains(walk, np.atleast_2d(stops).max(axis=0))
        return european_gains(walk, stops)[0] + gains[stops, np.arange(walk.paths)]
