import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve
from scipy.stats import norm, poisson

from tasks.options import cuts, quadrature
from tasks.options.policies import Regions, Thresholds
from tests.support import PUT, ROWS, black_scholes, changed, option_of, scale_of

ONE_ASSET = [name for name, row in ROWS.items() if "model" in row["problem"] and quadrature.can_value(option_of(name))]
TWO_SIDED = changed(PUT, spot=80, rate=-0.02, dividend_yield=-0.06, volatility=0.1, exercise_dates=12)


def on_a_dense_grid(problem, exercises=lambda date, prices, better: better):
    """Backward induction by plain sums, for even dates under GBM."""
    model, contract = problem["model"], problem["contract"]
    dates, sign = contract["exercise_dates"], 1 if contract["kind"] == "call" else -1
    step, volatility = contract["maturity"] / dates, model["volatility"]
    logs = np.linspace(-8, 8, 160_001) * volatility * np.sqrt(contract["maturity"])
    prices = model["spot"] * np.exp(logs)
    drift = model["rate"] - model.get("dividend_yield", 0) - volatility**2 / 2
    chances = norm.pdf(-logs, drift * step, volatility * np.sqrt(step)) * (logs[1] - logs[0])
    alive = (prices > contract.get("lower_barrier", 0)) & (prices < contract.get("upper_barrier", np.inf))
    payoff = np.maximum(sign * (prices - contract["strike"]), 0)
    value = payoff
    for date in reversed(range(-1, dates - 1)):
        value = np.exp(-model["rate"] * step) * fftconvolve(value * alive, chances, "same")
        if date >= 0:
            value = np.where(exercises(date, prices, payoff > value) & (payoff > 0), payoff, value)
    return value[len(logs) // 2]


@pytest.mark.parametrize("name", ONE_ASSET)
def test_the_price_and_thresholds_are_the_true_ones(name):
    row, valuation = ROWS[name], quadrature.value(option_of(name))
    assert abs(valuation.value - row["value"]) <= min(1e-4 * scale_of(name), row["accuracy"] + 2 * valuation.error)
    if "thresholds" in row:
        assert valuation.policy.values == pytest.approx(row["thresholds"], abs=0.01)


@given(
    st.sampled_from(["put", "call"]),
    st.floats(50, 200),
    st.floats(0.01, 1.5),
    st.floats(-0.05, 0.15),
    st.floats(0.01, 10),
)
def test_a_european_price_is_black_scholes(kind, spot, volatility, rate, maturity):
    problem = changed(
        PUT,
        kind=kind,
        spot=spot,
        volatility=volatility,
        rate=rate,
        maturity=maturity,
        exercise_dates=1,
        dividend_yield=0.02,
    )
    valuation = quadrature.value(option_of(problem))
    exact = black_scholes(1 if kind == "call" else -1, spot, 100, maturity, rate, volatility, 0.02)
    assert abs(valuation.value - exact) <= 2 * valuation.error < 1e-3


@given(st.floats(70, 140), st.floats(0.05, 0.6), st.floats(-0.04, 0.1), st.floats(-0.04, 0.1), st.integers(2, 30))
def test_a_call_is_the_put_with_spot_and_strike_and_the_two_rates_swapped(spot, volatility, rate, paid, dates):
    shared = {"volatility": volatility, "exercise_dates": dates}
    call = quadrature.value(option_of(changed(PUT, kind="call", spot=spot, rate=rate, dividend_yield=paid, **shared)))
    put = quadrature.value(option_of(changed(PUT, strike=spot, rate=paid, dividend_yield=rate, **shared)))
    assert abs(call.value - put.value) <= 2 * (call.error + put.error) < 1e-3


@pytest.mark.parametrize(("volatility", "maturity"), [(3, 1), (3, 10), (1e-3, 0.01)])
@pytest.mark.parametrize("kind", ["put", "call"])
def test_an_extreme_volatility_keeps_the_stated_error(kind, volatility, maturity):
    problem = changed(PUT, kind=kind, volatility=volatility, maturity=maturity, rate=0.05, exercise_dates=1)
    valuation = quadrature.value(option_of(problem))
    exact = black_scholes(1 if kind == "call" else -1, 100, 100, maturity, 0.05, volatility)
    assert abs(valuation.value - exact) <= 2 * valuation.error < 1e-3


@pytest.mark.parametrize("volatility", [0, 1e-3, 0.02])
def test_jumps_with_little_or_no_diffusion_give_mertons_series(volatility):
    problem = changed(ROWS["zhang-fu/merton-1"]["problem"], volatility=volatility)
    option = option_of(problem)
    growth = np.exp(option.model.jump_mean + 0.2**2 / 2)
    exact = sum(
        poisson.pmf(jumps, 2 * 0.5)
        * black_scholes(
            -1,
            100 * growth**jumps * np.exp(-2 * 0.5 * (growth - 1)),
            100,
            0.5,
            0.1,
            np.sqrt(volatility**2 + jumps * 0.2**2 / 0.5 + 1e-20),
        )
        for jumps in range(30)
    )
    valuation = quadrature.value(option)
    assert abs(valuation.value - exact) <= 2 * valuation.error < 1e-3


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4))
def test_cut_weights_integrate_a_normal_density_over_intervals(ends):
    ends, grid = np.sort(ends), np.arange(200) * 0.1
    weights = cuts.weights([(ends + 10).reshape(2, 2).tolist()], len(grid), 0.1)[0]
    assert 0.1 * weights @ norm.pdf(grid - 10) == pytest.approx(norm.cdf(ends) @ [-1, 1, -1, 1], abs=1e-8)


@pytest.mark.parametrize("thresholds", [[35, 40, 45, 50, 55], [95, 0, 99, 70, 120], [0] * 5])
def test_any_thresholds_get_their_exact_value(thresholds):
    exact = on_a_dense_grid(PUT, lambda date, prices, better: prices <= thresholds[date])
    assert quadrature.value(option_of(PUT), Thresholds(np.array(thresholds, float))).value == pytest.approx(
        exact, abs=3e-4
    )


def test_a_put_under_negative_rate_and_yield_is_exercised_on_an_interval():
    problem = changed(TWO_SIDED, spot=55)
    option = option_of(problem)
    valuation = quadrature.value(option)
    assert valuation.value == pytest.approx(on_a_dense_grid(problem), abs=1e-5)
    assert isinstance(valuation.policy, Regions)
    assert 20 < valuation.policy.bounds[5, 0, 0] < 45 and 80 < valuation.policy.bounds[5, 0, 1] < 100
    assert quadrature.value(option, valuation.policy).value == pytest.approx(valuation.value, abs=1e-7)


@pytest.mark.parametrize(
    "keys",
    [
        {"lower_barrier": 70},
        {"upper_barrier": 115},
        {"kind": "call", "lower_barrier": 85, "upper_barrier": 150},
    ],
)
def test_bermudan_knock_outs_agree_with_plain_sums(keys):
    problem = changed(PUT, **keys)
    assert quadrature.value(option_of(problem)).value == pytest.approx(on_a_dense_grid(problem), abs=1e-3)
