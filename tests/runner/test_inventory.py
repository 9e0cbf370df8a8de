import numpy as np
import pytest
from scipy.stats import binom, norm

from tests.support import INVENTORY, assert_reaches, fixed, solve, subset

CASE = INVENTORY["zhang/case-3"]["problem"]
NAMES = ["reorder_level", "base_stock", "price"]


def renewal_loss(problem, solution):
    """The long-run loss from the renewal equation, on a grid of the stock."""
    s, base, price = solution
    mean = problem["demand_intercept"] - problem["demand_slope"] * price
    holding = problem["holding_cost"]
    shortage = problem["shortage_cost"]
    demand, used = norm(mean, problem["demand_cv"] * mean), np.linspace(0, base - s, 1500)

    def above(level):
        z = (mean - np.maximum(level, 0)) / demand.std()
        return demand.std() * (z * norm.cdf(z) + norm.pdf(z)) - np.minimum(level, 0)

    edges = np.append((used[1:] + used[:-1]) / 2, used[-1])
    moves = np.diff(np.where(edges >= used[:, None], demand.cdf(edges - used[:, None]), 0), prepend=0)
    visits = np.linalg.solve(np.eye(len(used)) - moves.T, np.eye(len(used))[0])
    costs = (
        holding * (base - used - above(0))
        + (holding + shortage) * above(base - used)
        - (price - problem["unit_cost"]) * above(0)
    )
    return (problem["fixed_cost"] + visits @ costs) / visits.sum()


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
    ("changes", "solution"),
    [({}, [40, 150, 36]), ({"demand_cv": 0.8}, [-10, 120, 42]), ({"holding_cost": 5}, [50, 95, 30])],
)
def test_derivatives_agree_with_differences_of_the_renewal_equation(changes, solution):
    result = solve(CASE | changes, fixed(solution), derivatives=NAMES)
    assert abs(result.estimate - renewal_loss(CASE | changes, solution)) < 4 * result.std_error + 0.01
    for name, step in zip(NAMES, 0.05 * np.eye(3), strict=True):
        exact = (renewal_loss(CASE | changes, solution + step) - renewal_loss(CASE | changes, solution - step)) / 0.1
        estimate, error = result.derivatives[name]
        assert abs(estimate - exact) <= 4 * error + 1e-3 * abs(exact) + 1e-4, name


def test_intervals_cover_although_periods_depend_on_each_other():
    problem, solution = CASE | {"holding_cost": 5}, [0, 900, 40]
    exact = renewal_loss(problem, solution)
    results = [solve(problem, fixed(solution), seed, paths=20_000) for seed in range(300)]
    assert (
        binom.ppf(0.0005, 300, 0.95)
        <= sum(result.ci_low <= exact <= result.ci_high for result in results)
        <= binom.ppf(0.9995, 300, 0.95)
    )


@pytest.mark.parametrize(("price", "loss"), [(40, 0.22 * 200), (34.8 - 1e-9, 0.22 * 125)])
def test_a_price_that_ends_demand_ends_the_simulation_too(price, loss):
    assert solve("zhang/slope-5", fixed([50, 200, price])).estimate == pytest.approx(loss, rel=2e-3)
