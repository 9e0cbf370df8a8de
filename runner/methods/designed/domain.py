"""The part of the state space that matters at a date, and the static designs over it."""

import itertools
import math

import numpy as np
import scipy

from tasks.arrays import Array
from tasks.options import sites
from tasks.options.option import Option
from tasks.sampling import Block
from tasks.streams import Stream

BOX_DIMENSIONS = 5  # beyond these a box is nearly all corners, so designs fill the state's own law
_TAIL = 0.002


def unit_design(design: str, dimensions: int, count: int, stream: Stream) -> Array:
    """[dimensions, about count] points in the unit cube. A grid has at most `count`, and at least 2 a side."""
    if design == "sobol":
        return Block(stream, "sobol", 0, count).uniforms(dimensions)
    if design == "grid":
        side = max(int(count ** (1 / dimensions) + 1e-9), 2)
        return np.array(list(itertools.product((np.arange(side) + 0.5) / side, repeat=dimensions))).T
    generator = stream.generator()
    return (generator.random((dimensions, count)).argsort(axis=1) + generator.random((dimensions, count))) / count


class Domain:
    """States in the money that paths reach, found from a simulated cloud of them."""

    def __init__(self, option: Option, date: int, cloud: Array, wide_cloud: Array) -> None:
        self._option, self._date = option, date
        self.likely = cloud[:, option.payoff(date, cloud) > 0]
        self.chance = self.likely.shape[1] / cloud.shape[1]
        self.reached = self.likely
        if self.likely.shape[1] < 200:
            self.reached = np.hstack([self.likely, wide_cloud[:, option.payoff(date, wide_cloud) > 0]])
        self._law = _Axes(sites.coordinates(option, cloud))
        self._axes = _Axes(sites.coordinates(option, self.reached)) if self.reached.shape[1] > 1 else self._law

    def draw(self, design: str, count: int, stream: Stream) -> Array:
        """[rows, at most count] sites. Points of the design that fall outside the domain are passed over."""
        drawn = self.reached.take(stream.at("drawn").generator().permutation(self.reached.shape[1])[:count], axis=1)
        if design == "probabilistic" or not self._axes.dimensions or self.reached.shape[1] < 2:
            return np.take(drawn, np.arange(count), axis=1, mode="wrap")
        size, found = count, drawn[:, :0]
        for _ in range(3):
            found = self._inside(unit_design(design, self._axes.dimensions, size, stream))
            if found.shape[1] >= count or size >= 30 * count:
                break
            size = min(math.ceil(size * 1.05 * count / max(found.shape[1], 1)), 30 * count)
        if design == "grid" and found.shape[1] > count:
            found = found[:, np.linspace(0, found.shape[1] - 1, count).astype(int)]
        if design == "grid" and found.shape[1] > count / 4:
            return np.ascontiguousarray(found)
        return np.take(np.hstack([found[:, :count], drawn]), np.arange(count), axis=1, mode="wrap")

    def _inside(self, unit: Array) -> Array:
        option, axes = self._option, self._axes
        if axes.dimensions > BOX_DIMENSIONS:
            standard = scipy.special.ndtri(unit)
        else:
            standard = axes.low + unit * (axes.high - axes.low)
            standard = standard[:, (standard**2).sum(axis=0) <= axes.reach]
        state = sites.state_at(option, self._date, axes.centre + axes.loadings @ standard)
        if not option.model.is_known:  # a factor may be a regime, or have bounds: each takes a value that it has had
            for row in range(option.assets, option.level_row):
                seen = np.unique(self.reached[row])
                state[row] = seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, state[row])]
        return state[:, option.payoff(self._date, state) > 0]

    def density(self, state: Array) -> Array:
        """Relative to that of the points that `draw` gives."""
        if self._axes.dimensions > BOX_DIMENSIONS:
            return np.ones(state.shape[1])
        squares = (self._law.standardised(sites.coordinates(self._option, state)) ** 2).sum(axis=0)
        return np.exp(-0.5 * (squares - squares.min()))


class _Axes:
    """The coordinates themselves, scaled; or their principal components, where they are far from independent."""

    def __init__(self, points: Array) -> None:
        self.centre, deviations = points.mean(axis=1, keepdims=True), points.std(axis=1)
        varying = deviations > 1e-9
        scaled = (points - self.centre)[varying] / deviations[varying, None]
        correlations = scaled @ scaled.T / points.shape[1]
        rotation = np.eye(len(scaled))
        if np.abs(correlations - rotation).max(initial=0) > 0.6 or len(scaled) > BOX_DIMENSIONS:
            values, vectors = np.linalg.eigh(correlations)
            rotation = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-8][:, ::-1]
        self.loadings = np.zeros((len(points), rotation.shape[1]))
        self.loadings[varying] = deviations[varying, None] * rotation
        self._inverse = np.linalg.pinv(self.loadings)
        self.dimensions = rotation.shape[1]
        if 0 < self.dimensions <= BOX_DIMENSIONS:
            standard = self.standardised(points)
            self.low, self.high = np.quantile(standard, [_TAIL, 1 - _TAIL], axis=1, keepdims=True)
            self.reach = np.inf if self.dimensions == 1 else np.quantile((standard**2).sum(axis=0), 0.99)

    def standardised(self, points: Array) -> Array:
        return self._inverse @ (points - self.centre)
