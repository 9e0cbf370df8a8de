"""Steps of each published algorithm, worked out here from the paper's equations."""

import json
import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from runner.spec.study import Study
from runner.trial.context import Context
from tasks.sampling import Block
from tasks.streams import Stream
from tests.support import DATA, PUT, ROWS, changed, sized, solve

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
                (better.min(), better.size / count, count)
                if better.size >= count / 10
                else (levels[-1], rho, 2 * count)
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


@pytest.mark.parametrize("runs", sized(5, 20))
def test_mras_from_a_poor_start_ends_as_in_table_3_9(runs):
    """Its one run ends after 28 iterations, at ρ = 0.11. The seven runs of Zhang and Fu's Table 4 scatter by 1.3."""
    method = {"kind": "mras", "preset": "paper", "start": [35, 40, 45, 50, 55], "elite_fraction": 0.8, "paths": 8192}
    results = [solve(PUT, method, seed, paths=64) for seed in range(runs)]
    ends = [result.rows("iterations")[-1] for result in results]
    thresholds = np.mean([result.answer.solution for result in results], axis=0)
    table_4 = [81.90, 83.84, 86.04, 87.64, 89.72]  # their means
    assert thresholds == pytest.approx(table_4, abs=4 * 1.3 * math.sqrt(1 / runs + 1 / 7))
    assert thresholds[0] == pytest.approx(82.08, abs=2 * 1.3)
    iterations = [end["iteration"] for end in ends]
    assert np.mean(iterations) == pytest.approx(28, abs=4 * np.std(iterations, ddof=1))
    assert all(0.1 <= end["elite_fraction"] < 0.2 for end in ends)


def test_the_first_step_of_cross_entropy_has_the_rises_of_table_3_10():
    """They are 2.60, 2.49, 2.55 and 2.56, each the mean of 80. Unbounded draws from N(5, 100) would give 10."""
    result = paper(PUT, "cross-entropy", start=[35, 40, 45, 50, 55], elite_fraction=0.8, paths=1024, max_iterations=1)
    rises = np.diff(result.rows("candidates")[0]["solution"])
    assert rises.mean() == pytest.approx(2.55, abs=4 * rises.std() * math.sqrt(1 / 400 + 1 / 320))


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
    result = solve("zhang/case-3", {"kind": "annealing", "preset": "paper"}, 1, paths=64)
    generator, point, uphill = Stream(1, 0, "search").at("choices").generator(), [35.25, 70.5, 34.5], 0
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
        slopes = np.round([in_s + in_base, in_base, in_price], 10)  # with S − s held, as in the dissertation
        divisor += before is not None and (np.sign(slopes) != np.sign(before)).all()
        s, gap, price = np.array([s, base - s, price]) - 0.3 / divisor * slopes
        assert steps[k]["solution"][0] == pytest.approx([s, s + gap, price])
        before = slopes
    assert 1 < divisor < len(steps) / 2


def test_annealing_stops_when_the_loss_first_changes_by_less_than_a_tenth():
    steps = solve("zhang/case-2", {"kind": "annealing", "preset": "paper"}, 1, paths=64).rows("iterations")[1:]
    changes = np.abs(np.diff([step["score"] for step in steps]))
    assert changes[-1] < 0.1 <= changes[:-1].min()


def test_the_inventory_estimator_is_equations_2_2_to_2_21():
    (s, base, price), (a, k, c, h, g) = (60, 200, 40), (3, 100, 22, 0.22, 21.78)
    demand = norm(54, 13.5)
    draws = Block(Stream(0, 0, "search").at(1), "pseudo", 0, 1).normals(100, np.float32)[:, 0]
    x, y, ordered, loss, in_stock, in_price, hazards = base, base, 0, 0, 0, 0, np.zeros(2)
    for t, d in enumerate(np.maximum(54 + 13.5 * draws.astype(float), 0)):
        if x < s:
            loss, in_price = loss + k + c * (base - x), in_price - c * (t - ordered) * a
            hazards += demand.pdf(y - s) / demand.sf(y - s) * np.array([1, (t - ordered) * a])
            x, ordered = base, t
        y, x = x, x - d
        rate = h if x > 0 else -g
        loss, in_stock = loss + rate * x - price * d, in_stock + rate
        in_price += rate * (t - ordered + 1) * a - (d - a * price)
    inserted = demand.expect(lambda d: (c - price) * d + max(h * (s - d), g * (d - s)), lb=0, ub=200, points=[s])
    in_gap, in_p = (inserted - loss / 100) / 101 * hazards
    score, *slopes = objective_of(ROWS["zhang/case-3"]["problem"]).slope(np.array([s, base, price], float), 1, 100)
    assert [score, *slopes] == pytest.approx(
        [loss / 100, -in_gap, in_stock / 100 + in_gap, in_price / 100 + in_p], rel=1e-4
    )


def test_a_hundred_periods_from_an_unpaid_stock_give_a_loss_below_the_optimum():
    """By one period's purchase in a hundred. Case 2 of Table 2.3 has −890.23 ± 6.5, where the optimum is −877.37."""
    row = ROWS["zhang/case-2"]
    (loss,), (error,) = objective_of(row["problem"]).scores_with_errors(np.array([[62.7, 62.7, 40.9]]), 0, 400_000)
    assert loss == pytest.approx(row["value"] - 22 * (174 - 3 * 40.9) / 100, abs=4 * error + row["accuracy"])
    assert loss == pytest.approx(-890.23, abs=6.5)


def test_the_published_slope_leads_to_the_published_price_and_not_the_best():
    """Case 2 of Table 2.2 has 39.84 ± 0.07. The best is 40.9: a higher price also makes demand less uncertain."""
    method = {"kind": "robbins-monro", "preset": "paper", "max_iterations": 400}
    prices = [solve("zhang/case-2", method, seed, paths=64).answer.solution[2] for seed in range(8)]
    error = math.hypot(0.035, np.std(prices, ddof=1) / math.sqrt(8))
    assert np.mean(prices) == pytest.approx(39.84, abs=4 * error) and 4 * error < 0.5


@pytest.mark.parametrize(
    ("tail", "start"), [(0, 1), (0, 5), *(pytest.param(*case, marks=pytest.mark.full) for case in [(0, 10), (1, 5)])]
)
def test_the_credit_preset_finds_the_best_scale_from_either_side(tail, start):
    """Figure 4.3 has 2.3 at the 1% level, from 1 and from 5."""
    true = json.loads((DATA / "credit.json").read_text())["tail"][tail]
    problem = {"kind": "credit", "portfolio": str(DATA / "credit-portfolio.csv"), "tilt": "scale"}
    steps = paper(problem | {"loss_level": true["loss_level"]}, "robbins-monro", start=[start]).rows("iterations")
    thetas, best = [step["solution"][0][0] for step in steps], true["best_scale"]["theta"]
    assert thetas[-1] == pytest.approx(best, abs=0.1)
    assert min(start, best - 0.5) <= min(thetas) and max(thetas) <= max(start, best + 0.5)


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
