"""Kriging as a sequential optimiser: each round simulates where the expected improvement is greatest.

Jones, Schonlau and Welch, "Efficient global optimization of expensive black-box functions". The sites of a
round share their random numbers, so the model has a noise for each round beside the one for each site.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from runner.methods.designed.domain import unit_design
from runner.methods.search.search import Search
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks.arrays import Array
from tasks.regression.gaussian_process import Kernel, KernelName, Posterior, most_likely

_SIDE = 2 * math.sqrt(3)  # of the box as the model sees it: uniform inputs have a deviation of 1
_CANDIDATES = 1000


@dataclass(frozen=True, eq=False)
class _TrendedKernel(Kernel):
    """With a random quadratic added, as most functions are near their best: far sites then inform it."""

    trend: float

    def with_slope(self, first: Array, second: Array) -> tuple[Array, Array]:
        covariances, slopes = super().with_slope(first, second)
        return covariances + self.trend * _quadratic(first, second), slopes

    def variances(self, points: Array) -> Array | float:
        return self.variance + self.trend * (1 + ((points - _SIDE / 2) ** 2).mean(axis=0)) ** 2


def _quadratic(first: Array, second: Array) -> Array:
    return (1 + (first - _SIDE / 2).T @ (second - _SIDE / 2) / len(first)) ** 2


class _Model:
    """Of the scores at sites in the unit cube."""

    def __init__(
        self, name: KernelName, sites: Array, scores: Array, rounds: Array, hyperparameters: Array | None
    ) -> None:
        self.centre, self.size = scores.mean(), scores.std() or 1.0
        inputs, responses = _SIDE * sites, (scores - self.centre) / self.size
        noises = [np.eye(len(scores)), (rounds[:, None] == rounds).astype(float)]
        floor = np.full(len(scores), 1e-8)
        self.hyperparameters = most_likely(
            name,
            inputs,
            responses,
            floor,
            hyperparameters,
            [*noises, _quadratic(inputs, inputs)],
            steps=30 if hyperparameters is None else 10,
        )
        variance, *lengths, self.noise, shared, trend = np.exp(self.hyperparameters)
        total = np.diag(floor) + self.noise * noises[0] + shared * noises[1]
        self.posterior = Posterior(_TrendedKernel(name, variance, np.array(lengths), trend), inputs, responses, total)

    def mean(self, points: Array) -> Array:
        return self.posterior.kernel(_SIDE * points, self.posterior.inputs) @ self.posterior.weights

    def best(self, sites: Array) -> Array:
        start = sites[:, self.mean(sites).argmax()]
        return scipy.optimize.minimize(
            lambda x: -self.mean(x[:, None])[0], start, bounds=[(0, 1)] * len(start), options={"eps": 1e-6}
        ).x

    def choose(self, best: Array, count: int, generator: "np.random.Generator") -> Array:
        """Improvement is measured against the best point's own uncertain value, so noise does not stall it."""
        scales = np.exp(generator.uniform(math.log(0.003), math.log(0.5), _CANDIDATES))
        near = best[:, None] + scales * generator.standard_normal((len(best), _CANDIDATES))
        points = np.hstack([best[:, None], near.clip(0, 1), generator.random((len(best), _CANDIDATES // 2))])
        kernel, inputs = self.posterior.kernel, _SIDE * points
        mean, variance, roots = self.posterior.predict(inputs)
        with_best, chosen = kernel(inputs[:, :1], inputs)[0] - roots[:, 0] @ roots, []
        for _ in range(count):
            deviation = np.sqrt(np.maximum(variance + variance[0] - 2 * with_best, 1e-18))
            ratio = np.clip((mean - mean[0]) / deviation, -30, 30)
            gain = deviation * (ratio * scipy.special.ndtr(ratio) + np.exp(-0.5 * ratio**2) / math.sqrt(2 * math.pi))
            chosen.append(pick := int(gain.argmax()))
            row = (kernel(inputs[:, pick, None], inputs)[0] - roots[:, pick] @ roots) / math.sqrt(
                variance[pick] + self.noise + 1e-8
            )
            roots = np.vstack([roots, row])
            variance = np.maximum(variance - row**2, 0)
            with_best = with_best - row[0] * row
        return points[:, chosen]


def optimise(problem: Problem, context: Context, batches: int, batch: int, design: str, kernel: KernelName) -> Answer:
    objective, stream = problem.objective(context, paper=False), context.stream("search")
    space = objective.space(None)
    search = Search.over(problem, objective, space, context, None)

    def points_of(sites: Array) -> Array:
        return space.lower + sites.T * (space.upper - space.lower)

    new = unit_design(design, space.centre.size, max(batches // 3, 1), stream.at("design"))
    sites, scores, rounds, hyperparameters = new[:, :0], np.zeros(0), np.zeros(0, int), None
    for step in range(1, batches + 1):
        seen = search.scores(points_of(new), step, batch, step)
        means = objective.sign * seen
        context.record(
            "designs",
            len(seen),
            site=space.solutions(points_of(new)),
            replications=batch,
            mean=means,
            step=step - 1,
        )
        sites = np.hstack([sites, new])
        scores = np.append(scores, seen)
        rounds = np.append(rounds, np.full(len(seen), step))
        model = _Model(kernel, sites, scores, rounds, hyperparameters)
        best, hyperparameters = model.best(sites), model.hyperparameters
        believed = model.centre + model.size * model.mean(best[:, None])[0]
        search.record(step, points_of(best), believed)
        if len(scores) == batches:
            break
        new = model.choose(best, min(max(batches // 16, 2), batches - len(scores)), search.generator)
    return Answer(space.solution(points_of(best)), float(objective.sign * believed))
