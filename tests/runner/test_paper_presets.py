"""Steps of each published algorithm, worked out here from the paper's equations."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from runner.spec.study import Study
from runner.trial.context import Context
from tasks.sampling import Block
from tasks.streams import Stream
from tests.support import DATA, PUT, ROWS, changed, solve

START = [60, 65, 70, 75, 80]


def paper(problem, kind, **settings):
    return solve(problem, {"kind": kind, "preset": "paper", **settings}, paths=64)


def objective_of(problem):
    return next(Study.load({"problem": problem, "methods": [{"kind": "mras"}]}).setups()).problem.objective(
        Context(), True
    )


def smoothed(k, new, old):
    beta = 0.8 - 0.8 * (1 - 1 / k) ** 5  # equation 6
    return [beta * a + (1 - beta) * b for a, b in zip(new, old, strict=True)]


def test_candidates_are_monotone_and_scored_by_their_plain_payoff():
    batch = paper(PUT, "mras", max_iterations=1, paths=1000).rows("candidates")[0]
    assert (np.diff(batch["solution"]) > 0).all() and (batch["solution"] < 100).all()
    draws = Block(Stream(0, 0, "search").at(0), "pseudo", 0, 1000).normals(6)
    prices = 100 * np.exp(np.cumsum(0.03 * 0.5 + 0.2 * math.sqrt(0.5) * draws, axis=0))
    for thresholds, score in zip(batch["solution"], batch["score"], strict=True):
        stops = (prices <= np.append(thresholds, np.inf)[:, None]).argmax(axis=0)
        payoffs = np.maximum(100 - prices[stops, np.arange(1000)], 0) * np.exp(-0.05 * 0.5 * (stops + 1))  # equation 2
        assert score == pytest.approx(payoffs.mean(), abs=1e-5)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_every_iteration_of_mras_follows_the_paper(seed):
    result = solve(PUT, {"kind": "mras", "preset": "paper", "start": START, "paths": 4096}, seed, paths=64)
    mean, covariance, rho, count, levels = np.diff(START, prepend=0), 100 * np.eye(5), 0.5, 100, []
    for k, (batch, step) in enumerate(zip(result.rows("candidates"), result.rows("iterations")[1:], strict=True)):
        assert not (covariance.max() < 1 or count > 1000 or (k > 2 and len(set(levels[-3:])) == 1)), (
            "it should have stopped"
        )
        points, scores = np.diff(batch["solution"], prepend=0), batch["score"]
        assert len(points) == count
        level = np.sort(scores)[-math.ceil(rho * count - 1e-9)]
        if k and level < levels[-1] + 1e-3:
            better = scores[scores >= levels[-1] + 1e-3]
            level, rho, count = (
                (better.min(), better.size / count, count) if better.size else (levels[-1], rho, 2 * count)
            )
        levels.append(level)
        weights = np.exp(0.1 * scores) ** k / multivariate_normal(mean, covariance).pdf(points) * (scores >= level)
        if weights.any():
            centre = weights @ points / weights.sum()  # equations 4 and 5
            spread = (weights * (points - centre).T) @ (points - centre) / weights.sum()
            mean, covariance = smoothed(k + 1, (centre, spread), (mean, covariance))
        assert step["solution"][0] == pytest.approx(mean.cumsum())
        assert (step["quantile"], step["elite_fraction"], step["max_covariance"]) == pytest.approx(
            (level, rho, covariance.max())
        )
    assert covariance.max() < 1 or count > 1000 or len(set(levels[-3:])) == 1


def test_every_iteration_of_cross_entropy_follows_the_paper():
    result = paper(PUT, "cross-entropy", start=START, paths=4096, elite_fraction=0.2)
    mean, covariance = np.diff(START, prepend=0), 100 * np.eye(5)
    for k, (batch, step) in enumerate(zip(result.rows("candidates"), result.rows("iterations")[1:], strict=True), 1):
        elites = np.diff(batch["solution"], prepend=0)[np.argsort(-batch["score"], kind="stable")[:20]]
        mean, covariance = smoothed(k, (elites.mean(axis=0), np.cov(elites.T, bias=True)), (mean, covariance))
        assert step["solution"][0] == pytest.approx(mean.cumsum())
        assert step["max_covariance"] == pytest.approx(covariance.max())


def test_the_published_search_does_not_stall_on_many_dates():
    result = paper(changed(PUT, exercise_dates=50), "mras", paths=2048, max_iterations=4)
    assert result.answer.solution.shape == (49,) and (np.diff(result.answer.solution) >= 0).all()


def test_robbins_monro_steps_by_thuos_equation_19():
    steps = paper("thuo/dividend-1.0", "robbins-monro", start=[52], max_iterations=3).rows("iterations")
    first, second, s = 60 / 365, 30 / 365, 52.0
    for n in (1, 2, 3):
        draws = Block(Stream(0, 0, "search").at(n), "pseudo", 0, 100).normals(2)[1]
        z = (math.log((s - 1) / (50 - math.exp(-0.1 * first))) - 0.055 * first) / (0.3 * math.sqrt(first))
        density = math.exp(-0.1 * (first + second) - z * z / 2) / ((s - 1) * 0.3 * math.sqrt(2 * math.pi * first))
        held = np.maximum((s - 1) * np.exp(0.055 * second + 0.3 * math.sqrt(second) * draws) - 50, 0).mean()
        s += 100 / n * density * (held - (s - 50) * math.exp(0.1 * second))
        assert steps[n]["solution"][0] == pytest.approx([s])


def test_spsa_steps_by_equation_2_30():
    result = paper("zhang/case-3", "spsa", max_iterations=3, gain=0.5)
    point = np.array([35.25, 35.25, 34.5])  # half the mean demand twice, and the middle price
    for k, (pair, step) in enumerate(zip(result.rows("candidates"), result.rows("iterations")[1:], strict=True), 1):
        above, below = ([s, base - s, price] for s, base, price in pair["solution"])
        signs = np.sign(np.subtract(above, below))
        assert above == pytest.approx(point + 0.5 / k**0.2 * signs)
        point = point - 0.5 / (10 + k) * (pair["score"][0] - pair["score"][1]) / (2 * 0.5 / k**0.2) / signs
        assert step["solution"][0] == pytest.approx([point[0], point[0] + point[1], point[2]])


def test_annealing_accepts_by_the_metropolis_rule_as_the_temperature_falls():
    result = paper("zhang/case-3", "annealing", max_iterations=60)
    generator, point, uphill = Stream(0, 0, "search").at("choices").generator(), [35.25, 70.5, 34.5], 0
    for k, (pair, step) in enumerate(zip(result.rows("candidates"), result.rows("iterations")[1:], strict=True), 1):
        generator.standard_normal(3)
        delta, temperature = pair["score"][1] - pair["score"][0], 5 / math.log(1 + k)
        assert pair["solution"][0] == pytest.approx(point)
        if generator.random() <= math.exp(min(-delta / temperature, 0)):
            point, uphill = pair["solution"][1], uphill + (delta > 0)
        assert step["solution"][0] == pytest.approx(point) and step["temperature"] == pytest.approx(temperature)
    assert uphill


def test_the_accelerated_gain_falls_only_when_all_three_slopes_change_sign():
    problem = ROWS["zhang/case-3"]["problem"]
    steps = paper(problem, "robbins-monro", start=[61, 254, 40.3], max_iterations=150, gain=0.3).rows("iterations")
    objective, divisor, before = objective_of(problem), 1, None
    for k in range(1, len(steps)):
        s, base, price = steps[k - 1]["solution"][0]
        _, in_s, in_base, in_price = objective.slope(np.array([s, base, price]), k, 100)
        slopes = np.array([in_s + in_base, in_base, in_price])  # with S − s held, as in the dissertation
        divisor += before is not None and (np.sign(slopes) != np.sign(before)).all()
        s, gap, price = np.array([s, base - s, price]) - 0.3 / divisor * slopes
        assert steps[k]["solution"][0] == pytest.approx([s, s + gap, price])
        before = slopes
    assert 1 < divisor < len(steps) / 2


def test_the_credit_gradient_is_equation_4_11():
    problem = {"kind": "credit", "portfolio": str(DATA / "credit-portfolio.csv"), "tilt": "scale"}
    steps = paper(problem, "robbins-monro", start=[3], max_iterations=1, gain=2000).rows("iterations")
    portfolio = objective_of(problem)._estimator.portfolio
    from tasks.sampling import blocks

    parts = [
        portfolio.scenarios(block, 0.0, 1.0)
        for block in blocks(Stream(0, 0, "search").at(1), "pseudo", 1000, portfolio.block_size)
    ]
    losses, positions = np.hstack(parts)
    slope = np.mean(losses**2 * (1 - positions**2 / 9) * np.exp(-0.5 * (1 - 1 / 9) * positions**2))
    assert steps[1]["solution"][0] == pytest.approx([3 - 2000 * slope])
