"""What a block sends back: counts, means and sums of squares, which merge without loss of digits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.sampling import Block

Sampler = Callable[[Block], Array]
"""Gives [figures, paths]: each figure's value on each path of a block."""

GROUPS = 32


def grouped(values: Array, positions: Array) -> Array:
    """[rows, GROUPS]: sums of values[rows, paths] over independent groups, to which paths are dealt by position."""
    return np.array([np.bincount(positions % GROUPS, row, GROUPS) for row in values], float)


@dataclass(frozen=True)
class Moments:
    count: int
    mean: Array
    products: Array  # [figures, figures], about the mean

    @classmethod
    def of(cls, values: Array) -> "Moments":
        mean = values.mean(axis=1)
        centred = values - mean[:, None]
        return cls(values.shape[1], mean, centred @ centred.copy().T)  # BLAS's symmetric product is slow on few rows

    def __add__(self, other: "Moments") -> "Moments":
        count, shift = self.count + other.count, other.mean - self.mean
        products = self.products + other.products + np.outer(shift, shift) * (self.count * other.count / count)
        return Moments(count, self.mean + shift * (other.count / count), products)

    @property
    def covariance(self) -> Array:
        return self.products / max(self.count - 1, 1)


@dataclass(frozen=True)
class Summary:
    paths: Moments
    pairs: Moments | None  # of an antithetic block's pairs
    scrambles: range
    sums: Array  # [figures, scrambles]


def summarise(sampler: Sampler, block: Block) -> Summary:
    values = sampler(block)
    half = block.size // 2
    pairs = Moments.of((values[:, :half] + values[:, half:]) / 2) if block.sampling == "antithetic" else None
    sums = values.reshape(len(values), len(block.scrambles), -1).sum(axis=2)
    return Summary(Moments.of(values), pairs, block.scrambles, sums)
