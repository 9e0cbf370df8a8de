"""Theta, each asset's delta and the slope in the variance; and differences on common draws against exact prices."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import stopline
from runner.pricing.flat import problem_of
from tasks.options import differences, sensitivities
from tests import desk_truth, market_truth, truth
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


def assert_true(keys, true_price, names, move, method=None, most=0.05, paths=2**14):
    """Within its error, which is at most a share of the figure."""
    found = solve(problem_of(keys), method or fixed([]), paths=paths, derivatives=names).derivatives
    for name, (value, accuracy) in truth.figures(true_price, keys, names, move).items():
        if name != "price":
            assert abs(found[name][0] - value) <= 4 * found[name][1] + accuracy, name
            assert found[name][1] + accuracy < most * abs(value), name


def test_a_stencils_own_error_is_in_the_stated_one(monkeypatch):
    """The longest strides in use, on a European option, where there is far less noise to hide their error."""
    monkeypatch.setattr(differences, "_SMOOTH", differences._WITH_DECISIONS)
    monkeypatch.setattr(differences, "_WITH_JUMPS", differences._WITH_DECISIONS)
    monkeypatch.setattr(sensitivities, "_stencil", differences.Stencil.of)
    names, misses = ["spot", "gamma", "theta"], []
    for spot in (80, 90, 100, 110, 120):
        keys = EUROPEANS["mean reversion"] | {"mean_reversion": 0.1, "spot": spot}
        found = solve(problem_of(keys), fixed([]), paths=2**17, derivatives=names).derivatives
        exact = truth.figures(lambda keys, fine: market_truth.reverting(keys), keys, names, 1e-3)
        misses += [abs(found[name][0] - exact[name][0]) / found[name][1] for name in names]
    assert max(misses) < 4 and np.median(misses) > 0.5


def test_strides_fit_a_spread_with_far_less_noise_than_its_assets():
    def margrabe(keys, fine):
        first, second = np.subtract(keys["spot"], 2 * math.exp(-0.05 / 2))
        return black_scholes(-1, first, second, 1, 0, 0.25 * math.sqrt(2 * (1 - keys["correlation"])))

    keys = PUT | {"spot": [100, 100.1], "correlation": 0.9999, "underlying": "basket", "weights": [1, -1], "strike": 0}
    assert_true(keys | {"dividends": [{"time": 0.5, "amount": 2}]}, margrabe, ["spot_1", "spot_2"], 1e-5, most=0.01)


def test_the_truth_of_a_continuous_average_is_linetskys():
    keys = PUT | {"kind": "call", "volatility": 0.5, "dividend_yield": 0}
    assert desk_truth.continuous_average(keys) == pytest.approx(12.320785, abs=2e-6)


@pytest.mark.parametrize("past", [{}, {"past_time": 0.5, "past_average": 92}], ids=["new", "begun"])
def test_the_time_that_passes_joins_a_continuous_average(past):
    keys = PUT | past | {"underlying": "average", "fixings": "continuous", "dividend_yield": 0.02}
    assert_true(keys, desk_truth.continuous_average, ["theta", "maturity", "spot"], 2e-3, paths=2**13)


@pytest.mark.full
def test_a_bermudan_on_an_average_that_has_begun():
    def two_dates(keys, fine):
        """After the first, what is left is a European put on the last price."""
        (first,), rate, volatility = keys["exercise_dates"], keys["rate"], keys["volatility"]
        normals, left = np.linspace(-8, 8, 40_001 if fine else 20_001), keys["maturity"] - first
        prices = keys["spot"] * np.exp((rate - volatility**2 / 2) * first + volatility * math.sqrt(first) * normals)
        sums, deviation = 2 * keys["past_average"] + prices, volatility * math.sqrt(left)
        strikes = np.maximum(4 * keys["strike"] - sums, 1e-9) * math.exp(-rate * left)
        high = np.log(prices / strikes) / deviation + deviation / 2
        held = (strikes * norm.cdf(deviation - high) - prices * norm.cdf(-high)) / 4
        values = np.maximum(keys["strike"] - sums / 3, held)
        return math.exp(-rate * first) * np.trapezoid(values * norm.pdf(normals), normals)

    keys = PUT | {"underlying": "average", "exercise_dates": [0.4], "past_fixings": 2, "past_average": 88}
    assert_true(keys, two_dates, ["spot", "gamma", "theta", "strike", "volatility"], 2e-3, "fitted-value", 0.1, 2**18)


@pytest.mark.full
@pytest.mark.parametrize("keys", [{"underlying": "average"}, {"underlying": "lookback", "strike": None}], ids=str)
def test_a_longer_american_life_is_watched_throughout(keys):
    """Twice the life is worth what twice the rate and twice the variance are."""
    keys = {key: value for key, value in (PUT | keys | {"exercise_dates": "american"}).items() if value is not None}
    weights = {"maturity": -1, "rate": PUT["rate"], "volatility": PUT["volatility"] / 2}
    found = solve(problem_of(keys), "longstaff-schwartz", paths=2**14, derivatives=list(weights)).derivatives
    estimates, errors = np.array([np.multiply(found[name], weight) for name, weight in weights.items()]).T
    assert abs(estimates.sum()) <= 4 * np.linalg.norm(errors) < abs(estimates[0]) / 2


@pytest.mark.full
def test_an_american_average_weighs_time_and_not_its_dates():
    """With next to no noise and no interest, this put is held to the end."""
    dividends = [{"time": time, "amount": 5} for time in (0.005, 0.01, 0.015, 0.02)]
    keys = PUT | {"underlying": "average", "exercise_dates": "american", "dividends": dividends}
    method = {"kind": "longstaff-schwartz", "paths": 1024}
    result = solve(problem_of(keys | {"rate": 0, "volatility": 1e-4}), method, paths=256)
    assert abs(result.estimate - (20 - 5 * 0.05)) < min(4 * result.std_error + 1e-4, 0.01)


def test_a_longer_american_lookback_with_dividends_is_refused():
    keys = PUT | {"underlying": "lookback", "exercise_dates": "american", "dividends": [{"time": 0.3, "amount": 2}]}
    del keys["strike"]
    with pytest.raises(stopline.InputError, match="fixings = 'continuous'"):
        solve(problem_of(keys), "longstaff-schwartz", derivatives=["maturity"])


@pytest.mark.full
def test_a_policy_on_a_continuous_average_holds_when_its_steps_move():
    """Until the first date the value follows Black and Scholes's equation."""
    keys = PUT | {"underlying": "average", "fixings": "continuous", "exercise_dates": 16}
    keys |= {"past_time": 0.25, "past_average": 100}
    result = solve(problem_of(keys), "longstaff-schwartz", paths=2**14, derivatives=["theta", "spot", "gamma"])
    weights = {"theta": 1, "spot": 0.05 * 100, "gamma": (0.25 * 100) ** 2 / 2}
    estimates, errors = np.array([np.multiply(result.derivatives[name], each) for name, each in weights.items()]).T
    assert abs(estimates.sum() - 0.05 * result.estimate) <= 4 * errors.sum()
    assert errors[0] < abs(estimates[0]) / 4 and result.std_error < 0.02


def test_held_exercises_may_move_across_the_strike():
    """The first of two rights is used whenever it pays, and so is one that is left at maturity."""
    keys = PUT | {"exercise_dates": [0.5], "rights": 2, "dividend_yield": 0}

    def strip(keys, fine):
        return truth.european(keys) + truth.european(keys | {"maturity": 0.5})

    assert_true(keys, strip, ["strike", "rate", "volatility"], 1e-3, "quadrature", 5e-4, 2**16)
