"""Theta, each asset's delta and the slope in the variance; and differences on common draws against exact prices."""

import pytest

import stopline
from runner.pricing.flat import problem_of
from tests.support import black_scholes, fixed, solve

PUT = {"kind": "put", "spot": 100, "strike": 100, "rate": 0.05, "volatility": 0.25, "maturity": 1}
HESTON = {key: value for key, value in PUT.items() if key != "volatility"}
HESTON |= {"variance": 0.04, "mean_reversion": 1.5, "long_run_variance": 0.06, "volatility_of_variance": 0.3}
CURVE = {"times": [0.4, 1.5], "values": [0.2, 0.3]}
EUROPEANS = {
    "heston": HESTON,
    "curve and drop": PUT | {"volatility": CURVE, "dividends": [{"time": 0.6, "amount": 3}], "dividend_model": "drop"},
    "mean reversion": PUT | {"mean_reversion": 2, "long_run_price": 90},
    "knock-in": PUT | {"lower_barrier": 85, "knock": "in", "rebate": 2, "fixings": "continuous"},
    "rebate": PUT | {"upper_barrier": 115, "rebate": 2, "fixings": 4},
    "begun": PUT | {"strike": None, "underlying": "lookback", "past_extreme": 110, "fixings": "continuous"},
    "geometric": PUT | {"spot": [90, 115], "underlying": "geometric-basket", "weights": [0.3, 0.7]},
}
BERMUDANS = {"one right": PUT | {"exercise_dates": 4}, "three rights": PUT | {"exercise_dates": 5, "rights": 3}}


@pytest.mark.parametrize("style", [1, "american"])
def test_theta_is_black_and_scholess_for_a_call_that_is_never_exercised_early(style):
    later, sooner = (black_scholes(1, 100, 100, 1 + step, 0.05, 0.25) for step in (-1e-5, 1e-5))
    theta, error = stopline.price(PUT | {"kind": "call", "exercise_dates": style}, greeks=True).derivatives["theta"]
    assert abs(theta - (later - sooner) / 2e-5) < 4 * error + 1e-6 and error < 0.01


def test_an_american_puts_theta_keeps_its_dividends_date():
    def keys(days):
        paid = [{"time": 0.5 - days / 365, "amount": 3}]
        return PUT | {"maturity": 1 - days / 365, "exercise_dates": "american", "dividends": paid}

    later, sooner = (stopline.price(keys(days), width=1e-4).price for days in (4, -4))
    theta, error = stopline.price(keys(0), greeks=True).derivatives["theta"]
    assert abs(theta - (later - sooner) * 365 / 8) < 4 * error + 0.005 and error < 0.05


@pytest.mark.parametrize("name", EUROPEANS | BERMUDANS)
def test_simulated_greeks_are_those_of_the_exact_price(name):
    keys = {key: value for key, value in (EUROPEANS | BERMUDANS)[name].items() if value is not None}
    exact, method = stopline.price(keys, greeks=True).derivatives, "quadrature" if name in BERMUDANS else fixed([])
    assert {"theta", *{"heston": ["variance"], "geometric": ["spot_1", "spot_2"]}.get(name, [])} <= set(exact)
    found = solve(problem_of(keys), method, paths=2**14, derivatives=list(exact)).derivatives
    for greek, (value, accuracy) in exact.items():
        assert abs(found[greek][0] - value) <= 4 * found[greek][1] + 2 * accuracy + 1e-9, greek
