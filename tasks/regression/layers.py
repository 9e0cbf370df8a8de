"""Many like responses on the same squared hinges, so that each further one costs only a row of heights."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.regression.network import Network
from tasks.regression.surface import framed, solve_gram

_POINTS = 2048  # at a time, so that their hinges stay in the cache


@dataclass(frozen=True, eq=False)
class Layers:
    frame: Array
    weights: Array  # [units, features + 1]
    heights: Array  # [responses, units + features + 1]: of the hinges, the inputs and 1
    firsts: Array  # where each guide's units begin

    def _terms(self, features: Array) -> Array:
        units, terms = len(self.weights), np.empty((sum(self.weights.shape), features.shape[1]), np.float32)
        terms[units:-1], terms[-1] = framed(features, self.frame, np.float32), 1
        hinges = np.matmul(self.weights.astype(np.float32), terms[units:], out=terms[:units])
        np.square(np.maximum(hinges, 0, out=hinges), out=hinges)
        return terms

    def __call__(self, features: Array) -> Array:
        """[responses, points]"""
        heights, out = self.heights.astype(np.float32), np.empty((len(self.heights), features.shape[1]), np.float32)
        for first in range(0, features.shape[1], _POINTS):
            np.matmul(heights, self._terms(features[:, first : first + _POINTS]), out=out[:, first : first + _POINTS])
        return out

    @classmethod
    def fit(
        cls,
        features: Array,
        responses: Array,
        guides: Array,
        units: int,
        steps: int,
        generator: "np.random.Generator",
        guess: "Layers | None",
    ) -> "Layers":
        """The hinges are those of a network fitted to each of guides[few, points]."""
        parts = np.split(guess.weights, guess.firsts[1:].astype(int)) if guess else []
        guesses = [Network(guess.frame, part, part[:, 0], part[:0]) for part in parts if guess] + [None] * len(guides)
        fits = [
            Network.fit(features, guide, units, steps, generator, near)
            for guide, near in zip(guides, guesses, strict=False)
        ]
        firsts = np.cumsum([0, *(len(each.weights) for each in fits[:-1])])
        shape = cls(fits[0].frame, np.vstack([each.weights for each in fits]), np.zeros(0), firsts)
        terms = shape._terms(features).astype(float)
        # Heights are used in single precision, so large ones that cancel must be kept out.
        inverse = solve_gram(terms @ terms.T, np.eye(len(terms)), cut=1e-8)
        return cls(shape.frame, shape.weights, responses @ terms.T @ inverse, firsts)
