import numpy as np
import pytest
from scipy.stats import binom

from tests import renewal
from tests.support import INVENTORY, assert_reaches, fixed, solve, subset

CASE = INVENTORY["zhang/case-3"]["problem"]
NAMES = ["reorder_level", "base_stock", "price"]


@pytest.mark.parametrize("name", INVENTORY)
def test_the_reference_solution_has_the_reference_loss(name):
    result = solve(name, fixed(INVENTORY[name]["solution"]))
    assert abs(result.estimate - INVENTORY[name]["value"]) <= 4 * result.std_error + INVENTORY[name]["accuracy"]


@pytest.mark.parametrize(
    ("kind", "share"),
    [
        ("robbins-monro", 0.001),
        ("mras", 0.001),
        ("cross-entropy", 0.001),
        ("spsa", 0.005),
        ("annealing", 0.005),
    ],
)
@pytest.mark.parametrize("name", INVENTORY)
@pytest.mark.parametrize("seed", subset(range(3), 3))
def test_each_search_reaches_the_optimum_within_the_constraints(name, kind, share, seed):
    result = assert_reaches(name, kind, share * abs(INVENTORY[name]["value"]), seed)
    for step in result.rows("iterations") + result.rows("candidates"):
        s, base, price = step["solution"].T
        assert (s <= base).all() and (price >= 25).all() and (price <= 44).all()


@pytest.mark.parametrize(
    "changes", [{"demand_cv": 0}, {"demand_slope": 0}, {"holding_cost": 0}, {"fixed_cost": 0}, {"unit_cost": 500}]
)
def test_a_search_begins_at_a_valid_policy_whatever_the_costs(changes):
    s, base, price = solve(CASE | changes, {"kind": "spsa", "max_iterations": 2}, paths=64).answer.solution
    assert s <= base < np.inf and 25 <= price <= 44


TWO_DIPS = CASE | {
    "demand_intercept": 198,
    "demand_slope": 3,
    "demand_cv": 0.2,
    "fixed_cost": 181,
    "unit_cost": 22,
    "holding_cost": 1.8,
    "shortage_cost": 10,
    "price_range": [25, 44],
}


def test_renewal_theory_finds_the_known_optima():
    assert renewal.least_loss(TWO_DIPS) == pytest.approx(-1264.45, abs=0.02)
    assert renewal.least_loss(CASE) == pytest.approx(INVENTORY["zhang/case-3"]["value"], rel=1e-4)


@pytest.mark.parametrize("budget", [None, 20_000, 3000])
def test_robbins_monro_finds_the_deeper_of_two_dips_within_its_budget(budget):
    result = solve(TWO_DIPS, {"kind": "robbins-monro", "budget": budget}, paths=64)
    assert renewal.loss(TWO_DIPS, result.answer.solution) <= -1264.45 * 0.998
    assert result.context.records.simulations <= (budget or 150_000)


@pytest.mark.parametrize(
    "kind", subset(["robbins-monro", "spsa", "mras", "cross-entropy", "annealing", "trust-region"], 6)
)
@pytest.mark.parametrize("seed", subset(range(30), 6))
def test_searches_find_the_deepest_dip_of_random_inventories(kind, seed):
    problem = renewal.random_inventory(seed)
    found = renewal.loss(problem, solve(problem, kind, seed, paths=64).answer.solution)
    assert found == pytest.approx(renewal.least_loss(problem), rel=0.002)


@pytest.mark.parametrize(
    ("changes", "solution"),
    [({}, [40, 150, 36]), ({"demand_cv": 0.8}, [-10, 120, 42]), ({"holding_cost": 5}, [50, 95, 30])],
)
def test_derivatives_agree_with_differences_of_the_renewal_equation(changes, solution):
    result = solve(CASE | changes, fixed(solution), derivatives=NAMES)
    assert abs(result.estimate - renewal.loss(CASE | changes, solution)) < 4 * result.std_error + 0.01
    for name, step in zip(NAMES, 0.05 * np.eye(3), strict=True):
        exact = (renewal.loss(CASE | changes, solution + step) - renewal.loss(CASE | changes, solution - step)) / 0.1
        estimate, error = result.derivatives[name]
        assert abs(estimate - exact) <= 4 * error + 1e-3 * abs(exact) + 1e-4, name


def test_intervals_cover_although_periods_depend_on_each_other():
    problem, solution = CASE | {"holding_cost": 5}, [0, 900, 40]
    exact = renewal.loss(problem, solution)
    results = [solve(problem, fixed(solution), seed, paths=20_000) for seed in range(300)]
    assert (
        binom.ppf(0.0005, 300, 0.95)
        <= sum(result.ci_low <= exact <= result.ci_high for result in results)
        <= binom.ppf(0.9995, 300, 0.95)
    )


@pytest.mark.parametrize(("price", "loss"), [(40, 0.22 * 200), (34.8 - 1e-9, 0.22 * 125)])
def test_a_price_that_ends_demand_ends_the_simulation_too(price, loss):
    assert solve("zhang/slope-5", fixed([50, 200, price])).estimate == pytest.approx(loss, rel=2e-3)
