"""Several outputs, constraints on their means, infeasible points, single replications, and budgets."""

import math

import numpy as np
import pandas as pd
import pytest

import stopline
from tests.support import INVENTORY, PUT, changed, fixed, sized, solve

SEARCHES = ["trust-region", "mras", "cross-entropy", "spsa", "annealing", "kriging"]


def problem_of(function, **keys):
    return {"kind": "python", "function": function, "bounds": [[0, 1]] * 2} | keys


def many(x, rng, replications):
    return {"late": rng.random(replications) < x[0], "cost": x[1] + 2 * rng.standard_normal(replications)}


def one(x, rng):
    return {"late": rng.random() < x[0], "cost": x[1] + 2 * rng.standard_normal()}


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (many, True),
        (one, False),
        (lambda *given: pd.DataFrame(many(*given)), True),
        (lambda *given: pd.Series(one(*given)), False),
    ],
)
def test_each_output_is_a_measure_with_its_error(function, vectorized):
    problem = problem_of(function, objective="cost", vectorized=vectorized)
    run = stopline.run({"problem": problem, "methods": [fixed([0.2, 0.7])]}, engine="inline")
    measures = run.measures.set_index("measure")
    for name, mean, deviation in (("late", 0.2, 0.4), ("cost", 0.7, 2)):
        assert abs(measures["estimate"][name] - mean) < 4 * deviation / 32
        assert measures["std_error"][name] == pytest.approx(deviation / 32, rel=0.15)
    assert run.trials["estimate"][0] == measures["estimate"]["cost"] and run.trials["feasible"][0]
    assert 1024 <= run.trials["evaluation_simulations"][0] <= 1024 + 64


def test_single_replications_share_their_numbers_however_many_each_draws():
    def wasteful(x, rng):
        return x[0] + rng.random(1 + int(100 * x[1]))[0]

    def pair(search):
        few, more = (search.score([[0, 0], [0.5, 1]], count)[0] for count in (3, 500))
        assert np.diff(few) == pytest.approx(0.5) == np.diff(more) and few[0] != more[0]
        return search.start

    result = solve(problem_of(wasteful, vectorized=False), {"kind": "python", "function": pair})
    assert not result.context.warnings


def test_a_single_replication_with_numbers_of_its_own_is_warned_of():
    problem = problem_of(lambda x, rng: np.random.default_rng().random(), vectorized=False)
    assert "cannot be repeated" in solve(problem, fixed([0, 0]), paths=128).context.warnings[0]


@pytest.mark.parametrize("seeds", sized(60, 400))
@pytest.mark.parametrize("skewed", [False, True])
def test_an_answer_that_just_breaks_a_limit_is_seldom_called_feasible(seeds, skewed):
    def rare(x, rng, replications):
        late = x[0] * rng.exponential(size=replications) if skewed else rng.random(replications) < x[0]
        return {"cost": rng.random(replications), "late": late}

    problem = problem_of(rare, objective="cost", budget=200, constraints=[{"output": "late", "at_most": 0.01}])
    assert np.mean([solve(problem, fixed([0.01001, 0]), seed).feasible for seed in range(seeds)]) <= 0.05


def test_the_evaluation_grows_until_it_can_tell_and_says_if_it_cannot():
    problem = problem_of(many, objective="cost", constraints=[{"output": "late", "at_least": 0.3, "at_most": 0.5}])
    results = {chance: solve(problem, fixed([chance, 0])) for chance in (0.1, 0.4, 0.48, 0.5, 0.7)}
    assert [each.feasible for each in results.values()] == [False, True, True, False, False]
    assert results[0.4].simulations < 1100 < results[0.48].simulations <= results[0.5].simulations < 16500
    assert [chance for chance, each in results.items() if each.context.warnings] == [0.5]
    assert solve(problem, fixed([0.5, 0]), paths=256).simulations == 256 + 16


def bowl(x, rng, replications):
    return ((x - [0.8, 0.3]) ** 2).sum() + 0.02 * rng.standard_normal(replications)


def refusing(x, rng, replications):
    if x[0] > 0.6:
        raise stopline.Infeasible("the queue would never empty")
    return bowl(x, rng, replications)


WALLS = {
    "raised": problem_of(refusing),
    "infinite": problem_of(lambda x, *rest: -bowl(x, *rest) - np.where(x[0] > 0.6, np.inf, 0), sense="maximize"),
    "skipped": problem_of(lambda x, *rest: bowl(x, *rest) + np.where(x[0] > 0.6, np.nan, 0), on_nan="skip"),
}


@pytest.mark.parametrize(
    ("kind", "wall"), [*((kind, "raised") for kind in SEARCHES), ("mras", "infinite"), ("spsa", "skipped")]
)
def test_a_search_goes_on_past_infeasible_points(kind, wall):
    result = solve(WALLS[wall] | {"budget": 1000}, kind)
    assert result.feasible and result.answer.solution[0] <= 0.6
    assert ((result.answer.solution - [0.8, 0.3]) ** 2).sum() < 0.04 + 0.025


@pytest.mark.parametrize(("value", "words"), [(math.nan, "NaN"), (-math.inf, "an infinite value")])
def test_nan_and_an_infinity_that_would_win_fail_the_trial(value, words):
    problem = problem_of(lambda x, rng: {"cost": value if x[0] > 0.6 else x[0]}, vectorized=False)
    (error,) = stopline.run({"problem": problem, "methods": [{"kind": "trust-region"}]}, engine="inline").trials[
        "error"
    ]
    assert f"returned 'cost' with {words}" in error and "at x = [" in error


@pytest.mark.parametrize("kind", SEARCHES)
def test_where_nothing_is_feasible_the_answer_says_so(kind):
    problem = problem_of(lambda x, rng, replications: np.full(replications, np.inf), budget=300)
    trial = stopline.run({"problem": problem, "methods": [{"kind": kind}]}, engine="inline").trials.iloc[0]
    assert trial["status"] == "ok" and not trial["feasible"] and math.isnan(trial["estimate"])


@pytest.mark.parametrize("budget", [53, 997])
@pytest.mark.parametrize(
    "method",
    [{"kind": kind} for kind in SEARCHES] + [{"kind": kind, "preset": "paper"} for kind in ("spsa", "annealing")],
    ids=str,
)
def test_a_budget_is_never_exceeded_and_is_what_the_function_was_asked_for(method, budget, tmp_path):
    def counted(x, rng, replications, log):
        with open(log, "a") as file:
            file.write("." * replications)
        return bowl(x, rng, replications)

    log = tmp_path / "calls"
    result = solve(
        problem_of(counted, budget=10**6, parameters={"log": str(log)}), method | {"budget": budget}, paths=32
    )
    assert budget / 2 < result.context.records.simulations <= budget
    assert log.stat().st_size == result.context.records.simulations + result.simulations
    assert ((result.answer.solution - [0.8, 0.3]) ** 2).sum() < (0.13 if budget < 100 or "preset" in method else 0.003)


@pytest.mark.parametrize("kind", ["trust-region", "mras", "robbins-monro", "spsa", "annealing"])
def test_a_budget_holds_on_options_and_inventories(kind):
    result = solve(PUT, {"kind": kind, "budget": 300_000}, paths=64)
    assert result.context.records.simulations <= 300_000 and result.regret < 0.02
    row = next(iter(INVENTORY.values()))
    result = solve(row["problem"], {"kind": kind, "budget": 400_000}, paths=2**20)
    assert result.context.records.simulations <= 400_000
    assert result.estimate < row["value"] + 0.005 * abs(row["value"]) + 4 * result.std_error


@pytest.mark.parametrize("contract", [{"exercise_dates": "american"}, {"underlying": "average"}], ids=str)
def test_a_budget_holds_over_all_the_searches_of_a_trial(contract):
    result = solve(changed(PUT, **contract), {"kind": "cross-entropy", "budget": 200_000}, paths=256)
    assert 50_000 < result.context.records.simulations <= 200_000


@pytest.mark.parametrize("kind", SEARCHES)
def test_no_answer_is_clearly_worse_than_a_point_that_was_seen(kind):
    def two_wells(x, rng, replications):
        """Their middle, where a mean of good points would lie, is the worst place."""
        return -((x[0] - 0.5) ** 2) * 40 + np.exp(8 * abs(x[1] - 0.2)) + 0.01 * rng.standard_normal(replications)

    for seed in range(3):
        result = solve(problem_of(two_wells, budget=400), kind, seed)
        assert result.estimate < min(row["score"].min() for row in result.rows("candidates")) + 0.05
