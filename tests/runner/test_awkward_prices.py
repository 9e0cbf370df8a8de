"""Places where a price or its error is easily wrong, each with its right value."""

import math

import numpy as np
import pytest
from scipy.stats import binom, norm

import stopline
from runner.pricing.flat import problem_of
from tests import truth
from tests.support import black_scholes, fixed, solve

pytestmark = pytest.mark.filterwarnings("ignore::stopline.InputWarning")

MARKET = {"spot": 100, "strike": 100, "rate": 0.05, "dividend_yield": 0.0, "volatility": 0.2, "maturity": 1}
AMERICAN_PUT = MARKET | {"kind": "put", "exercise_dates": "american"}
HESTON_CALL = {"kind": "call", "spot": 75, "strike": 100, "rate": 0.025, "maturity": 1, "correlation": -0.9} | {
    "variance": 0.04,
    "long_run_variance": 0.04,
    "mean_reversion": 1.5,
    "volatility_of_variance": 0.3,
}
LAST_DIVIDEND = AMERICAN_PUT | {"rate": 0.04, "volatility": 0.25, "dividends": [{"time": 1, "amount": 2}]}


def holds(quote, value, accuracy=0.0):
    return quote.ci_low - accuracy <= value <= quote.ci_high + accuracy


def test_a_put_that_is_exercised_today_moves_with_its_payoff():
    greeks = stopline.price(AMERICAN_PUT | {"spot": 78}, greeks=True).record()
    assert [greeks[name] for name in ("price", "delta", "gamma", "vega", "rho")] == [22, -1, 0, 0, 0]


def test_a_put_just_outside_its_boundary_has_the_true_greeks():
    greeks = stopline.price(AMERICAN_PUT | {"spot": 81}, greeks=True).record()
    true = {"delta": (-0.99523, 5e-6), "gamma": (0.03812, 5e-6), "vega": (0.575, 5e-4), "rho": (-0.729, 5e-4)}
    for name, (value, rounding) in true.items():
        assert abs(greeks[name] - value) <= 2 * greeks[f"{name}_std_error"] + rounding < 0.02 * abs(value), name


def test_a_european_heston_price_is_the_models_and_not_a_schemes():
    assert holds(stopline.price(HESTON_CALL), 0.0617969, 5e-8)


@pytest.mark.parametrize(("seeds", "width"), [(1, 4e-3), pytest.param(5, 1.5e-3, marks=pytest.mark.full)])
def test_a_simulated_heston_interval_holds_the_time_steps_error(seeds, width):
    unreachable = HESTON_CALL | {"upper_barrier": 1e6}
    quotes = [stopline.price(unreachable, width, seed) for seed in range(seeds)]
    assert all(quote.width_met and quote.time_step_error > 0 for quote in quotes)
    assert sum(not holds(quote, 0.0617969) for quote in quotes) <= seeds // 5


def test_steps_that_the_user_set_are_kept_and_their_error_is_stated():
    with pytest.warns(UserWarning, match="steps_per_year"):
        quote = stopline.price(HESTON_CALL | {"steps_per_year": 2})
    assert holds(quote, 0.0617969) and abs(quote.price - 0.0617969) > 10 * quote.width


def test_averaging_macroreplications_does_not_shrink_the_time_steps_error():
    problem = problem_of(HESTON_CALL | {"steps_per_year": 2})
    run = stopline.run({"problem": problem, "methods": [fixed([])], "macroreplications": 4}, engine="inline")
    for table in (run.summary(), stopline.compare(run)):
        estimate, error = table[["estimate", "std_error"]].iloc[0]
        assert 10 * run.trials["estimate"].sem() < abs(estimate - 0.0617969) < 2 * error


def test_with_no_volatility_the_best_time_may_fall_between_any_dates():
    keys = AMERICAN_PUT | {"strike": 120, "rate": 0.01, "dividend_yield": 0.5, "volatility": 0, "maturity": 40}
    quote = stopline.price(keys)
    assert holds(quote, 108.98090, 5e-6) and quote.ci_high - quote.ci_low < 1e-4
    result = solve(problem_of(keys), "quadrature", paths=64)
    assert result.ci_low <= 108.98090 <= result.ci_high and abs(result.estimate - 108.98090) < 2 * result.std_error


def test_an_american_down_and_out_call_is_the_european_one():
    quote = stopline.price(AMERICAN_PUT | {"kind": "call", "lower_barrier": 90, "volatility": 0.25})
    assert holds(quote, 9.11122, 5e-6) and quote.width_met


def test_an_american_holder_exercises_just_before_a_fixing_would_knock_out():
    quote = stopline.price(AMERICAN_PUT | {"kind": "call", "upper_barrier": 115, "fixings": 1})
    assert holds(quote, black_scholes(1, 100, 100, 1, 0.05, 0.2)) and quote.width_met


def test_an_american_put_can_be_exercised_just_after_a_dividend_at_maturity():
    paid_sooner = LAST_DIVIDEND | {"dividends": [{"time": 1 - 1 / truth.TICKS, "amount": 2}]}
    true = truth.on_a_grid(paid_sooner)
    assert true == pytest.approx(8.70, abs=0.005) and holds(stopline.price(LAST_DIVIDEND), true, 5e-4)
    for method in ("quadrature", "longstaff-schwartz", "mras"):
        result = solve(problem_of(LAST_DIVIDEND), method, paths=2**15)
        assert abs(result.estimate - true) < 4 * result.std_error + 0.02, method


def test_an_american_put_is_exercised_after_todays_dividend_and_a_call_before_it():
    today = AMERICAN_PUT | {"dividends": [{"time": 0, "amount": 30}]}
    assert stopline.price(today).price == 30
    assert stopline.price(today | {"kind": "call", "strike": 80}).price == 20
    assert holds(stopline.price(today | {"spot": 130}), truth.american(AMERICAN_PUT), 1e-5)


@pytest.mark.parametrize("underlying", ["max", "min", "basket", "geometric-basket"])
def test_one_asset_keeps_its_escrow_under_any_name(underlying):
    keys = MARKET | {"kind": "call", "exercise_dates": 4, "dividends": [{"time": 0.9, "amount": 8}]}
    result = solve(problem_of(keys | {"underlying": underlying}), "longstaff-schwartz", paths=2**15)
    assert (
        abs(result.estimate - truth.on_a_grid(keys | {"exercise_dates": [0.25, 0.5, 0.75]}))
        < 4 * result.std_error + 0.005
    )


@pytest.mark.parametrize(("underlying", "weight"), [("basket", 2.0), ("geometric-basket", 1.0 + 1e-9)])
@pytest.mark.parametrize(
    "model", [{"dividends": [{"time": 0.9, "amount": 8}]}, {"jump_rate": 1, "jump_volatility": 0.2}]
)
def test_a_weight_on_one_asset_scales_its_whole_price(underlying, weight, model):
    keys, factor = MARKET | {"kind": "call", "exercise_dates": 4} | model, weight if underlying == "basket" else 1
    plain = stopline.price(keys, greeks=True)
    weighted = keys | {"underlying": underlying, "weights": [weight], "strike": 100 * factor}
    result = solve(problem_of(weighted), "mras", derivatives=["spot", "rate"], paths=2**16)
    assert abs(result.estimate - factor * plain.price) < 4 * result.std_error + 0.01
    for name, (estimate, error) in result.derivatives.items():
        assert abs(estimate - factor * plain.derivatives[name][0]) < 4 * error + 0.01 * abs(estimate), name


def test_greeks_beside_a_barrier_do_not_step_across_it():
    keys = MARKET | {"kind": "put", "lower_barrier": 90, "fixings": 4, "exercise_dates": 4}
    beside, inside = (stopline.price(keys | {"spot": spot}, greeks=True) for spot in (90.0001, 90.01))
    assert beside.derivatives["spot"][0] == pytest.approx((inside.price - beside.price) / 0.0099, abs=1e-3)
    assert set(stopline.price(keys | {"spot": 90}, greeks=True).derivatives.values()) == {(0, 0)}


def test_with_no_volatility_at_the_forward_vega_is_the_slope_upward():
    quote = stopline.price(MARKET | {"kind": "call", "volatility": 0, "dividend_yield": 0.05}, greeks=True)
    assert quote.derivatives["volatility"][0] == pytest.approx(100 * math.exp(-0.05) / math.sqrt(2 * math.pi), rel=1e-3)
    delta, error = quote.derivatives["spot"]
    assert abs(delta - math.exp(-0.05) / 2) <= 2 * error


def test_an_interval_far_out_of_the_money_stays_above_zero():
    quote = stopline.price(MARKET | {"kind": "put", "spot": [260, 260], "underlying": "max"}, greeks=True)
    assert 0 <= quote.ci_low < quote.ci_high and all(error > 0 for _, error in quote.derivatives.values())


def max_call_on_a_grid(spots):
    """Nine dates in three years, on two independent assets, by the trapezium rule in both log prices."""
    logs, length = math.log(100) + 0.005 * np.arange(-720, 400), 1 / 3
    move = norm((0.05 - 0.1 - 0.2**2 / 2) * length, 0.2 * length**0.5)
    step, today = (0.005 * move.pdf(logs - start[:, None]) for start in (logs, np.log(spots)))
    value = payoff = np.maximum(np.exp(np.maximum.outer(logs, logs)) - 100, 0)
    for _ in range(8):
        value = np.maximum(payoff, math.exp(-0.05 * length) * step @ value @ step.T)
    return math.exp(-0.05 * length) * today[0] @ value @ today[1]


@pytest.mark.full
def test_a_bermudan_that_few_paths_pay_lies_in_its_interval_as_often_as_claimed():
    terms = MARKET | {"kind": "call", "underlying": "max", "dividend_yield": 0.1, "maturity": 3, "exercise_dates": 9}
    held = []
    for spots in ([35, 30], [38, 32]):
        value = max_call_on_a_grid(spots)
        held += [
            holds(stopline.price(terms | {"spot": spots}, None, seed, "inline"), value, 1e-6) for seed in range(40)
        ]
    assert held.count(False) <= binom.ppf(0.99, len(held), 0.05)
