import math

import numpy as np
import pytest
from scipy.stats import binom, t

from runner.errors import InputError
from tasks.options import quadrature
from tasks.options.policies import Thresholds
from tests.support import PUT, ROWS, changed, fixed, named, option_of, sized, solve, subset

POLICY = [80, 82, 84, 86, 88]


@pytest.mark.parametrize(
    "control", ["none", "european", *(pytest.param(each, marks=pytest.mark.full) for each in ("hedge", "premium"))]
)
@pytest.mark.parametrize("sampling", ["pseudo", "antithetic", "sobol"])
@pytest.mark.parametrize("name", subset(["zhang-fu/put-100", "zhang-fu/merton-6"], 2))
def test_95_percent_intervals_cover_the_exact_value_of_a_fixed_policy(name, sampling, control):
    exact = quadrature.value(option_of(name), Thresholds(np.array(POLICY, float))).value
    results = [solve(name, fixed(POLICY), seed, paths=4096, sampling=sampling, control=control) for seed in range(300)]
    covered = sum(result.ci_low <= exact <= result.ci_high for result in results)
    assert binom.ppf(0.0005, 300, 0.95) <= covered <= binom.ppf(0.9995, 300, 0.95)


def test_the_interval_uses_students_point_and_plain_sampling_reduces_nothing():
    result = solve(PUT, fixed(POLICY), paths=10, sampling="pseudo", control="none")
    assert result.estimate - result.ci_low == pytest.approx(t.ppf(0.975, 9) * result.std_error)
    assert result.variance_reduction == pytest.approx(1)


def test_the_variance_reduction_is_against_plain_paths_of_the_same_number():
    plain = solve(PUT, fixed(POLICY), paths=2**16, sampling="pseudo", control="none")
    best = solve(PUT, fixed(POLICY), paths=2**16)
    assert best.variance_reduction == pytest.approx((plain.std_error / best.std_error) ** 2, rel=0.05)
    assert best.variance_reduction > 100


@pytest.mark.parametrize("sampling", ["pseudo", "antithetic", "sobol"])
def test_a_tolerance_is_reached_and_not_far_overshot(sampling):
    result = solve(PUT, fixed(POLICY), tolerance=0.002, sampling=sampling)
    assert 0.0005 < result.std_error <= 0.002
    assert abs(result.estimate - result.measures["policy_value"][0]) < 4 * result.std_error


def test_a_tolerance_out_of_reach_fails_at_once():
    with pytest.raises(ArithmeticError, match="out of reach"):
        solve(PUT, fixed(POLICY), tolerance=1e-12)


def reductions(name, controls):
    return [
        solve(name, "longstaff-schwartz", sampling="pseudo", paths=20_000, control=control).variance_reduction
        for control in controls
    ]


@pytest.mark.parametrize("name", subset(named("ehrlichman-henderson/asian-*"), 4))
def test_martingales_cut_the_variance_of_asian_puts(name):
    mars, ridge, nested = reductions(name, ["mars", "ridge", "nested"])
    assert mars >= 180 and max(ridge, nested) >= 1000


PUBLISHED = dict(
    zip(
        named("ehrlichman-henderson/basket-*", "ehrlichman-henderson/max-*"),
        [4.1, 4.7, 10, 10, 2.2, 2.6, 3.5, 4.1],
        strict=True,
    )
)


@pytest.mark.parametrize("name", subset(list(PUBLISHED), 4))
def test_on_baskets_mars_matches_its_paper_and_ridges_beat_it(name):
    mars, ridge, nested = reductions(name, ["mars", "ridge", "nested"])
    assert mars >= 0.9 * PUBLISHED[name]  # the paper's figures have two digits, from 20,000 paths
    assert ridge > mars
    assert max(ridge, nested) >= (50 if "basket" in name else 10)


@pytest.mark.parametrize("control", ["none", "european", "premium", "hedge", "mars", "ridge", "nested", "auto"])
@pytest.mark.parametrize("method", [fixed([60] * 5), "kriging"])
def test_any_control_bounds_any_policy(method, control):
    result = solve(PUT, method, control=control, upper_bound=True, paths=8192)
    assert abs(result.estimate - result.measures["policy_value"][0]) < 4 * result.std_error
    assert result.upper + 4 * result.upper_std_error > ROWS["zhang-fu/put-100"]["value"]
    assert result.ci_high > result.upper
    if control in ("nested", "auto"):
        assert result.upper < ROWS["zhang-fu/put-100"]["value"] + 0.005


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"exercise_dates": [0, 0.3, 1]},
        {"spot": 190, "maturity": 1},  # hardly a path is exercised early
        {"spot": 40},
        {"kind": "call", "dividend_yield": 0.08, "exercise_dates": 24},
        {"kind": "call", "dividends": [{"time": 1.1, "amount": 8}]},
        {"volatility": {"times": [1, 3], "values": [0.3, 0.2]}, "rate": {"times": [1, 3], "values": [0.02, 0.06]}},
    ],
)
def test_with_no_settings_a_search_and_its_evaluation_price_a_plain_option_to_three_decimals(keys):
    result = solve(changed(PUT, **keys), "mras")
    assert abs(result.estimate - result.measures["policy_value"][0]) < 4 * result.std_error + 1e-8
    assert result.std_error < (2.5e-4 if keys else 4e-5)
    assert result.regret < 2e-4


@pytest.mark.parametrize(("volatility", "maturity"), [(0.6, 3), (0.6, 20), (2, 5)])
def test_the_default_control_of_a_volatile_call_beats_the_european_one(volatility, maturity):
    problem = changed(PUT, kind="call", dividend_yield=0.05, volatility=volatility, maturity=maturity)
    default, european = (solve(problem, "quadrature", paths=2**14, **keys) for keys in ({}, {"control": "european"}))
    assert abs(default.estimate - default.measures["policy_value"][0]) < 4 * default.std_error
    assert default.std_error < european.std_error / 4


def test_the_premium_control_is_refused_where_its_closed_forms_do_not_hold():
    with pytest.raises(InputError, match=r"plain put or call on one asset.*Allowed: none"):
        solve(changed(PUT, lower_barrier=70), "mras", control="premium")


@pytest.mark.parametrize("method", sized("quadrature", "mras"))
def test_an_american_run_extrapolates_and_says_so(method):
    result = solve(changed(PUT, spot=36, strike=40, rate=0.06, maturity=1, exercise_dates="american"), method)
    assert result.ci_low < 4.48667 < result.ci_high < result.ci_low + 0.01  # QuantLib's converged value
    assert 0 < result.measures["extrapolation_error"][0] < 0.005
    assert math.isclose(result.answer.own_estimate, 4.48667, abs_tol=0.01)
