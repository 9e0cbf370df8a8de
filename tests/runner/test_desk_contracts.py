"""Knock-ins, rebates, continuous fixings and contracts that have begun, against QuantLib and identities."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import stopline
from runner.errors import InputError, InputWarning
from runner.pricing.flat import problem_of
from tasks.options import closed_forms
from tests.support import DESK, black_scholes, fixed, option_of, solve, subset

TODAY = ql.Date(1, 1, 2030)
DAYS = ql.Actual360()
PLAIN = {"kind": "put", "spot": 100, "strike": 100, "rate": 0.05, "dividend_yield": 0.02, "volatility": 0.3}
PLAIN |= {"maturity": 1}
WATCHED = PLAIN | {"fixings": "continuous"}
LOOKBACK = WATCHED | {"underlying": "lookback", "strike": None}
EXCHANGE = PLAIN | {"spot": [100, 45], "volatility": [0.3, 0.2], "dividend_yield": [0.02, 0.06], "correlation": 0.4}
EXCHANGE |= {"kind": "call", "underlying": "basket", "weights": [1, -2], "strike": 0}
HESTON = {"volatility": None, "variance": 0.09, "long_run_variance": 0.06, "mean_reversion": 2}
HESTON |= {"volatility_of_variance": 0.4, "correlation": -0.6}


def problem(keys):
    return problem_of({key: value for key, value in keys.items() if value is not None})


def price(keys, **request):
    return stopline.price(problem(keys), engine="inline", **request)


def simulated(keys, seed=0, **evaluation):
    return solve(problem(keys), fixed([]), seed, **{"paths": 2**16} | evaluation)


def assert_near(result, truth, accuracy=1e-9, most=0.005):
    assert abs(result.estimate - truth) <= 4 * result.std_error + accuracy
    assert result.std_error <= most * max(truth, 1)


def _curves(keys):
    ql.Settings.instance().evaluationDate = TODAY
    rate, paid = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, keys[x], DAYS)) for x in ("rate", "dividend_yield"))
    return rate, paid, ql.QuoteHandle(ql.SimpleQuote(keys["spot"]))


def _process(keys):
    rate, paid, spot = _curves(keys)
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), keys["volatility"], DAYS)
    return ql.BlackScholesMertonProcess(spot, paid, rate, ql.BlackVolTermStructureHandle(volatility))


def _terms(keys):
    kind = ql.Option.Call if keys["kind"] == "call" else ql.Option.Put
    payoff = ql.PlainVanillaPayoff(kind, keys["strike"]) if keys["strike"] else ql.FloatingTypePayoff(kind)
    return payoff, ql.EuropeanExercise(TODAY + round(360 * keys["maturity"]))


def _value(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def single_barrier(keys, engine=None):
    side = "Down" if "lower_barrier" in keys else "Up"
    kind = getattr(ql.Barrier, side + keys.get("knock", "out").title())
    level = keys.get("lower_barrier") or keys["upper_barrier"]
    option = ql.BarrierOption(kind, level, keys.get("rebate", 0), *_terms(keys))
    return _value(option, engine or ql.AnalyticBarrierEngine(_process(keys)))


def double_barrier(keys):
    """QuantLib's formula has no rebate, so that is valued as a binary. It needs a strike between the barriers."""
    knocks_in, band = keys.get("knock") == "in", (keys["lower_barrier"], keys["upper_barrier"])
    (payoff, exercise), process, kinds = _terms(keys), _process(keys), ql.DoubleBarrier
    option = ql.DoubleBarrierOption(kinds.KnockIn if knocks_in else kinds.KnockOut, *band, 0, payoff, exercise)
    value, cash = _value(option, ql.AnalyticDoubleBarrierEngine(process, 20)), ql.CashOrNothingPayoff(1, 0, 1)

    def untouched(days):
        binary = ql.DoubleBarrierOption(kinds.KnockOut, *band, 0, cash, ql.EuropeanExercise(TODAY + int(days)))
        return _value(binary, ql.AnalyticDoubleBarrierBinaryEngine(process))

    days = round(360 * keys["maturity"])
    if knocks_in:
        return value + keys["rebate"] * untouched(days)
    # By parts, 1 at the touch is worth 1, less 1 at maturity if untouched, less the interest until either.
    sure = [math.exp(-keys["rate"] * day / 360) for day in range(3)]  # too soon for a touch, and for QuantLib's series
    daily = [*sure, *map(untouched, range(3, days + 1))]
    return value + keys["rebate"] * (1 - daily[-1] - keys["rate"] * np.trapezoid(daily, dx=1 / 360))


def lookback(keys):
    option = ql.ContinuousFloatingLookbackOption(keys.get("past_extreme", keys["spot"]), *_terms(keys))
    return _value(option, ql.AnalyticContinuousFloatingLookbackEngine(_process(keys)))


def drawn_barrier(seed):
    rng = np.random.default_rng(seed)
    keys = {"kind": ["put", "call"][seed % 2], "knock": ["in", "out"][seed // 2 % 2], "rebate": rng.uniform(0, 5)}
    keys |= {"rate": rng.uniform(0, 0.1), "dividend_yield": rng.uniform(0, 0.1), "volatility": rng.uniform(0.15, 0.5)}
    keys |= {"maturity": int(rng.integers(60, 720)) / 360, "strike": rng.uniform(75, 125)}
    barriers = [{"lower_barrier": rng.uniform(70, 99)}, {"upper_barrier": rng.uniform(101, 140)}]
    barriers.append({"lower_barrier": rng.uniform(50, 75), "upper_barrier": rng.uniform(125, 170)})
    return WATCHED | keys | barriers[seed // 4 % 3]


def _barrier(keys):
    return double_barrier(keys) if {"lower_barrier", "upper_barrier"} <= set(keys) else single_barrier(keys)


@pytest.mark.parametrize("seed", range(48))
def test_barriers_in_closed_form(seed):
    quote = price(drawn_barrier(seed))
    assert quote.method == "closed form"
    assert quote.price == pytest.approx(_barrier(drawn_barrier(seed)), abs=1e-6)


@pytest.mark.parametrize("seed", subset(range(24), 5))
def test_barriers_by_the_bridge(seed):
    assert_near(simulated(drawn_barrier(seed), seed), _barrier(drawn_barrier(seed)), 1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"rate": -0.01, "dividend_yield": -0.05, "upper_barrier": 120, "rebate": 5},  # the root is imaginary
        {"strike": 130, "lower_barrier": 80, "upper_barrier": 120, "rebate": 1},
        {"lower_barrier": 99.999, "knock": "in", "rebate": 1},
        {"lower_barrier": 99, "upper_barrier": 101, "knock": "in"},
        {"volatility": 0.002, "kind": "call", "upper_barrier": 103.1},
        {"spot": [100, 90], "underlying": "geometric-basket", "correlation": 0.3, "lower_barrier": 70},
    ],
)
def test_formula_and_bridge_agree_in_awkward_places(keys):
    quote = price(WATCHED | keys)
    assert quote.method == "closed form"
    assert_near(simulated(WATCHED | keys), quote.price, most=0.01)


@pytest.mark.parametrize("kind, past", [("put", None), ("call", None), ("put", 115), ("call", 92), ("call", 100)])
def test_lookbacks(kind, past):
    keys = LOOKBACK | {"kind": kind} | ({"past_extreme": past} if past else {})
    assert price(keys).price == pytest.approx(lookback(keys), abs=1e-9)
    assert_near(simulated(keys), lookback(keys))
    level = keys | {"dividend_yield": 0.05}  # at which QuantLib's formula divides by 0
    either_side = [lookback(keys | {"dividend_yield": 0.05 + move}) for move in (-1e-4, 1e-4)]
    assert price(level).price == pytest.approx(np.mean(either_side), abs=1e-6)


def test_exchange_options():
    first, second = (
        _process(EXCHANGE | {x: EXCHANGE[x][i] for x in ("spot", "volatility", "dividend_yield")}) for i in (0, 1)
    )
    truth = _value(ql.MargrabeOption(1, 2, _terms(PLAIN)[1]), ql.AnalyticEuropeanMargrabeEngine(first, second, 0.4))
    assert price(EXCHANGE).price == pytest.approx(truth, abs=1e-9)
    assert price(EXCHANGE | {"kind": "put", "weights": [-1, 2]}).price == pytest.approx(truth, abs=1e-9)
    assert_near(simulated(EXCHANGE), truth)


def test_the_slope_of_an_exchange_in_its_strike():
    option = option_of(problem(EXCHANGE))
    moved = replace(option, contract=replace(option.contract, strike=1.0))
    below, above = (simulated(EXCHANGE | {"strike": strike}).estimate for strike in (-0.5, 0.5))
    assert closed_forms.exchange(moved) - closed_forms.exchange(option) == pytest.approx(above - below, abs=2e-3)


def test_a_strike_below_zero_mirrors_one_above():
    below, above = (
        simulated(EXCHANGE | {"strike": -5}),
        simulated(EXCHANGE | {"strike": 5, "kind": "put", "weights": [-1, 2]}),
    )
    assert_near(below, above.estimate, 4 * above.std_error)
    for strike in (0, -10):
        forward = 100 * math.exp(-0.02) - strike * math.exp(-0.05)
        assert price(PLAIN | {"strike": strike, "kind": "call"}).price == pytest.approx(forward, abs=1e-3)
        assert price(PLAIN | {"strike": strike}).price == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    "keys", [drawn_barrier(2), drawn_barrier(9), WATCHED | {"lower_barrier": 99.99}, LOOKBACK | {"past_extreme": 110}]
)
def test_greeks_of_closed_forms(keys):
    truth, greeks = lookback if keys["strike"] is None else _barrier, price(keys, greeks=True).derivatives
    for name, step in (("spot", 1e-3), ("volatility", 1e-5), ("rate", 1e-5)):
        below, above = (truth(keys | {name: keys[name] + move}) for move in (-step, step))
        assert greeks[name][0] == pytest.approx((above - below) / (2 * step), abs=1e-5, rel=1e-5)


def test_a_closed_form_needs_no_numba():
    terms = problem(drawn_barrier(10))
    code = f"import stopline, sys; stopline.price({terms}, greeks=True); assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_an_average_that_has_begun(kind):
    keys = PLAIN | {"kind": kind, "underlying": "average", "fixings": 6, "past_fixings": 4, "past_average": 93}
    dates = [TODAY + 60 * index for index in range(1, 7)]
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 4 * 93, 4, dates, *_terms(keys))
    truth = _value(option, ql.ChoiAsianEngine(_process(keys)))
    for control in ("european", "hedge", "ridge"):
        assert_near(simulated(keys, control=control), truth, 1e-4)


def test_a_continuous_average():
    """Case 5 of Linetsky, "Spectral expansions for Asian (average price) options", scaled by 50."""
    keys, truth = WATCHED | {"kind": "call", "underlying": "average", "volatility": 0.5, "dividend_yield": 0}, 12.320785
    assert_near(simulated(keys), truth, most=0.001)
    begun = keys | {"past_time": 3, "past_average": 80, "strike": (3 * 80 + 100) / 4}
    for control in ("european", "ridge"):
        assert_near(simulated(begun, control=control), truth / 4)


@pytest.mark.parametrize("keys", [{"fixings": 7}, {"fixings": "continuous"}])
def test_in_and_out_make_the_plain_option(keys):
    keys = PLAIN | keys | {"lower_barrier": 80, "upper_barrier": 130}
    first, second = (simulated(keys | {"knock": knock}, seed) for seed, knock in enumerate(("in", "out")))
    assert_near(first, black_scholes(-1, 100, 100, 1, 0.05, 0.3, 0.02) - second.estimate, 4 * second.std_error)


@pytest.mark.full
def test_a_bridge_under_heston():
    keys = WATCHED | HESTON | {"kind": "call", "lower_barrier": 90, "rebate": 1}
    model = ql.HestonModel(ql.HestonProcess(*_curves(keys), 0.09, 2, 0.06, 0.4, -0.6))
    result = simulated(keys)
    assert_near(result, single_barrier(keys, ql.FdHestonBarrierEngine(model, 50, 200, 50)), 0.01)
    assert result.measures["time_step_error"][0] > 0


@pytest.mark.parametrize(
    "name, method",
    subset([(x, y) for y in ("fitted-value", "longstaff-schwartz", "kriging") for x in DESK if "knock-in" in x], 3),
)
def test_knock_ins_lie_between_both_bounds(name, method):
    row = DESK[name]
    result = solve(row["problem"], method, upper_bound=True, paths=2048, inner_points=128)
    assert -0.02 <= result.estimate - row["value"] <= 4 * result.std_error + row["accuracy"]
    assert -0.04 <= row["value"] - result.upper <= 4 * result.upper_std_error + row["accuracy"]


@pytest.mark.parametrize("keys", subset([{"rebate": 3}, {"knock": "in", "rebate": 3}, {}], 2))
def test_dates_on_which_exercise_never_pays_change_nothing(keys):
    """A call with no dividends, whose barrier is out of the money."""
    keys = WATCHED | keys | {"kind": "call", "dividend_yield": 0, "lower_barrier": 85}
    result = solve(problem(keys | {"exercise_dates": 3}), "fitted-value", upper_bound=True, paths=2048)
    assert_near(result, single_barrier(keys))
    assert -4 * result.upper_std_error <= result.upper - single_barrier(keys) <= 0.05


@pytest.mark.parametrize("dates", [1, 4, "american"])
@pytest.mark.parametrize("fixings", [4, "continuous"])
def test_a_barrier_that_is_touched_today(dates, fixings):
    plain = PLAIN | {"exercise_dates": dates}
    keys = plain | {"fixings": fixings, "lower_barrier": 100, "rebate": 2}
    with pytest.warns(InputWarning, match="lower_barrier is touched already"):
        assert price(keys).price == 2
        assert price(keys | {"knock": "in"}).price == price(plain).price
        if dates != "american":
            assert solve(problem(keys), "longstaff-schwartz", paths=256).estimate == pytest.approx(2)


@pytest.mark.parametrize(
    "keys, payoff",
    [
        ({"spot": 90}, 10),
        ({"spot": 110, "exercise_dates": 12}, 0),
        ({"spot": 90, "exercise_dates": "american"} | HESTON, 10),
        ({"spot": [90, 95], "underlying": "max"}, 5),
        ({"spot": 90, "lower_barrier": 80, "knock": "in", "rebate": 2, "fixings": "continuous"}, 2),
        ({"underlying": "average", "past_fixings": 3, "past_average": 80}, 15),
        ({"underlying": "average", "fixings": "continuous", "past_time": 1, "past_average": 80}, 20),
        (LOOKBACK | {"past_extreme": 107}, 7),
    ],
)
def test_expiry_today_is_the_payoff(keys, payoff):
    keys = PLAIN | keys | {"maturity": 0}
    quote, result = price(keys, greeks=True), solve(problem(keys), "longstaff-schwartz", paths=256, upper_bound=True)
    assert quote.ci_low == quote.ci_high == pytest.approx(payoff)
    assert (result.estimate, result.upper, result.std_error) == pytest.approx((payoff, payoff, 0), abs=1e-8)


@pytest.mark.parametrize(
    "keys, cause",
    [
        ({"knock": "in"}, "a knock-in needs a barrier"),
        ({"rebate": 1}, "a rebate needs a barrier"),
        ({"fixings": "continuous"}, "are for an average, a lookback or a barrier"),
        ({"past_average": 90}, "is for underlying = 'average'"),
        ({"past_extreme": 110}, "is for underlying = 'lookback'"),
        ({"underlying": "average", "past_average": 90}, "needs `past_fixings`"),
        ({"underlying": "average", "past_fixings": 3}, "past_average: is missing"),
        (WATCHED | {"underlying": "average", "past_fixings": 3, "past_average": 90}, "give `past_time`"),
        (LOOKBACK | {"past_extreme": 90}, "cannot be below the spot"),
        (LOOKBACK | {"strike": 0}, "a lookback has none"),
        ({"maturity": 1e-9}, "must be 0, for today"),
    ],
)
def test_bad_input_names_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        price(PLAIN | keys)


@pytest.mark.parametrize(
    "keys, warning",
    [
        ({"refraction": 0.3}, "refraction has no effect"),
        ({"rights": 5}, "at most 4 can be used"),
        ({"rights": 3, "refraction": 0.5}, "at most 2 can be used"),
        ({"knock": "out"}, "knock has no effect"),
    ],
)
def test_idle_terms_are_warned_of(keys, warning):
    with pytest.warns(InputWarning, match=warning):
        price(PLAIN | {"exercise_dates": 4} | keys, width=1)


@pytest.mark.full
def test_jumps_are_placed_within_their_steps():
    """Falls of exactly a half always cross the barrier, so they only end the contract, at the rate of the jumps."""
    keys = WATCHED | {"lower_barrier": 80, "upper_barrier": 130, "knock": "out", "rebate": 0}
    jumps = {"jump_rate": 0.8, "jump_mean": math.log(0.5), "jump_volatility": 0}
    truth = math.exp(-0.8) * double_barrier(keys | {"dividend_yield": 0.02 - 0.8 * 0.5})
    assert_near(simulated(keys | jumps), truth)


@pytest.mark.full
def test_halving_keeps_the_jumps_of_a_path():
    keys = WATCHED | {"kind": "call", "lower_barrier": 85, "rebate": 1}  # the time of its payment needs short steps
    keys |= {"jump_rate": 1, "jump_mean": -0.1, "jump_volatility": 0.2}
    result, finer = simulated(keys), price(keys, width=0.05)
    assert_near(result, finer.price, 4 * finer.std_error)


def _from_jump_to_jump(rate, paths=400_000):
    """The last and the lowest price of a year, on paths that are simulated forward in time."""
    generator, drift = np.random.default_rng(1), 0.03 - 0.3**2 / 2 - rate * math.expm1(-0.1 + 0.2**2 / 2)
    left, level, lowest = np.ones(paths), np.zeros(paths), np.zeros(paths)
    while left.any():
        span = np.minimum(generator.exponential(1 / rate, paths), left)
        move = drift * span + 0.3 * span**0.5 * generator.standard_normal(paths)
        depth = np.sqrt(move**2 + 2 * 0.3**2 * span * generator.exponential(1, paths))
        lowest, left = np.minimum(lowest, level + (move - depth) / 2), left - span
        level = level + move + (left > 0) * generator.normal(-0.1, 0.2, paths)
    return 100 * np.exp(level), 100 * np.exp(lowest)


@pytest.mark.parametrize("rate", [1.9, 5])
def test_many_jumps_in_one_step_leave_no_error(rate):
    (last, lowest), jumps = _from_jump_to_jump(rate), {"jump_rate": rate, "jump_mean": -0.1, "jump_volatility": 0.2}
    for keys, paid in (
        (WATCHED | {"lower_barrier": 70}, np.maximum(100 - last, 0) * (lowest > 70)),
        (LOOKBACK | {"kind": "call"}, last - lowest),
    ):
        result, paid = simulated(keys | jumps, paths=2**18), math.exp(-0.05) * paid
        assert_near(result, paid.mean(), 4 * paid.std() / len(paid) ** 0.5, most=0.01)
        assert "time_step_error" not in result.measures


@pytest.mark.parametrize("barrier", [{"lower_barrier": 60}, {"upper_barrier": 180}])
def test_a_basket_whose_volatility_moves_with_its_level(barrier):
    """Half of it is a price that stands still, so it is half an option on the other."""
    alone = WATCHED | {"kind": "call", "volatility": 0.5, "knock": "out", "rebate": 0} | barrier
    keys = alone | {key: 50 + level / 2 for key, level in barrier.items()} | {"underlying": "basket"}
    keys |= {"spot": [100, 100], "volatility": [0.5, 0], "dividend_yield": [0.02, 0.05]}
    assert_near(simulated(keys), single_barrier(alone) / 2, most=0.02)
    quote = price(keys, width=0.03)
    assert quote.ci_high - quote.ci_low <= 0.03
    assert abs(quote.price - single_barrier(alone) / 2) <= 4 * quote.std_error
