"""Curves, cash dividends of both models and mean reversion, by simulation, beside independent truths."""

import math
from pathlib import Path

import numpy as np
import pytest

import stopline
from runner.pricing.flat import problem_of
from tasks.options.controls import european_gains, hedge_gains
from tasks.sampling import Block
from tasks.streams import Stream
from tests import market_truth, truth
from tests.support import DESK, black_scholes, fixed, option_of, sized, solve, subset

RATES = {"times": [0.25, 0.6, 1.5], "values": [0.07, 0.03, 0.05]}
YIELDS = {"times": [0.4, 0.9], "values": [-0.01, 0.04]}
RISING = {"times": [0.3, 0.7, 2], "values": [0.12, 0.3, 0.33]}
FALLING = {"times": [0.45, 1], "values": [0.45, 0.31]}
PUT = {"kind": "put", "spot": 100, "strike": 104, "maturity": 1, "rate": 0.05, "volatility": 0.3}
CURVES = PUT | {"rate": RATES, "dividend_yield": YIELDS, "volatility": RISING}
CASH = {"dividends": [{"time": 0.35, "amount": 4}, {"time": 0.8, "amount": 2.5}]}
DROP = {"dividend_model": "drop"}
JUMPS = {"jump_rate": 1.0, "jump_volatility": 0.2, "jump_mean": -0.1}
HESTON = {key: value for key, value in PUT.items() if key != "volatility"} | {
    "variance": 0.05,
    "mean_reversion": 2.0,
    "long_run_variance": 0.08,
    "volatility_of_variance": 0.4,
    "correlation": -0.6,
}
REVERTING = PUT | {"model": "mean-reverting", "long_run_price": 120, "mean_reversion": 2.0, "rate": RATES}
PAIR = {"spot": [100, 90], "correlation": 0.7}


def paid(time, amount=5, **more):
    return {"dividends": [{"time": time, "amount": amount, **more}]}


def assert_european(keys, value, accuracy=1e-6, paths=2**15, seed=0):
    result = solve(problem_of(keys), fixed([]), seed, paths=paths, control="hedge")
    assert abs(result.estimate - value) <= 4 * result.std_error + accuracy
    assert result.std_error < 0.004 * max(value, 2)


def assert_bracketed(problem, value, accuracy, method="longstaff-schwartz", seed=0, width=0.004):
    result = solve(problem, method, seed, upper_bound=True, paths=1024)
    low, high = result.estimate - 4 * result.std_error, result.upper + 4 * result.upper_std_error
    assert low - accuracy <= value <= high + accuracy
    assert high - low < width * max(value, 10)


@pytest.mark.parametrize("name", [name for name in DESK if name.startswith(("curves", "drop", "mean-reverting/call"))])
def test_both_bounds_hold_the_true_value(name):
    assert_bracketed(DESK[name]["problem"], DESK[name]["value"], DESK[name]["accuracy"])


SEARCHES = ("mras", "cross-entropy", "spsa", "annealing", "kriging", "fitted-value")
FITTING = [("curves/rising-rate", method) for method in ("critical-price", "robbins-monro", *SEARCHES)]
FITTING += [(name, method) for name in ("drop/call", "mean-reverting/call") for method in SEARCHES]


@pytest.mark.parametrize(("name", "method"), subset(FITTING, 4))
def test_every_method_that_fits_comes_near_the_true_value(name, method):
    result, row = solve(DESK[name]["problem"], method, paths=2**16), DESK[name]
    assert -0.001 * row["value"] - 4 * result.std_error <= result.estimate - row["value"] <= 4 * result.std_error


@pytest.mark.parametrize("name", [name for name in DESK if name.startswith("curves")])
def test_secants_and_tangents_bound_the_price_on_curves(name):
    row = DESK[name]
    low, high = (solve(row["problem"], method, paths=256).answer.own_estimate for method in ("tangent", "secant"))
    assert low - row["accuracy"] <= row["value"] <= high + row["accuracy"] < low + 0.002


BERMUDANS = [
    CURVES | CASH | DROP,
    CURVES | {"kind": "call", "volatility": FALLING},
    PUT | CASH | DROP | {"kind": "call"},
]


@pytest.mark.parametrize("keys", subset(BERMUDANS, 3))
def test_bermudans_agree_with_quantlib(keys):
    keys = keys | {"exercise_dates": 6}
    assert_bracketed(problem_of(keys), *market_truth.finite_differences(keys))


@pytest.mark.full
@pytest.mark.parametrize("keys", BERMUDANS)
def test_americans_agree_with_quantlib(keys):
    keys = keys | {"exercise_dates": "american"}
    assert_bracketed(problem_of(keys), *market_truth.finite_differences(keys), width=0.02)


@pytest.mark.full
@pytest.mark.parametrize("dates", [1, 6])
def test_heston_on_curves_with_dropped_dividends_agrees_with_quantlib(dates):
    keys = HESTON | CASH | DROP | {"rate": RATES, "dividend_yield": YIELDS, "exercise_dates": dates}
    if dates == 1:
        assert_european(keys, *market_truth.heston(keys))
    else:
        assert_bracketed(problem_of(keys), *market_truth.heston(keys), width=0.02)


def test_escrowed_dividends_under_heston_only_lower_the_spot():
    lower = 100 - sum(each["amount"] * math.exp(-0.05 * each["time"]) for each in CASH["dividends"])
    assert_european(HESTON | CASH, *market_truth.heston(HESTON | {"spot": lower}))


def test_merton_on_curves_and_with_escrowed_dividends():
    assert_european(CURVES | JUMPS, truth.european(market_truth.equivalent(CURVES | JUMPS)))
    assert_european(PUT | JUMPS | CASH, truth.european(PUT | JUMPS | CASH | {"dividend_yield": 0}))


def test_a_drop_under_merton_keeps_the_forward_price():
    keys = CURVES | JUMPS | DROP | paid(0.5) | {"kind": "call", "strike": 1e-6}
    kept = [math.exp(-market_truth.total(YIELDS, time)) for time in (0.5, 1)]
    assert_european(keys, (100 - 5 * math.exp(-market_truth.total(RATES, 0.5)) / kept[0]) * kept[1], 1e-4)


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize("amount", [5, 80, 500])
def test_a_price_drops_to_no_less_than_nothing(kind, amount):
    keys = PUT | DROP | paid(0.4, amount) | {"kind": kind, "strike": 30, "dividend_yield": 0.02}
    assert_european(keys, market_truth.after_one_drop(keys))


def test_a_price_at_its_dividends_own_time_is_the_price_before_it():
    assert_european(PUT | DROP | paid(0), market_truth.european(PUT | {"spot": 95}))
    assert_european(PUT | DROP | paid(1), market_truth.european(PUT))
    call = PUT | {"kind": "call", "strike": 80}  # after so large a drop the call is worthless
    today = solve(problem_of(call | DROP | paid(0, 99) | {"exercise_dates": [0, 1]}), "longstaff-schwartz", paths=256)
    assert today.estimate == pytest.approx(20)
    later = problem_of(call | DROP | paid(0.5, 1000) | {"exercise_dates": 2})
    assert_bracketed(later, market_truth.european(call | {"maturity": 0.5}), 1e-6)


def test_a_bermudan_closes_when_some_prices_drop_to_nothing():
    keys = PUT | DROP | paid(0.35, 70) | {"strike": 40, "exercise_dates": 4}
    later = {"maturity": 0.5, "exercise_dates": 1}
    result = solve(problem_of(keys), "longstaff-schwartz", upper_bound=True, paths=2048)
    assert result.upper + 4 * result.upper_std_error > market_truth.after_one_drop(keys | later)
    assert result.upper - result.estimate + 4 * result.std_error < 0.003 * result.estimate


def test_a_long_call_is_not_exercised_for_noise():
    keys = PUT | DROP | {"kind": "call", "volatility": 0.4, "maturity": 10, "exercise_dates": 10}
    keys["dividends"] = [{"time": year + 0.5, "amount": 4} for year in range(10)]
    assert_bracketed(problem_of(keys), *market_truth.finite_differences(keys), width=0.01)


@pytest.mark.full
def test_a_max_call_closes_when_its_assets_pay_unlike_dividends():
    keys = PUT | DROP | paid(0.8, 3, asset=2) | {"spot": [100, 100], "kind": "call", "underlying": "max"}
    quote = stopline.price(keys | {"exercise_dates": 6}, engine="inline")
    assert quote.ci_high - quote.ci_low <= quote.width


@pytest.mark.full
def test_an_american_put_may_wait_for_a_drop_at_maturity():
    keys = PUT | {"rate": 0.0}
    problem = problem_of(keys | DROP | paid(1) | {"exercise_dates": "american"})
    assert_bracketed(problem, market_truth.european(keys | {"strike": 109}), 1e-4, width=0.02)


@pytest.mark.parametrize("model", ["escrowed", "drop"])
@pytest.mark.parametrize("payer", [None, 1, 2])
def test_a_dividend_is_paid_by_its_asset_or_by_each(model, payer):
    """The basket holds the second asset alone."""
    alone = PUT | {"spot": 90, "dividend_yield": 0} | paid(0.4, 0 if payer == 1 else 5)
    value = market_truth.after_one_drop(alone) if model == "drop" else truth.european(alone)
    basket = PUT | PAIR | {"underlying": "basket", "weights": [0, 1], "dividend_model": model}
    assert_european(basket | paid(0.4, **({"asset": payer} if payer else {})), value)


@pytest.mark.parametrize("model", sized("drop", "escrowed"))
def test_early_exercise_sees_the_dividends_of_several_assets(model):
    """The other asset is too low to be the maximum, and pays nothing."""
    keys = PUT | {"kind": "call", "strike": 90, "dividend_yield": 0.0, "exercise_dates": 4} | paid(0.55)
    listed = keys | {"exercise_dates": [0.25, 0.5, 0.75]}
    value, accuracy = market_truth.finite_differences(keys) if model == "drop" else (truth.on_a_grid(listed), 1e-3)
    both = keys | paid(0.55, asset=2) | {"spot": [1, 100], "underlying": "max", "dividend_model": model}
    assert_bracketed(problem_of(both), value, accuracy, width=0.01)


def test_assets_on_unlike_curves_are_correlated_moment_by_moment():
    keys = PUT | PAIR | {"rate": RATES, "volatility": [RISING, FALLING], "dividend_yield": [0.02, YIELDS]}
    keys |= {"underlying": "geometric-basket"}
    times = np.linspace(0, 1, 21)
    first, second = (np.diff([market_truth.total(each, time, 2) for time in times]) for each in (RISING, FALLING))
    variance = (first + second + 2 * 0.7 * np.sqrt(first * second)).sum() / 4
    lost = (0.02 + market_truth.total(YIELDS, 1)) / 2 + (first + second).sum() / 4 - variance / 2
    value = black_scholes(-1, math.sqrt(9000), 104, 1, market_truth.total(RATES, 1), math.sqrt(variance), lost)
    assert_european(keys, value)
    assert solve(problem_of(keys), fixed([]), paths=256, control="european").estimate == pytest.approx(value)


@pytest.mark.parametrize("speed", [0.0, 1e-9, 2.0, 1000.0])
@pytest.mark.filterwarnings("ignore:.*long_run_price")
def test_mean_reversion_has_exact_steps(speed):
    keys = REVERTING | {"mean_reversion": speed, "strike": 125}
    assert_european(keys, market_truth.reverting(keys), 1e-5)


STEP = """
import numpy as np
def step(time, length, prices, factors, normals):
    carry = np.diff(np.interp([time, time + length], [0, 0.25, 0.6, 1.5], [0, 0.0175, 0.018, 0.075]))
    return prices * np.exp(carry - 0.045 * length + 0.3 * length**0.5 * normals), factors
"""


def test_a_users_model_is_discounted_on_a_curve():
    Path("own.py").write_text(STEP)
    problem = problem_of(PUT | {"exercise_dates": 4})
    problem["model"] = {"kind": "python", "spot": 100, "rate": RATES, "step": "own.py:step"}
    assert_bracketed(problem, *market_truth.finite_differences(PUT | {"rate": RATES, "exercise_dates": 4}))


TWO = CURVES | PAIR | {"volatility": [RISING, FALLING]}
MARTINGALES = [
    CURVES | CASH,
    CURVES | JUMPS | {"lower_barrier": 80},
    CURVES | CASH | {"underlying": "average"},
    CURVES | JUMPS | DROP | {"dividends": [{"time": 0, "amount": 3}, {"time": 0.5, "amount": 70}]},
    CURVES | CASH | DROP | {"kind": "call", "upper_barrier": 140},
    HESTON | CASH | DROP | {"rate": RATES},
    REVERTING,
    TWO | {"underlying": "basket"},
    TWO | {"underlying": "max"},
    TWO | CASH | {"underlying": "min"},
    TWO | CASH | DROP | {"underlying": "basket"},
]


@pytest.mark.parametrize("keys", MARTINGALES)
def test_hedges_and_claims_have_mean_zero(keys):
    option = option_of(problem_of(keys | {"exercise_dates": 4}))
    walk = option.walk(Block(Stream(0, 0, "test"), "pseudo", 0, 2**16))
    stops = np.where(walk.payoffs[1] > 5, 1, 3)
    for family in [hedge_gains, european_gains][: 1 + bool(option.likeness)]:
        gains = family(walk, stops)
        assert (np.abs(gains.mean(axis=1)) <= 4 * gains.std(axis=1) / 2**8 + 1e-9).all()


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (CURVES, market_truth.european),
        (PUT | DROP | paid(0.4), market_truth.after_one_drop),
        (REVERTING, market_truth.reverting),
    ],
)
def test_greeks_shift_a_whole_curve(keys, value):
    def shifted(key, change):
        given = keys[key]
        moved = given | {"values": np.add(given["values"], change)} if isinstance(given, dict) else given + change
        return value(keys | {key: moved})

    quote = stopline.price(keys, greeks=True)
    for key in ("rate", "volatility", "maturity"):
        estimate, error = quote.derivatives[key]
        assert abs(estimate - (shifted(key, 1e-4) - shifted(key, -1e-4)) / 2e-4) <= 4 * error + 2e-4


def _curve(random, low, high, power=1):
    days = np.sort(random.choice(np.arange(10, 720, 10), random.integers(2, 6), replace=False))
    totals = np.cumsum(random.uniform(low, high, len(days)) ** power * np.diff(days, prepend=0))
    return {"times": (days / 360).tolist(), "values": ((totals / days) ** (1 / power)).tolist()}


@pytest.mark.parametrize("seed", subset(range(24), 8))
def test_stated_errors_hold_on_random_markets(seed):
    random = np.random.default_rng(seed)
    keys = {"kind": str(random.choice(["put", "call"])), "spot": random.uniform(85, 115), "strike": 100}
    keys |= {"maturity": float(random.choice([0.5, 1, 2.5])), "rate": _curve(random, -0.02, 0.1)}
    if seed % 3 == 1:
        keys |= {"model": "mean-reverting", "long_run_price": random.uniform(70, 130)}
        keys |= {"mean_reversion": 10 ** random.uniform(-1, 1.3), "volatility": random.uniform(0.2, 0.9)}
        result = solve(problem_of(keys), fixed([]), seed)
        assert abs(result.estimate - market_truth.reverting(keys)) <= 4 * result.std_error + 1e-6
        return
    keys |= {"volatility": _curve(random, 0.1, 0.5, 2), "dividend_yield": _curve(random, 0, 0.08), "exercise_dates": 6}
    if seed % 3:
        days = np.sort(random.choice(np.arange(5, keys["maturity"] * 360, 10), 3, replace=False))
        keys |= DROP | {"dividends": [{"time": day / 360, "amount": random.uniform(0, 5)} for day in days.tolist()]}
    assert_bracketed(problem_of(keys), *market_truth.finite_differences(keys), seed=seed, width=0.01)
