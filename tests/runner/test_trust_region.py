"""`trust-region` against known optima, and on SimOpt's testbed."""

import numpy as np
import pytest
from scipy.stats import norm

import stopline
from tests.support import command, sized, solve, write_spec


def apart(x, rng):
    """A generator that no other point shares."""
    values = np.array(list(x.values()) if isinstance(x, dict) else x, float)
    return np.random.default_rng([rng.integers(2**32), *values.view(np.uint32)])


def noisy(function, deviation, budget, **keys):
    def simulate(x, rng, replications):
        return function(x) + deviation * apart(x, rng).standard_normal(replications)

    return {"kind": "python", "function": simulate, "budget": budget} | keys


def answers(problem, seeds=3):
    return [solve(problem, "trust-region", seed, paths=2).answer.solution for seed in range(seeds)]


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 + x[0]) ** 2


CASES = {  # the function, whose least is 0; its box; the noise; the budget; the error allowed
    "bowl": (lambda x: (x - [1, -2, 0.5, 3, -1]) ** 2 @ [1, 2, 3, 4, 5], [[-5, 5]] * 5, 1, 2000, 0.03),
    "valley": (valley, [[-2, 2]] * 2, 0, 1000, 1e-4),
    "noisy valley": (valley, [[-2, 2]] * 2, 0.1, 4000, 0.05),
    "skewed": (lambda x: (x + 1 / x - 2).sum(), [[0.01, 10]] * 5, 0.1, 1000, 0.05),
    "kinked": (lambda x: np.abs(x - [1, -2, 0.5]).sum(), [[-5, 5]] * 3, 0.3, 2000, 0.15),
    "in a corner": (lambda x: x[0] - x[1] + 1, [[0, 1]] * 2, 0.2, 400, 0.01),
    "unlike scales": (lambda x: ((x * [1e3, 1e-3] - 1) ** 2).sum(), [[0, 0.005], [0, 3e3]], 0.1, 600, 0.005),
    "one is fixed": (lambda x: (x[0] - x[1]) ** 2, [[-1, 3], [2, 2]], 0.1, 200, 0.005),
    "wide": (lambda x: ((x - np.sin(np.arange(40))) ** 2).sum(), [[-3, 3]] * 40, 1, 4000, 0.3),
}


@pytest.mark.parametrize("name", CASES)
def test_it_finds_the_least_without_common_numbers(name):
    function, bounds, deviation, budget, allowed = CASES[name]
    assert max(map(function, answers(noisy(function, deviation, budget, bounds=bounds), 2))) < allowed


@pytest.mark.full
def test_a_region_that_ends_narrow_by_chance_does_not_spoil_the_answer():
    function, bounds, deviation, budget, allowed = CASES["unlike scales"]
    assert max(map(function, answers(noisy(function, deviation, budget, bounds=bounds), 60))) < allowed


def test_it_goes_far_along_an_open_side():
    variables = {"a": {"low": 0, "start": 1}, "b": {"start": 0}, "c": {"log": True, "start": 1}}

    def function(x):
        return (x["a"] / 100 - 10) ** 2 + (x["b"] / 100 + 3) ** 2 + np.log(x["c"] / 1e-4) ** 2

    for found in answers(noisy(function, 0.1, 2000, variables=variables)):
        assert function(dict(zip("abc", found, strict=True))) < 0.02


def test_it_finds_the_mean_of_a_skewed_cost_and_not_its_median():
    def newsvendor(x, rng, replications):
        demand = rng.standard_normal((replications, 2))
        return (np.maximum(x - demand, 0) + 9 * np.maximum(demand - x, 0)).sum(axis=1)

    found = answers({"kind": "python", "function": newsvendor, "bounds": [[-5, 5]] * 2, "budget": 4000}, 6)
    assert abs(np.mean(found) - norm.ppf(0.9)) < 0.12


def staffing(x, rng, replications):
    late = rng.random(replications) < np.exp(-0.25 * x["a"] - 0.15 * x["b"])
    return {"cost": 10 * x["a"] + 7 * x["b"] + rng.standard_normal(replications), "late": late}


def capacity(x, rng, replications):
    return {
        "cost": np.full(replications, x[0] + 4 * x[1]),
        "late": (1 / x).sum() + apart(x, rng).normal(0, 0.5, replications),
    }


STAFFING = {
    "kind": "python",
    "function": staffing,
    "objective": "cost",
    "budget": 2000,
    "variables": {name: {"low": 1, "high": 30, "integer": True} for name in "ab"},
    "constraints": [{"output": "late", "at_most": 0.1}],
}
CAPACITY = STAFFING | {"function": capacity, "variables": {}, "bounds": [[0.1, 10]] * 2}
LIMITED = {  # the problem, the true chance or mean that is limited, and the least cost within the limit
    "staffing": (STAFFING, lambda x: 10 * np.exp(-x @ [0.25, 0.15]), 97),
    "capacity": (CAPACITY | {"constraints": [{"output": "late", "at_most": 1}]}, lambda x: (1 / x).sum(), 9),
}


@pytest.mark.parametrize("seeds", sized(4, 100))
@pytest.mark.parametrize("name", LIMITED)
def test_answers_under_a_limit_are_cheap_and_those_called_feasible_are(name, seeds):
    problem, share_of_limit, least = LIMITED[name]
    results = [solve(problem, "trust-region", seed) for seed in range(seeds)]
    called = [each for each in results if each.feasible]
    assert len(called) >= 0.75 * seeds
    assert np.mean([share_of_limit(each.answer.solution) <= 1 for each in called]) >= 0.95
    assert np.median([each.estimate for each in called]) < 1.2 * least


def suite(budget=None):
    pytest.importorskip("simopt")
    from tasks.testbed import classes

    names = sorted(set(classes()) - {"ERM-EXAMPLE-1"})
    return [{"kind": "simopt", "id": name, "name": name} | ({"budget": budget} if budget else {}) for name in names]


@pytest.mark.parametrize("budget", sized(24, None))
def test_all_of_simopts_problems_run_from_one_spec_within_their_budgets_and_constraints(budget):
    problems = suite(budget)
    from tasks.testbed import classes

    spec = {"problems": problems, "methods": [{"kind": "trust-region"}], "evaluation": {"paths": 4}}
    run = stopline.run(spec, engine="inline")
    assert run.trials["status"].tolist() == ["ok"] * 24
    for trial in run.trials.itertuples():
        own = classes()[trial.problem]()
        assert trial.simulations <= (budget or own.factors["budget"])
        points = [trial.solution, *run.candidates[run.candidates["trial"] == trial.trial]["solution"]]
        assert all(own.check_deterministic_constraints(tuple(point)) for point in points)


def test_a_problem_has_the_mean_that_simopts_own_code_gives():
    suite()
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.problem import Solution

    from tasks.testbed import classes

    own, point = classes()["FACSIZE-1"](), (150.0, 160.0, 170.0)
    solution = Solution(point, own)
    solution.attach_rngs([MRG32k3a()])
    own.simulate(solution, 2000)
    result = solve({"kind": "simopt", "id": "facsize-1"}, {"kind": "fixed", "solution": point}, paths=2000)
    mean, error = result.measures["constraint_1"]
    assert abs(mean - solution.stoch_constraints_mean[0]) < 4 * 2**0.5 * error < mean / 2
    assert result.estimate == solution.objectives_mean[0] and not result.feasible


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"id": "SAN1"}, "Did you mean 'SAN-1'"),
        ({"id": "ERM-EXAMPLE-1"}, "SimOpt lacks its file"),
        ({"id": "MM1-1", "parameters": {"lamda": 1}}, "Did you mean 'lambda'"),
        ({"id": "MM1-1", "parameters": {"lambda": -1}}, "parameters.lambda: SimOpt says"),
    ],
)
def test_a_bad_problem_of_the_testbed_is_refused(keys, words):
    suite()
    result = command("run", write_spec({"problem": {"kind": "simopt"} | keys, "methods": [{"kind": "trust-region"}]}))
    assert result.exit_code == 2 and words in result.stderr
