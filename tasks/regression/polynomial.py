"""Polynomials of bounded total degree."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.regression.surface import frame_of, framed, solve_gram


def term_count(features: int, degree: int) -> int:
    return math.comb(features + degree, degree)


@functools.lru_cache(maxsize=32)
def _recipe(features: int, degree: int) -> tuple[Array, Array]:
    terms = [
        term for order in range(degree + 1) for term in itertools.combinations_with_replacement(range(features), order)
    ]
    position = {term: index for index, term in enumerate(terms)}
    return np.array([position[term[:-1]] for term in terms]), np.array([term[-1] if term else 0 for term in terms])


def design_chunks(features: Array, frame: Array, degree: int) -> Iterator[tuple[slice, Array]]:
    """The monomials [terms, points], a cache's worth at a time."""
    parents, variables = _recipe(len(features), degree)
    size = max(2**16 // len(parents), 512)
    for first in range(0, features.shape[1], size):
        inputs = framed(features[:, first : first + size], frame)
        design = np.empty((len(parents), inputs.shape[1]))
        kernels.surfaces.monomials(inputs, parents, variables, design)
        yield slice(first, first + size), design


@dataclass(frozen=True, eq=False)
class Polynomial:
    frame: Array
    degree: Array
    coefficients: Array

    @classmethod
    def fit(cls, features: Array, responses: Array, degree: int) -> "Polynomial":
        """The degree falls until there are eight points to a term."""
        while degree and 8 * term_count(len(features), degree) > len(responses):
            degree -= 1
        frame, terms = frame_of(features), term_count(len(features), degree)
        gram, right = np.zeros((terms, terms)), np.zeros(terms)
        for part, design in design_chunks(features, frame, degree):
            gram += design @ design.T
            right += design @ responses[part]
        return cls(frame, np.array(degree), solve_gram(gram, right))

    def __call__(self, features: Array) -> Array:
        out, recipe = np.empty(features.shape[1]), _recipe(len(features), int(self.degree))
        kernels.surfaces.polynomial(np.ascontiguousarray(features), self.frame, *recipe, self.coefficients, out)
        return out
