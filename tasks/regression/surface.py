"""What every surface is, and the frame in which it sees its inputs."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from tasks import kernels
from tasks.arrays import Array


class Surface(Protocol):
    def __call__(self, features: Array) -> Array:
        """[points]"""


@dataclass(frozen=True, eq=False)
class Constant:
    value: Array

    def __call__(self, features: Array) -> Array:
        return np.full(features.shape[1], self.value, features.dtype)


def frame_of(features: Array, margin: float = 0.0) -> Array:
    """[4, features]: the range outside which a surface stays flat, the centre, and one over the deviation.

    A feature that does not vary becomes 0.
    """
    low, high, sample = features.min(axis=1), features.max(axis=1), features[:, :8192]
    deviation, room = sample.std(axis=1, dtype=float), margin * (high - low)
    varies = deviation > 1e-6 * np.maximum(np.abs(high), 1e-3)
    return np.array(
        [low - room, high + room, sample.mean(axis=1, dtype=float), varies / np.where(varies, deviation, 1)]
    )


def framed(features: Array, frame: Array, dtype: Any = np.float64, multiple: int = 1) -> Array:
    """Standardised inputs, padded with zeros to a multiple of `multiple` points."""
    out = np.empty((len(features), -(-features.shape[1] // multiple) * multiple), dtype)
    kernels.surfaces.standardise(np.ascontiguousarray(features), frame.astype(features.dtype), out)
    out[:, features.shape[1] :] = 0
    return out


def solve_gram(gram: Array, right: Array, cut: float = 1e-12) -> Array:
    """Least squares from the normal equations: scaled, and blind to directions that the data do not fill."""
    sizes = np.sqrt(gram.diagonal())
    sizes = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = values > cut * values[-1]
    return (vectors[:, kept] @ (right / sizes @ vectors[:, kept] / values[kept]).T).T / sizes
