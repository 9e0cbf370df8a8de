"""Many like responses on the same squared hinges, so that each further one costs only a row of heights."""

from dataclasses import dataclass

import numpy as np

from tasks import kernels
from tasks.arrays import LANES, Array
from tasks.regression.network import Network
from tasks.regression.surface import framed, solve_gram


@dataclass(frozen=True, eq=False)
class Layers:
    frame: Array
    weights: Array  # [units, features + 1]
    heights: Array  # [responses, units + features + 1]: of the hinges, the inputs and 1
    firsts: Array  # where each guide's units begin

    def __call__(self, features: Array) -> Array:
        """[responses, points]"""
        inputs = framed(features, self.frame, np.float32, LANES)
        out = np.empty((len(self.heights), inputs.shape[1]), np.float32)
        kernels.surfaces.layers(inputs, self.weights.astype(np.float32), self.heights.astype(np.float32), out)
        return out[:, : features.shape[1]]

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
        frame, weights = fits[0].frame, np.vstack([each.weights for each in fits])
        inputs = np.vstack([framed(features, frame), np.ones(features.shape[1])])
        terms = np.vstack([np.maximum(weights @ inputs, 0) ** 2, inputs])
        # Heights are used in single precision, so large ones that cancel must be kept out.
        inverse = solve_gram(terms @ terms.T, np.eye(len(terms)), cut=1e-8)
        return cls(frame, weights, responses @ terms.T @ inverse, firsts)
