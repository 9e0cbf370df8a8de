"""Controls: martingales of mean zero. One cuts the variance at a stopping time and gives a dual bound."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from tasks.arrays import Array
from tasks.options import european, hedge
from tasks.options.option import Walk
from tasks.streams import Stream

Family = Literal["european", "hedge"]


class Control(Protocol):
    def at(self, walk: Walk, stops: Array, stream: Stream) -> Array:
        """The martingale, in today's money, at the dates stops[..., paths]. `stream` is for inner draws."""


def family_gains(family: Family, walk: Walk, stops: Array) -> Array:
    return european.gains(walk, stops) if family == "european" else hedge.gains(walk, stops)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A fixed combination of a family's martingales."""

    family: Family
    weights: Array

    def at(self, walk: Walk, stops: Array, stream: Stream) -> Array:
        return np.einsum("i,i...->...", self.weights, family_gains(self.family, walk, stops))


def mixing_weights(gains: Array, rewards: Array) -> Array:
    """The combination of centred gains[martingales, paths] that explains most of the centred rewards.

    Directions in which the gains hardly vary, or vary on a few paths alone, get no weight: a large
    coefficient fitted there would add more variance on new paths than it removes.
    """
    sizes = np.sqrt(np.einsum("ij,ij->i", gains, gains))
    usable = (sizes > 1e-9 * np.abs(rewards).max() + 1e-100) & (np.abs(gains).max(axis=1) < 0.7 * sizes)
    weights = np.zeros(len(gains))
    if usable.any():
        scaled = gains[usable] / sizes[usable, None]
        gram = scaled @ scaled.T + 1e-5 * np.eye(len(scaled))
        weights[usable] = np.linalg.solve(gram, scaled @ rewards) / sizes[usable]
    return weights
