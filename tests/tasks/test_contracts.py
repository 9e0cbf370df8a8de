"""Simulated prices against closed forms, with like monitoring on both sides."""

import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from tasks.options.policies import Thresholds, stopping_dates
from tasks.options.scoring import Scorer
from tasks.sampling import Block
from tasks.streams import Stream
from tests.support import PUT, ROWS, black_scholes, changed, fixed, option_of, solve, subset

EUROPEAN = changed(PUT, maturity=1, exercise_dates=1)
TODAY, DAYS = ql.Date(1, 1, 2025), ql.Actual360()


def curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def assert_worth(problem, exact, accuracy=0.0, most=0.002, **evaluation):
    result = solve(problem, fixed([]), **evaluation)
    assert abs(result.estimate - exact) <= 4 * result.std_error + accuracy
    assert result.std_error < most * exact
    return result


@pytest.mark.parametrize("control", ["none", "european", "hedge"])
@pytest.mark.parametrize(
    ("kind", "lower", "upper"), [("call", None, 130), ("put", 80, None), ("call", 90, None), ("put", 75, 110)]
)
def test_a_knock_out_is_worth_its_normal_integral(kind, lower, upper, control):
    times, sign = np.array([0.25, 0.5, 0.75, 1]), 1 if kind == "call" else -1
    low, high = np.full(4, math.log((lower or 1e-3) / 100)), np.full(4, math.log((upper or 1e6) / 100))
    (low if sign > 0 else high)[-1] = 0

    def chance(drift):
        law = multivariate_normal(drift * times, 0.04 * np.minimum.outer(times, times), seed=0)
        law.abseps = 1e-7  # SciPy 1.15 does not take it as an argument
        return law.cdf(high, lower_limit=low)

    exact = sign * 100 * (chance(0.07) - math.exp(-0.05) * chance(0.03))
    problem = changed(EUROPEAN, kind=kind, lower_barrier=lower, upper_barrier=upper, fixings=4)
    assert_worth(problem, exact, 2e-4, control=control)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_a_lookback_is_worth_spitzers_formula(kind):
    side, count = (1 if kind == "put" else -1), 12
    terms = [
        1 + side * math.exp(0.05 * k / count) * black_scholes(side, 1, 1, k / count, 0.05, 0.2)
        for k in range(1, count + 1)
    ]
    extremes = [1.0]
    for n in range(1, count + 1):
        extremes.append(sum(terms[k] * extremes[n - 1 - k] for k in range(n)) / n)
    exact = side * 100 * (math.exp(-0.05) * extremes[-1] - 1)
    assert_worth(changed(EUROPEAN, kind=kind, strike=None, underlying="lookback", fixings=count), exact)


def test_an_average_agrees_with_quantlib():
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAYS))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), curve(0), curve(0.05), volatility)
    payoff, dates = ql.PlainVanillaPayoff(ql.Option.Put, 100), [TODAY + 60 * k for k in range(1, 7)]
    peer = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(TODAY + 360)
    )
    peer.setPricingEngine(ql.ChoiAsianEngine(process))
    assert_worth(changed(EUROPEAN, underlying="average", fixings=6), peer.NPV(), 1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"underlying": "average"},
        {"underlying": "lookback", "strike": None},
        {"lower_barrier": 75},
        {"kind": "call", "upper_barrier": 140},
    ],
)
def test_the_default_control_of_a_path_dependent_contract_works(keys):
    result = solve(changed(EUROPEAN, fixings=50, **keys), fixed([]), sampling="pseudo", paths=20_000)
    assert result.variance_reduction > 10


@pytest.mark.parametrize("method", ["quadrature", "mras", "longstaff-schwartz", "kriging", "fitted-value"])
@pytest.mark.parametrize("barrier", [{"lower_barrier": 100}, {"upper_barrier": 100}, {"upper_barrier": 95}])
def test_a_contract_knocked_out_at_the_start_is_worth_nothing(method, barrier):
    result = solve(changed(PUT, **barrier), method, paths=1000)
    assert (result.estimate, result.std_error, result.answer.own_estimate or 0) == (0, 0, 0)


@pytest.mark.parametrize(
    ("variance", "reversion", "long_run", "noise", "correlation", "days"),
    [
        (0.0625, 5, 0.16, 0.9, 0.1, 90),
        (0.04, 0.5, 0.04, 1.0, -0.9, 720),
        (0.09, 1, 0.09, 1.5, -0.3, 360),
        (0.04, 2, 0.09, 0.001, 0.7, 360),
    ],
)
@pytest.mark.parametrize(("strike", "fewer"), subset([(100, 16), (100, 1), (80, 1), (120, 1)], 4))
def test_european_heston_prices_agree_with_the_fourier_formula(
    variance, reversion, long_run, noise, correlation, days, strike, fewer
):
    process = ql.HestonProcess(
        curve(0.05),
        curve(0.01),
        ql.QuoteHandle(ql.SimpleQuote(100)),
        variance,
        reversion,
        long_run,
        noise,
        correlation,
    )
    peer = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(TODAY + days))
    peer.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    model = {
        "kind": "heston",
        "spot": 100,
        "rate": 0.05,
        "dividend_yield": 0.01,
        "variance": variance,
        "mean_reversion": reversion,
    }
    model |= {"long_run_variance": long_run, "volatility_of_variance": noise, "correlation": correlation}
    assert_worth(
        {"model": model, "contract": {"kind": "put", "strike": strike, "maturity": days / 360}},
        peer.NPV(),
        most=(most := 0.002 * math.sqrt(fewer)),
        tolerance=most * peer.NPV(),  # shortens the steps too, whose error more paths would leave
    )


def test_a_spread_of_unlike_assets_is_worth_margrabes_formula():
    keys = {
        "spot": [100, 90],
        "volatility": [0.3, 0.15],
        "dividend_yield": [0.01, 0.04],
        "correlation": [[1, -0.4], [-0.4, 1]],
    }
    exact = black_scholes(1, 100, 90, 1, 0.04, math.sqrt(0.09 + 0.0225 + 2 * 0.4 * 0.3 * 0.15), 0.01)
    assert_worth(changed(EUROPEAN, kind="call", strike=1e-9, underlying="basket", weights=[1, -1], **keys), exact)


def test_a_minimum_and_a_maximum_add_up_to_the_two_options():
    keys = {"spot": [100, 90], "volatility": [0.3, 0.15], "correlation": 0.5}
    low, high = (solve(changed(EUROPEAN, underlying=name, **keys), fixed([])) for name in ("min", "max"))
    exact = black_scholes(-1, 100, 100, 1, 0.05, 0.3) + black_scholes(-1, 90, 100, 1, 0.05, 0.15)
    assert abs(low.estimate + high.estimate - exact) < 4 * (low.std_error + high.std_error)


@pytest.mark.parametrize("correlation", [0.3, -1 / 999])
def test_a_thousand_assets_have_the_law_of_their_geometric_mean(correlation):
    variance = 0.04 * (1 + 999 * correlation) / 1000 + 1e-30
    exact = black_scholes(-1, 100, 105, 1, 0.05, math.sqrt(variance), (0.04 - variance) / 2)
    problem = changed(EUROPEAN, spot=[100] * 1000, strike=105, correlation=correlation, underlying="geometric-basket")
    assert_worth(problem, exact, 1e-5, control="none")


def test_merton_with_a_mean_jump_keeps_the_forward():
    problem = changed(
        ROWS["zhang-fu/merton-1"]["problem"],
        kind="call",
        strike=1e-6,
        jump_mean=-0.3,
        jump_rate=40,
        dividend_yield=0.02,
        jump_volatility=0.05,
        maturity=0.1,
    )
    assert_worth(problem, 100 * math.exp(-0.002), control="none")


@given(
    st.integers(2, 14),
    st.sampled_from(["put", "call"]),
    st.sampled_from(["spot", "average"]),
    st.integers(1, 300),
    st.integers(0, 99),
)
def test_the_scoring_kernel_agrees_with_following_each_path(dates, kind, underlying, paths, seed):
    option = option_of(changed(PUT, kind=kind, exercise_dates=dates, underlying=underlying))
    block, generator = Block(Stream(seed, 0, "search"), "pseudo", 0, paths), np.random.default_rng(seed)
    candidates = generator.normal(100 if underlying == "spot" else 0, 15, (3, dates - 1))
    walk, expected = option.walk(block), []
    prices = np.exp(walk.states[:, 0])
    averages = np.exp(walk.states[:, 0]).cumsum(axis=0) / np.arange(1, dates + 1)[:, None]
    sign = 1 if kind == "call" else -1
    for candidate in candidates:
        level, bound = prices, np.append(candidate, 100)[:, None]
        if underlying == "average":
            level = averages
            bound = sign * (np.maximum(sign * prices, sign * 100) + np.append(candidate, 0)[:, None])
        payoffs = np.maximum(sign * (level - 100), 0)
        stops = np.vstack([((sign * (level - bound) >= 0) & (payoffs > 0))[:-1], np.ones(paths, bool)]).argmax(axis=0)
        assert (stopping_dates(Thresholds(candidate), walk) == stops).all()
        expected.append((payoffs * option.discounts[:, None])[stops, np.arange(paths)].sum())
    assert Scorer(option, ()).sums(candidates, block) == pytest.approx(expected, abs=1e-4 * paths)


def test_exercise_on_a_dividends_date_comes_before_the_dividend():
    problem = changed(PUT, kind="call", strike=1, exercise_dates=[1], dividends=[{"time": 1, "amount": 30}])
    result = solve(problem, fixed([1]))
    assert abs(result.estimate - (100 - math.exp(-0.05))) < 4 * result.std_error + 1e-6
    assert result.regret < 1e-6
