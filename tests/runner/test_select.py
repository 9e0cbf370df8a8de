"""`select` against scenarios whose true means are known."""

import itertools
import math

import numpy as np
import pytest

import stopline
from runner.spec.study import Study
from runner.trial.context import Context
from tests.support import ROWS, assert_same_bits, command, sized, solve, write_spec


def scenarios(draw, count, **settings):
    """draw(scenario, common generator, own generator, replications)"""

    def simulate(x, rng, replications):
        return draw(int(x[0]), rng, np.random.default_rng([rng.integers(2**32), int(x[0])]), replications)

    return {"kind": "python", "function": simulate}, {
        "kind": "select",
        "solutions": [[index] for index in range(count)],
        **settings,
    }


def normal(means, deviations=1.0):
    deviations = np.broadcast_to(deviations, len(means))
    return lambda index, _, own, size: means[index] + deviations[index] * own.standard_normal(size)


def picks(problem, method, seeds):
    setup = next(Study.load({"problem": problem, "methods": [method]}).setups())
    return np.array([setup.method.solve(setup.problem, Context(seed)).solution[0] for seed in range(seeds)], int)


def measure(result, name):
    return result.answer.measures[name][0]


SLIPPED = np.array([0.501] * 5 + [0])  # least favourable: all others lie just beyond the indifference
TAIL = math.exp(1.2**2 / 2)
NOISES = {
    "equal": normal(SLIPPED),
    "the best is noisiest": normal(SLIPPED, [0.2, 0.5, 1, 1, 1.5, 3]),
    "the best is quietest": normal(SLIPPED, [3, 1.5, 1, 1, 0.5, 0]),
    "opposed": lambda index, rng, _, size: SLIPPED[index] + (-1) ** index * rng.standard_normal(size),
    "long tails": lambda index, _, own, size: (
        SLIPPED[index] + (own.lognormal(0, 1.2, size) - TAIL) * (1 if SLIPPED[index] else -0.3)
    ),
    "rare costs": lambda index, rng, _, size: 20.0 * (rng.random(size) < 0.02 + SLIPPED[index] / 20),
}


@pytest.mark.parametrize("seeds", sized(30, 200))
@pytest.mark.parametrize("noise", NOISES)
def test_it_is_right_as_often_as_it_states(noise, seeds):
    assert np.mean(picks(*scenarios(NOISES[noise], 6, indifference=0.5), seeds) == 5) >= 0.95


@pytest.mark.parametrize("seeds", sized(30, 200))
def test_a_rare_event_that_the_first_round_misses_is_not_taken_for_none(seeds):
    chances = [0.031, 0.031, 0.031, 0.01]
    spec = scenarios(lambda index, _, own, size: 1.0 * (own.random(size) < chances[index]), 4, indifference=0.02)
    assert np.mean(picks(*spec, seeds) == 3) >= 0.95


@pytest.mark.parametrize("seeds", sized(20, 200))
def test_the_answer_is_within_the_indifference_when_others_are_too(seeds):
    means = np.linspace(1, 0, 21)
    assert np.mean(means[picks(*scenarios(normal(means), 21, indifference=0.29, confidence=0.9), seeds)] < 0.29) >= 0.9


def test_common_numbers_and_a_lower_confidence_save_replications():
    means = np.linspace(0, 1, 20)

    def spent(draw, **settings):
        result = solve(*scenarios(draw, 20, indifference=0.05, **settings), paths=2)
        assert result.answer.solution[0] == 0 and not measure(result, "rivals_left")
        return result.context.records.simulations

    def common(index, rng, own, size):
        return means[index] + rng.standard_normal(size) + 0.1 * own.standard_normal(size)

    assert 10 * spent(common) < spent(normal(means), confidence=0.8) < spent(normal(means), confidence=0.999)


@pytest.mark.parametrize("count", sized(1000, 10_000))
def test_losers_among_thousands_cost_little(count):
    means = np.sqrt(np.arange(count))[::-1] / 2
    result = solve(*scenarios(normal(means), count, indifference=0.1), paths=2)
    assert result.answer.solution[0] == count - 1 and result.context.records.simulations < 25 * count


@pytest.mark.parametrize("budget", [100, 101, 333, 2000])
def test_a_budget_that_ends_first_is_kept_and_the_shortfall_is_stated(budget):
    means = np.linspace(5, 0, 50)
    problem, method = scenarios(normal(means), 50, indifference=0.01)
    result = solve(problem | {"budget": budget}, method, paths=2)
    assert 0.95 * budget <= result.context.records.simulations <= budget
    assert means[int(result.answer.solution[0])] <= min(measure(result, "shortfall_bound"), 1.5)
    assert measure(result, "shortfall_bound") > 0.01 and measure(result, "rivals_left")
    assert "spent its budget" in result.context.warnings[0]


@pytest.mark.parametrize("means", [[3, 2, 2, 5], [0, 0, 0], [7]])
@pytest.mark.parametrize("deviation", [0, 1])
def test_ties_and_constants_end_under_the_default_indifference(means, deviation):
    result = solve(*scenarios(normal(means, deviation), len(means)), paths=2)
    assert means[int(result.answer.solution[0])] == min(means) and result.context.records.simulations < 30_000
    assert measure(result, "indifference") == pytest.approx(deviation / 10, abs=0.02)
    assert not any("select" in warning for warning in result.context.warnings)


def test_infeasible_scenarios_are_passed_over_however_late_they_show_it():
    def draw(index, _, own, size):
        values = index + own.standard_normal(size)
        return np.where(own.random(size) < [1, 0.05, 0, 0][index], np.inf, values)

    assert (picks(*scenarios(draw, 4, indifference=0.2), 20) == 2).mean() >= 0.9
    result = solve(*scenarios(draw, 1), paths=2)
    assert result.feasible is False and "every scenario infeasible" in result.context.warnings[0]


def staffing(x, rng, replications):
    own = np.random.default_rng([rng.integers(2**32), x["staff"]])
    late = 1.0 * (own.random(replications) < 0.3 * 0.7 ** x["staff"])
    return {"cost": x["staff"] + own.standard_normal(replications), "late": late}


def staffed(limit, **keys):
    return {
        "kind": "python",
        "function": staffing,
        "objective": "cost",
        "variables": {"staff": {"low": 1, "high": 12, "integer": True}},
        "constraints": [{"output": "late", "at_most": limit}],
        **keys,
    }


@pytest.mark.parametrize("seeds", sized(5, 50))
def test_the_cheapest_within_a_limit_wins_and_is_called_feasible(seeds):
    """Five staff are late 5.04% of the time, and six 3.5%."""
    for seed in range(seeds):
        result = solve(staffed(0.05), {"kind": "select", "indifference": 0.5}, seed)
        assert result.answer.solution[0] == 6 and result.feasible


def test_under_a_tight_budget_the_answer_keeps_clear_of_the_limit():
    results = [solve(staffed(0.05, budget=3000), "select", seed) for seed in range(20)]
    assert np.mean([result.feasible for result in results]) >= 0.9
    assert 6 <= np.median([result.answer.solution[0] for result in results]) <= 8


def test_a_limit_that_nothing_meets_is_said():
    result = solve(staffed(0.001), "select")
    assert result.feasible is False and "no scenario" in result.context.warnings[0]


def one_run(x, rng):
    return rng.normal(x["a"] * x["b"] + x["c"], 0.1)


WHOLE = {
    "kind": "python",
    "function": one_run,
    "vectorized": False,
    "sense": "maximize",
    "variables": {name: {"low": -1, "high": 4, "integer": True} for name in "abc"},
    "constraints": [{"weights": [0.1, 0.2, 0.1], "at_most": 0.7}, {"weights": {"a": 1, "c": -1}, "equals": 1}],
}


def test_by_default_every_whole_point_within_the_constraints_is_tried():
    points = [(a, b, c) for a, b, c in itertools.product(range(-1, 5), repeat=3) if a + 2 * b + c <= 7 and a - c == 1]
    result = solve(WHOLE, "select", paths=2)
    assert result.rows("candidates")[0]["solution"].tolist() == list(map(list, points))
    a, b, c = result.answer.solution
    assert a * b + c == max(a * b + c for a, b, c in points)


def test_scenarios_may_be_named_and_a_repeat_is_run_once():
    solutions = [{"c": 0, "b": 1, "a": 1}, [2, 2, 1], [1, 1, 0]]
    spec = {"problem": WHOLE, "methods": [{"kind": "select", "solutions": solutions}], "evaluation": {"paths": 8}}
    with pytest.warns(Warning, match="repeats"):
        run = stopline.run(spec, engine="inline")
    assert list(run.trials["solution"][0]) == [2, 2, 1] and (run.candidates["iteration"] == 1).sum() == 2


def test_it_chooses_among_the_policies_of_a_built_in_problem():
    best = ROWS["zhang/case-3"]["solution"]
    result = solve("zhang/case-3", {"kind": "select", "solutions": [[10, 100, 30], best]}, paths=4096)
    assert result.answer.solution.tolist() == best


def whole(high):
    return {name: {"low": 1, "high": high, "integer": True} for name in "abc"}


@pytest.mark.parametrize(
    ("problem", "method", "words"),
    [
        ({}, {}, "solutions: is missing"),
        ({"bounds": [[0, 1]]}, {}, "x[0] is not `integer`"),
        ({"variables": {"a": {"low": 0, "start": 1, "integer": True}}}, {}, "a has an open side"),
        ({"variables": whole(50)}, {}, "125,000 whole points"),
        ({"variables": whole(1000)}, {}, "1,000,000,000 whole points"),
        ({"variables": whole(3), "budget": 53}, {}, "must be at least 54"),
        ({"variables": whole(3)}, {"solutions": [[1, 1, 1], [1, 4, 1]]}, "solutions[1]: found b = 4"),
        ({"variables": whole(3)}, {"solutions": [{"a": 1, "b": 1, "d": 1}]}, "no such variable"),
        ({}, {"solutions": [[1], [1, 2]]}, "solutions[1]: has length 2"),
        ({}, {"solutions": []}, "solutions"),
        ({}, {"solutions": [[1]], "indifference": 0}, "must be above 0"),
        ({}, {"solutions": [[1]], "confidence": 95}, "must be below 1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(problem, method, words, tmp_path):
    (tmp_path / "model.py").write_text("def simulate(x, rng, replications):\n    return rng.random(replications)\n")
    problem = {"kind": "python", "function": "model.py:simulate"} | problem
    result = command("run", write_spec({"problem": problem, "methods": [{"kind": "select"} | method]}))
    assert result.exit_code == 2 and words in result.stderr


def test_a_run_that_is_stopped_goes_on_to_the_same_bits(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os\n\n\ndef simulate(x, rng, replications):\n"
        "    if replications > 100 and os.path.exists('stop'):\n        raise KeyboardInterrupt\n"
        "    return x[0] / 100 + rng.standard_normal((5, replications))[int(x[0])]\n"
    )
    method = {"kind": "select", "solutions": [[index] for index in range(5)]}
    spec = write_spec({"problem": {"kind": "python", "function": "model.py:simulate"}, "methods": [method]})
    whole = stopline.run(spec, "whole", "inline")
    (tmp_path / "stop").touch()
    assert command("run", spec, "-o", "part", "--engine", "inline").exit_code == 130
    (tmp_path / "stop").unlink()
    assert_same_bits(whole, stopline.resume("part", "inline"))
