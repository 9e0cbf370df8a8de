"""`kriging` on simulations whose true means and optima are known."""

import numpy as np
import pytest

import stopline
from tests.support import PUT, sized, solve, subset


def noisy(mean, common, deviation=lambda mean: 0.1):
    def simulate(x, rng, replications):
        values = np.array(list(x.values()), float) if isinstance(x, dict) else x
        own = rng if common else np.random.default_rng([rng.integers(2**32), *values.view(np.uint32)])
        return mean(values) + deviation(mean(values)) * own.standard_normal(replications)

    return {"kind": "python", "function": simulate}


def reciprocal(x):
    return (x + 1 / x).sum()


def bowl(x):
    return 10 + ((x - 1) ** 2).sum()


def simulated(result):
    return np.vstack([batch["site"] for batch in result.rows("designs")])


AWKWARD = {  # the mean, the bounds, the optimum, and perhaps the noise
    "reciprocal": (reciprocal, [[0.01, 10]] * 5, 10),
    "wider": (reciprocal, [[0.001, 100]] * 3, 6),
    "mirrored": (lambda x: reciprocal(-x), [[-10, -0.01]] * 5, 10),
    "ten variables": (reciprocal, [[0.01, 10]] * 10, 20),
    "exponential": (lambda x: (np.exp(x) - x).sum(), [[-5, 10]] * 4, 4),
    "growing noise": (reciprocal, [[0.01, 10]] * 5, 10, lambda mean: mean / 20),
    "queues": (lambda x: (1 / np.maximum(x - 1, 1e-3) + x * [1, 4, 0.25]).sum(), [[0, 20]] * 3, 12.25),
    "penalty": (lambda x: bowl(x) + 1e6 * (x.sum() < 4), [[-5, 5]] * 4, 10),
    "infeasible": (lambda x: bowl(x) if x.sum() > 3.5 else np.inf, [[-5, 5]] * 4, 10),
}


@pytest.mark.parametrize(
    ("name", "common", "seed"),
    subset([(name, common, seed) for name in AWKWARD for common in (False, True) for seed in range(3)], 7),
)
def test_it_comes_within_five_percent_with_no_settings(name, common, seed):
    mean, bounds, best, *noise = AWKWARD[name]
    result = solve(noisy(mean, common, *noise) | {"bounds": bounds}, "kriging", seed, paths=2)
    assert mean(result.answer.solution) <= 1.05 * best


@pytest.mark.parametrize("common", [False, True])
def test_whole_log_and_open_variables_meet_their_constraints_and_the_budget(common):
    """On a + c = 70 the least loss has a = 7 and c = 63, which is far outside the first region."""

    def mean(x):
        return 10 + (x[0] - 9.2) ** 2 + np.log(x[1] / 0.02) ** 2 + (x[2] - 85) ** 2 / 10

    variables = {
        "a": {"low": 1, "high": 20, "integer": True},
        "b": {"low": 1e-4, "high": 100, "log": True},
        "c": {"start": 2},
    }
    constraints = [{"weights": {"a": 1, "c": 1}, "at_most": 70}]
    problem = noisy(mean, common) | {"variables": variables, "constraints": constraints, "budget": 777}
    result = solve(problem, "kriging", paths=2)
    assert all(x[0].is_integer() and x[0] + x[2] <= 70 + 1e-9 for x in simulated(result))
    assert 700 < result.context.records.simulations <= 777
    assert mean(result.answer.solution) <= mean([7, 0.02, 63]) + 0.3


def test_it_keeps_to_an_equality():
    problem = noisy(bowl, False) | {"bounds": [[0, 5]] * 4, "constraints": [{"weights": [1] * 4, "equals": 8}]}
    assert solve(problem, "kriging", paths=2).answer.solution == pytest.approx([2] * 4, abs=0.1)


@pytest.mark.parametrize("seeds", sized(3, 20))
@pytest.mark.parametrize("common", [False, True])
def test_under_a_limit_on_a_mean_it_is_feasible_and_usually_near_the_cheapest(common, seeds):
    """The least x + 4y with 1 / x + 1 / y at most 1 is 9. The margin that this budget can show costs about 6%."""

    def simulate(x, rng, replications):
        own = rng if common else np.random.default_rng([rng.integers(2**32), *x.view(np.uint32)])
        return {
            "cost": x[0] + 4 * x[1] + own.normal(0, 0.5, replications),
            "wait": own.gamma(4, 0.25, replications) * (1 / x).sum(),
        }

    problem = {"kind": "python", "function": simulate, "bounds": [[0.1, 10]] * 2, "objective": "cost", "budget": 3000}
    problem["constraints"] = [{"output": "wait", "at_most": 1}]
    results = [solve(problem, "kriging", seed) for seed in range(seeds)]
    assert np.mean([result.feasible for result in results]) >= 0.9
    assert np.median([result.answer.solution @ [1, 4] for result in results]) < 1.15 * 9


def test_a_start_in_a_narrow_valley_is_the_first_site_and_is_improved():
    problem = noisy(lambda x: min(bowl(50 * (x - 7)), 30), False)
    problem["variables"] = {name: {"low": 0, "high": 10} for name in "xy"}
    result = solve(problem, {"kind": "kriging", "start": {"y": 7.03, "x": 7}}, paths=2)
    assert result.rows("designs")[0]["site"][0] == pytest.approx([7, 7.03])
    assert bowl(50 * (result.answer.solution - 7)) <= 10.1


@pytest.mark.parametrize("mean", [lambda x: 3.0, lambda x: np.inf, lambda x: 1e12 * x[0], lambda x: 1e-12 * x[0]])
@pytest.mark.parametrize("settings", [{"budget": 6}, {"budget": 9, "batch": 9}, {"budget": 99, "design": "sobol"}])
def test_odd_functions_and_tiny_budgets_give_the_best_site_seen(mean, settings):
    problem = noisy(mean, True, lambda _: 0) | {"bounds": [[0, 1], [4, 4]]}
    result = solve(problem, {"kind": "kriging", "kernel": "gaussian"} | settings, paths=2)
    assert result.context.records.simulations <= settings["budget"]
    assert mean(result.answer.solution) <= min(mean(x) for x in simulated(result)) + 1e-15 * abs(mean([1]))


@pytest.mark.parametrize(
    ("problem", "method", "words"),
    [
        (PUT, {"start": [90] * 5}, "start: is for functions"),
        (noisy(bowl, True) | {"bounds": [[0, 1]]}, {"start": [2]}, "outside its bounds"),
        (noisy(bowl, True) | {"bounds": [[0, 1]] * 5, "budget": 11}, {}, "must be at least 12"),
        (noisy(bowl, True) | {"bounds": [[0, 1]], "budget": 10}, {"batch": 11}, "larger than the budget"),
        (noisy(bowl, True), {}, "needs `bounds` or `variables`"),
    ],
)
def test_bad_input_is_refused_with_its_cause(problem, method, words):
    with pytest.raises(stopline.InputError, match=words):
        solve(problem, {"kind": "kriging"} | method)


@pytest.mark.full
@pytest.mark.parametrize(("name", "bar"), [("DYNAMNEWS-1", 140), ("SAN-1", -19)])
def test_on_skewed_problems_of_simopt_it_nears_the_best_known(name, bar):
    """SimOpt's ASTRO-DF, with gradients, reaches 162 and 18.19."""
    pytest.importorskip("simopt")
    assert np.sign(bar) * solve({"kind": "simopt", "id": name}, "kriging", paths=400).estimate >= bar
