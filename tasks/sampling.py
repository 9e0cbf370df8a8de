"""Blocks: the fixed pieces into which a sample is cut, and the normal draws at a block's address."""

import functools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tasks import kernels, sobol
from tasks.arrays import Array
from tasks.streams import Stream

Sampling = Literal["pseudo", "antithetic", "sobol"]


@dataclass(frozen=True)
class Block:
    """`size` draws from position `start`; for Sobol, that many under each of the `scrambles`."""

    stream: Stream
    sampling: Sampling
    start: int
    size: int
    scrambles: range = range(1)

    @property
    def paths(self) -> int:
        return self.size * len(self.scrambles)

    @property
    def substream(self) -> Stream:
        """A stream that no other block uses."""
        return self.stream.at("block", self.scrambles.start, self.start)

    def words(self, dimensions: int) -> Array:
        """uint32[dimensions, paths]. An antithetic block's second half mirrors its first."""
        if self.sampling == "sobol":
            return sobol.words(self.stream, dimensions, self.scrambles, self.start, self.size)
        if self.sampling == "pseudo":
            return self.stream.words(dimensions, self.start, self.size)
        half = self.stream.words(dimensions, self.start // 2, self.size // 2)
        return np.hstack([half, ~half])

    def uniforms(self, dimensions: int) -> Array:
        return (self.words(dimensions) + 0.5) * 2.0**-32

    def normals(self, dimensions: int, dtype: Any = np.float64) -> Array:
        """[dimensions, paths] standard normals."""
        out = np.empty((dimensions, self.paths), np.float32)
        kernels.random.normals(self.words(dimensions).ravel(), out.ravel())
        return out.astype(dtype, copy=False)


def blocks(
    stream: Stream, sampling: Sampling, stop: int, size: int, scrambles: int = 1, start: int = 0
) -> Iterator[Block]:
    """Positions `start` to `stop` of each scramble, in blocks of at most `size` paths, a power of two."""
    while start < stop:
        count = min(size, stop - start, start & -start or size)
        together = size // count
        for first in range(0, scrambles, together):
            yield Block(stream, sampling, start, count, range(first, min(first + together, scrambles)))
        start += count


@functools.lru_cache(maxsize=256)
def _bridge_plan(lengths: tuple[float, ...]) -> tuple[Array, Array, Array]:
    spans = np.maximum(lengths, 1e-10 * max(lengths) or 1.0)  # a step to time 0 has no length
    times = np.concatenate([[0.0], np.cumsum(spans)])
    nodes, weights = [(len(spans), 0, 0)], [(0.0, 0.0, np.sqrt(times[-1]))]
    gaps = deque([(0, len(spans))])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            middle = left + 1 + np.abs(times[left + 1 : right] - (times[left] + times[right]) / 2).argmin()
            share = (times[middle] - times[left]) / (times[right] - times[left])
            nodes.append((int(middle), left, right))
            weights.append((1 - share, share, np.sqrt(share * (times[right] - times[middle]))))
            gaps += [(left, int(middle)), (int(middle), right)]
    return np.array(nodes), np.array(weights), 1 / np.sqrt(spans)


def bridged(draws: Array, lengths: tuple[float, ...]) -> Array:
    """Standard increments [steps, ...] of Brownian motions whose coarse shape the first draws decide."""
    if len(lengths) == 1:
        return draws
    flat = np.ascontiguousarray(draws).reshape(len(lengths), -1)
    out = np.empty_like(flat)
    kernels.random.bridge(flat, *_bridge_plan(lengths), out)
    return out.reshape(draws.shape)
