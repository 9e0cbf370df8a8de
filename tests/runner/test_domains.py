"""Variables and linear constraints: no method's point ever breaks one, and what cannot be met is refused."""

import itertools
import json

import numpy as np
import pytest
import scipy

import stopline
from runner.problems.simulation.polytope import Polytope
from tests.support import command, solve, write_spec

SEARCHES = ["trust-region", "mras", "cross-entropy", "spsa", "annealing", "kriging"]
VARIABLES = {
    "nurses": {"low": 1, "high": 20, "integer": True, "start": 5},
    "rate": {"low": 0.01, "high": 10, "log": True},
    "stock": {"low": 0, "start": 10},
    "aides": {"low": 0, "high": 9, "integer": True},
}
CONSTRAINTS = [
    {"weights": {"nurses": 1, "rate": 2}, "at_most": 11},
    {"weights": {"nurses": 1, "aides": 1}, "equals": 10},
]


def loss(x):
    return (x["nurses"] - 7.3) ** 2 + 4 * np.log(x["rate"] / 3) ** 2 + (x["stock"] / 10 - 3) ** 2


def strict(x, rng, replications):
    assert list(x) == list(VARIABLES) and [type(value) for value in x.values()] == [int, float, float, int]
    assert 1 <= x["nurses"] <= 20 and 0.01 <= x["rate"] <= 10 and x["stock"] >= 0 and 0 <= x["aides"] <= 9
    assert x["nurses"] + 2 * x["rate"] <= 11 and x["nurses"] + x["aides"] == 10
    return loss(x) + rng.standard_normal(replications)


PROBLEM = {"kind": "python", "function": strict, "variables": VARIABLES, "constraints": CONSTRAINTS, "budget": 1500}


def roams(search):
    for sample in itertools.count():
        points = search.rng.uniform(search.lower, search.upper, (50, 4))
        search.recommend(points[search.score(points, 1, sample)[0].argmin()])


@pytest.mark.parametrize("kind", SEARCHES)
def test_a_search_keeps_to_the_domain_and_finds_the_best_point_on_its_edge(kind):
    result = solve(PROBLEM, kind, paths=16)
    found = dict(zip(VARIABLES, result.answer.solution, strict=True))
    assert loss(found) < loss({"nurses": 7, "rate": 2, "stock": 30}) + 0.25 and found["nurses"] == 7
    assert result.context.records.simulations <= 1500


def test_so_does_a_users_method_that_knows_nothing_of_them():
    result = solve(PROBLEM, {"kind": "python", "function": roams}, paths=16)
    assert result.context.records.simulations == 1500 and not result.context.warnings
    assert result.answer.solution[0] + result.answer.solution[3] == 10


@pytest.mark.parametrize("seed", range(40))
def test_a_point_is_found_exactly_when_one_exists_and_a_projection_is_the_nearest(seed):
    generator = np.random.default_rng(seed)
    weights, sides = generator.integers(-3, 6, (2, 3)).astype(float), generator.integers(0, 12, 2).astype(float)
    weights[:, 0] += 7
    least = np.array([sides[0] if seed % 2 else -np.inf, -np.inf])
    polytope = Polytope(np.zeros(3), np.full(3, 4.0), np.ones(3, bool), weights, least, sides)
    wanted = generator.uniform(0, 4, 3)
    grid = np.array(list(itertools.product(range(5), repeat=3)))
    allowed = grid[((grid @ weights.T >= least) & (grid @ weights.T <= sides)).all(axis=1)].tolist()
    found = polytope.nearest(wanted, np.ones(3))
    assert found.tolist() in allowed if allowed else found is None
    if allowed:
        nearest = scipy.optimize.minimize(
            lambda x: ((x - wanted) ** 2).sum(),
            allowed[0],
            method="SLSQP",
            bounds=[(0, 4)] * 3,
            constraints=[scipy.optimize.LinearConstraint(*row) for row in zip(weights, least, sides, strict=True)],
            tol=1e-12,
        )
        assert polytope.relaxed.nearest(wanted, np.ones(3)) == pytest.approx(nearest.x, abs=1e-5)


def test_weights_are_a_list_where_there_are_bounds_and_shares_add_up_to_rounding():
    def shares(x, rng, replications):
        assert abs(x.sum() - 1) < 1e-12 and x.min() >= 0
        return x**2 @ [1, 2, 4] + 0.1 * rng.standard_normal(replications)

    problem = {"kind": "python", "function": shares, "bounds": [[0, 1]] * 3, "budget": 600}
    result = solve(problem | {"constraints": [{"weights": [1, 1, 1], "equals": 1}]}, "trust-region")
    assert result.answer.solution == pytest.approx([4 / 7, 2 / 7, 1 / 7], abs=1e-3)


def test_a_log_scaled_variable_stays_positive_when_a_constraint_presses_it_down():
    def falling(x, rng, replications):
        return np.log(x["rate"]) ** 2 / 100 - x["stock"] + rng.standard_normal(replications)

    variables = {"rate": {"log": True, "start": 10}, "stock": {"low": -100, "high": 100}}
    problem = {"kind": "python", "function": falling, "variables": variables, "budget": 300}
    result = solve(problem | {"constraints": [{"weights": [50, 1], "at_most": 450}]}, "kriging")
    assert min(row["solution"][:, 0].min() for row in result.rows("candidates")) > 0


def test_a_point_may_be_given_by_name_and_a_stored_spec_runs_again():
    point = {"aides": 3, "stock": 30, "rate": 2, "nurses": 7}
    run = stopline.run({"problem": PROBLEM, "methods": [{"kind": "fixed", "solution": point}]}, engine="inline")
    assert run.trials["solution"][0].tolist() == [7, 2, 30, 3]
    stored = json.loads(json.dumps(run.spec))
    stored["problem"]["function"] = strict
    assert stopline.run(stored, engine="inline").trials["estimate"][0] == run.trials["estimate"][0]


FILE = """
def simulate(x, rng, replications):
    return {"cost": rng.random(replications), "late": rng.random(replications)}
def plain(x, rng, replications):
    return rng.random(replications)
def one(x, rng):
    return rng.random()
"""
AB = {"a": {"low": 0, "high": 4, "integer": True}, "b": {"low": 0, "high": 4, "integer": True}}
LATE = {"output": "late", "at_most": 0.5}


def variable(**keys):
    return {"variables": AB | {"a": keys}}


def constrained(*constraints):
    return {"constraints": list(constraints)}


@pytest.mark.parametrize(
    ("problem", "method", "words"),
    [
        ({"bounds": [[0, 1]]}, {}, "give `bounds` or `variables`, not both"),
        (constrained({"weights": {"a": 1, "b": 1}, "at_least": 9}), {}, "no point meets all the linear constraints"),
        (constrained({"weights": {"a": 2, "b": 2}, "equals": 3}), {}, "in whole numbers"),
        (constrained({"weights": {"aa": 1}, "at_most": 9}), {}, "constraints[0].weights.aa: no such variable"),
        (constrained({"weights": [1], "at_most": 9}), {}, "must have 2, one for each variable"),
        (constrained({"weights": {"a": 0}, "at_most": 9}), {}, "are all 0"),
        (constrained({"weights": {"a": 1}}), {}, "give `at_most`, `at_least` or both"),
        (constrained({"at_most": 1}), {}, "give either `weights`"),
        (constrained({"output": "lat", "at_most": 1}), {}, "no such output. Did you mean 'late'"),
        (constrained({"output": "late", "equals": 1}), {}, "Give a range"),
        (constrained(LATE, {"output": "late", "at_least": 0.6}), {}, "leave no range for the mean of 'late'"),
        ({"objective": "costs"}, {}, "problem.objective: found 'costs'"),
        ({"objective": None}, {}, "objective: is missing, and the function has several outputs: cost, late"),
        ({"function": "f.py:plain"}, {}, "It returns numbers, and not a dict of them"),
        ({"function": "f.py:one"}, {}, "set vectorized = false"),
        ({"vectorized": False}, {}, "drop `vectorized`"),
        (variable(low=0), {}, "variables.a.start: is missing"),
        (variable(low=2, high=1), {}, "no number lies between"),
        (variable(low=0.2, high=0.8, integer=True), {}, "no whole number lies between"),
        (variable(low=0, high=1, log=True), {}, "variables.a.low: found 0; must be above 0"),
        (variable(low=0, high=3, start=4), {}, "outside its bounds"),
        (variable(low=0, high=3, start=1.5, integer=True), {}, "must be a whole number"),
        (variable(low=0, hihg=3), {}, "Did you mean 'high'"),
        (variable(start=3) | constrained({"weights": [1, 1], "at_most": 2}), {}, "the variables' `start`"),
        ({"budget": 3}, {}, "found 3, which is the problem's; must be at least 12"),
        ({}, {"kind": "annealing", "budget": 20}, "methods.annealing.budget: found 20; must be at least 27"),
        ({}, {"kind": "mras", "budget": 500, "candidates": 50, "paths": 20}, "the simulations of one step"),
        ({}, {"start": {"a": 1}}, "start.b: is missing"),
        ({}, {"start": [1.5, 1]}, "found a = 1.5; must be a whole number"),
        (
            constrained({"weights": [1, 2], "at_most": 3}),
            {"kind": "fixed", "solution": [2, 2]},
            "breaks a constraint: 1 × a + 2 × b is 6, and must be at most 3",
        ),
        (constrained(LATE), {"kind": "mras"}, "it takes no constraint on an output. Methods that fit: trust-region"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(problem, method, words, tmp_path):
    (tmp_path / "f.py").write_text(FILE)
    problem = {"kind": "python", "function": "f.py:simulate", "objective": "cost", "variables": AB} | problem
    spec = {"problem": problem, "methods": [{"kind": "trust-region"} | method]}
    result = command("run", write_spec(spec, str(tmp_path / "spec.json")), "--engine", "inline")
    assert result.exit_code == 2 and words in result.stderr
