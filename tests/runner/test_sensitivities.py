"""Each estimator against central differences of a deterministic value."""

import numpy as np
import pytest

from runner.problems import parse_problem
from runner.trial.context import Context
from tasks.options import quadrature
from tasks.options.policies import Thresholds
from tests.support import PUT, ROWS, black_scholes, changed, fixed, named, option_of, solve

ESTIMATORS = ["perturbation", "likelihood-ratio"]
STEPS = {
    "spot": 0.05,
    "gamma": 0.2,
    "strike": 0.05,
    "rate": 2e-4,
    "volatility": 5e-4,
    "dividend": 0.02,
    "maturity": 0.05,
}
DATES = [0.5, 1, 1.5]
BASE = changed(PUT, maturity=2, exercise_dates=DATES)
MERTON = {
    "model": ROWS["zhang-fu/merton-6"]["problem"]["model"] | {"jump_mean": -0.1},
    "contract": BASE["contract"],
}


def moved(problem, name, step):
    key = {"gamma": "spot", "dividend": "dividends"}.get(name, name)
    old = (problem["model"] | problem["contract"])[key]
    new = [old[0] | {"amount": old[0]["amount"] + step}, *old[1:]] if name == "dividend" else np.add(old, step).tolist()
    return changed(problem, **{key: new})


def difference(value, problem, name):
    step = STEPS[name]
    above, below = value(moved(problem, name, step)), value(moved(problem, name, -step))
    return (above - 2 * value(problem) + below) / step**2 if name == "gamma" else (above - below) / (2 * step)


def assert_agree(result, value, problem, accuracy=2e-4):
    for name, (estimate, error) in result.derivatives.items():
        exact = difference(value, problem, name)
        assert abs(estimate - exact) <= 4 * error + accuracy * max(abs(exact), 0.1), name
        assert error < 0.05 * abs(exact) + 0.02, name


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", named("thuo/*"))
def test_the_dividend_calls_have_the_reference_derivatives(name, estimator):
    true = ROWS[name]["derivatives"]
    paths = 2**21 if estimator == "perturbation" else 2**19
    result = solve(
        name,
        fixed(ROWS[name]["thresholds"]),
        derivatives=list(true),
        derivative_estimator=estimator,
        paths=paths,
    )
    for parameter, (estimate, error) in result.derivatives.items():
        assert abs(estimate - true[parameter]) <= 4 * error + 0.001
    assert set(result.derivatives) == set(true)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("problem", "thresholds"),
    [
        (BASE, [70, 92, 80]),
        (MERTON, [60, 90, 75]),
        (
            changed(
                BASE,
                kind="call",
                dividend_yield=0.02,
                dividends=[{"time": 1, "amount": 4}, {"time": 1.7, "amount": 3}],
            ),
            [150, 110, np.inf],
        ),
    ],
)
def test_derivatives_hold_poor_thresholds_fixed_in_proportion_to_the_strike(problem, thresholds, estimator):
    def value(each):
        return quadrature.value(
            option_of(each), Thresholds(np.array(thresholds) * each["contract"]["strike"] / 100)
        ).value

    names = [name for name in STEPS if name != "dividend" or "dividends" in problem["model"]]
    assert_agree(
        solve(problem, fixed(thresholds), derivatives=names, derivative_estimator=estimator, paths=2**20),
        value,
        problem,
    )


def test_across_a_barrier_the_default_is_a_valid_estimator():
    problem = changed(BASE, lower_barrier=72, fixings=[0.25, 0.5, 1.2], dividends=[{"time": 0.7, "amount": 2}])
    thresholds = [85, 85, 88]
    result = solve(problem, fixed(thresholds), derivatives=list(STEPS), paths=2**20)
    assert_agree(
        result,
        lambda each: quadrature.value(option_of(each), Thresholds(np.array(thresholds, float))).value,
        problem,
    )


@pytest.mark.parametrize("estimator", [None, *ESTIMATORS])
def test_a_fitted_policy_on_several_assets_has_the_derivatives_of_the_price(estimator):
    problem = changed(BASE, underlying="geometric-basket", spot=[100, 90], volatility=[0.2, 0.3], correlation=0.4)

    def value(each):
        first, second = each["model"]["volatility"]
        variance = (first**2 + second**2 + 0.8 * first * second) / 4
        single = {
            "spot": np.sqrt(np.prod(each["model"]["spot"])),
            "volatility": variance**0.5,
            "correlation": None,
            "underlying": None,
        }
        return quadrature.value(
            option_of(changed(each, dividend_yield=(first**2 + second**2) / 4 - variance / 2, **single))
        ).value

    names = [name for name in STEPS if name != "dividend"]
    assert_agree(
        solve(problem, "fitted-value", derivatives=names, derivative_estimator=estimator, paths=2**19),
        value,
        problem,
        2e-3,
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("keys", "names"),
    [
        (
            {"underlying": "average", "fixings": [0, 0.5, 1.2], "dividends": [{"time": 1, "amount": 3}]},
            ["spot", "strike", "rate", "volatility", "dividend", "maturity"],
        ),
        ({"underlying": "average", "fixings": [0.5, 1.2]}, ["spot", "strike"]),
        (
            {"underlying": "lookback", "strike": None, "fixings": [0.5, 1.2]},
            ["spot", "rate", "volatility", "maturity"],
        ),
        (
            {"underlying": "max", "spot": [100, 90], "volatility": [0.2, 0.3], "correlation": 0.3},
            ["spot", "strike", "rate", "volatility", "maturity"],
        ),
    ],
)
def test_other_payoffs_agree_with_differences_on_fixed_sobol_points(keys, names, estimator):
    problem = changed(BASE, exercise_dates=1, **keys)
    result = solve(problem, fixed([]), derivatives=names, derivative_estimator=estimator)
    assert_agree(result, lambda each: solve(each, fixed([]), control="none", paths=2**20).estimate, problem, 2e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_heston_with_a_still_variance_has_black_scholes_derivatives(estimator):
    model = {
        "kind": "heston",
        "spot": 100,
        "rate": 0.05,
        "variance": 0.04,
        "long_run_variance": 0.04,
        "mean_reversion": 1,
    }
    problem = {
        "model": model | {"volatility_of_variance": 1e-3, "correlation": -0.5},
        "contract": {"kind": "put", "strike": 100, "maturity": 1},
    }
    result = solve(problem, fixed([]), derivatives=["spot", "gamma", "rate", "strike"], derivative_estimator=estimator)
    assert_agree(
        result,
        lambda each: black_scholes(
            -1, each["model"]["spot"], each["contract"]["strike"], 1, each["model"]["rate"], 0.2
        ),
        problem,
        3e-3,
    )


def test_an_option_exercised_today_moves_with_its_payoff():
    result = solve("exercise-today", "quadrature", derivatives=["spot", "gamma", "strike", "rate"], paths=64)
    assert [estimate for estimate, _ in result.derivatives.values()] == pytest.approx([-1, 0, 1, 0], abs=1e-6)


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize(
    "problem",
    [BASE, MERTON, changed(BASE, kind="call", dividend_yield=0.06, dividends=[{"time": 1, "amount": 4}])],
)
def test_the_slope_in_each_threshold_is_that_of_the_exact_value(problem, paper, tmp_path):
    thresholds = np.array([70.0, 92, 80] if problem["contract"]["kind"] == "put" else [140.0, 105, 130])
    objective, option = parse_problem(problem, tmp_path).objective(Context(), paper), option_of(problem)
    slopes = np.array([objective.slope(thresholds, sample, 8192)[1:] for sample in range(30)])
    exact = [
        np.subtract(*(quadrature.value(option, Thresholds(thresholds + side * step)).value for side in (1, -1))) / 0.1
        for step in 0.05 * np.eye(3)
    ]
    assert (np.abs(slopes.mean(axis=0) - exact) <= 4 * slopes.std(axis=0, ddof=1) / np.sqrt(30) + 1e-5).all()
