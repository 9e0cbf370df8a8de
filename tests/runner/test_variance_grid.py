"""Heston's model without simulation: the formula, the grids, and what they tell a study."""

import math
import warnings

import numpy as np
import pytest
import QuantLib as ql

import stopline
from runner.evaluation.estimate import Assessment
from runner.pricing import pricer, variance_grid
from runner.pricing.flat import problem_of
from runner.pricing.solver import Solver
from tasks.options import plane, plane_limits
from tests import families, market_truth, truth
from tests.heston_cases import deviation, drawn, with_a_market
from tests.support import ROWS, changed, named, option_of, sized, solve, subset

NAMES = ("variance", "mean_reversion", "long_run_variance", "volatility_of_variance", "correlation")
PUT = {"kind": "put", "spot": 100, "strike": 100, "maturity": 1, "rate": 0.05, "dividend_yield": 0.01}
LAWS = {
    "mild": (0.0625, 5, 0.16, 0.9, 0.1),
    "skewed": (0.04, 1.5, 0.04, 0.5, -0.7),
    "far from Feller": (0.04, 0.5, 0.04, 1, -0.9),
    "wild": (0.09, 1, 0.09, 3, 0.5),
}
CASH = [{"time": 0.25, "amount": 2}, {"time": 0.75, "amount": 3}]
CURVES = {
    "rate": {"times": [0.25, 0.5, 1], "values": [0.01, 0.03, 0.06]},
    "dividend_yield": {"times": [0.5, 1], "values": [0.03, 0.01]},
}


def option(law="skewed", **keys):
    return PUT | dict(zip(NAMES, LAWS[law], strict=True)) | {"exercise_dates": "american"} | keys


def price(keys, width=None, method="finite differences", **settings):
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of idle keys, and of widths not met
        quote = stopline.price(keys, width, engine="inline", **settings)
    assert quote.method == method
    return quote


def figures(quote):
    return quote.derivatives | {"price": (quote.price, quote.std_error)}


def assert_holds(quote, value, accuracy=0.0):
    assert quote.ci_low - accuracy <= value <= quote.ci_high + accuracy


def assert_honest(pairs):
    """pairs: {case: (figures with their errors, true ones with their accuracies)}"""
    misses = {
        (case, name): max(abs(found[name][0] - value) - accuracy, 0) / max(found[name][1], 1e-300)
        for case, (found, true) in pairs.items()
        for name, (value, accuracy) in true.items()
    }
    within = np.mean([miss <= 2 for miss in misses.values()])
    print(f"{len(misses)} figures, {within:.2%} within two errors, the worst at {max(misses.values()):.3g}")
    beyond = {case: miss for case, miss in misses.items() if not miss <= 5}
    assert not beyond, str(beyond)
    assert within >= 0.93


def assert_like_finer_grids(cases, monkeypatch):
    monkeypatch.setattr(plane_limits, "FINENESSES", plane_limits.FINENESSES[:7])
    found = {seed: figures(price(keys, 100, greeks=True)) for seed, keys in cases.items()}
    monkeypatch.setattr(variance_grid, "_GREEK_GRIDS", (7, 7))
    finer = {seed: figures(price(keys, 1e-9, greeks=True)) for seed, keys in cases.items()}
    assert_honest({seed: (found[seed], finer[seed]) for seed in cases})


def converged(keys, size=40):
    """(value, accuracy) from QuantLib's grids, extrapolated in the time step and in the spacing by themselves."""
    is_american = keys["exercise_dates"] == "american"
    more = 1 if keys["exercise_dates"] in ("american", 1) else 4  # with fewer steps, the kinks at the dates ring
    base, quicker, closer = (
        market_truth.heston_on_a_grid(keys, more * steps * size, 4 * nodes * size, nodes * size)
        for steps, nodes in ((2, 1), (4, 1), (2, 2))
    )
    in_time, in_space = (quicker - base) * (2 if is_american else 4 / 3), (closer - base) / 3
    return closer + in_time + in_space, abs(in_time) / 4 + abs(in_space)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("maturity", [1 / 365, 1, 30])
def test_the_formula_agrees_with_quantlibs(law, maturity):
    for kind, deviations in (("put", -2), ("put", 0), ("call", 1)):
        keys = option(law, kind=kind, maturity=maturity, exercise_dates=1)
        keys["strike"] = 100 * math.exp(deviations * deviation(keys))
        quote = price(keys, method="fourier")
        assert_holds(quote, truth.heston(keys), 1e-9)
        assert quote.std_error < 1e-9


@pytest.mark.parametrize("name", named("heston/*"))
def test_the_reference_bermudans(name):
    quote = price(ROWS[name]["problem"], 1e-5)
    assert_holds(quote, ROWS[name]["value"], ROWS[name]["accuracy"])
    assert quote.width_met


@pytest.mark.parametrize(
    ("law", "dates", "spot"),
    subset(
        [(law, dates, spot) for law in list(LAWS)[:3] for dates in ("american", 4) for spot in (100, 95, 115)],
        12,
    ),
)
def test_puts_agree_with_quantlibs_converged_grids(law, dates, spot):
    keys = option(law, exercise_dates=dates, spot=spot)
    value, accuracy = converged(keys)
    quote = price(keys)
    assert_holds(quote, value, accuracy)
    assert quote.width_met and accuracy < 0.01 * value


@pytest.mark.parametrize("seeds", sized(6, 150))
def test_a_call_that_is_never_exercised_early_has_the_formulas_figures(seeds, monkeypatch):
    monkeypatch.setattr(plane_limits, "_MOST_WORK", 3e6)
    pairs = {}
    for seed in range(seeds):
        keys = drawn(seed, "american" if seed % 2 else 4) | {"kind": "call", "dividend_yield": 0}
        keys["rate"] = abs(keys["rate"])
        exact = price(keys | {"exercise_dates": 1}, method="fourier", greeks=True)
        pairs[seed] = figures(price(keys, 0.02, greeks=True)), figures(exact)
    assert_honest(pairs)


@pytest.mark.parametrize("seeds", sized(1, 40))
@pytest.mark.parametrize("family", [families.american, families.american_near_its_boundary])
def test_with_a_still_variance_the_figures_are_those_of_black_and_scholes(family, seeds):
    pairs = {}
    for seed in range(seeds):
        keys, true_price, move = family(np.random.default_rng(seed))
        true = truth.figures(true_price, keys, ["spot", "gamma", "strike", "rate", "theta", "volatility"], move)
        volatility = keys.pop("volatility")
        true["variance"] = tuple(each / (2 * volatility) for each in true.pop("volatility"))
        still = dict(zip(NAMES, (volatility**2, 0, 0, 0, 0), strict=True))
        pairs[seed] = figures(price(keys | still, greeks=True)), true
    assert_honest(pairs)


@pytest.mark.parametrize("seeds", sized(range(1, 2), range(50)))
def test_errors_hold_what_far_finer_grids_find(seeds, monkeypatch):
    cases = {seed: drawn(seed, ("american", "american", 5)[seed % 3]) for seed in seeds}
    cases |= {seed: with_a_market(keys, seed) for seed, keys in cases.items() if seed % 4 == 1}
    assert_like_finer_grids(cases, monkeypatch)


@pytest.mark.parametrize(
    ("kind", "dates"), subset([(kind, dates) for kind in ("call", "put") for dates in ("american", 1, 4)], 4)
)
def test_curves_and_dropped_dividends_agree_with_quantlib(kind, dates):
    keys = option("mild", kind=kind, exercise_dates=dates, dividends=CASH, dividend_model="drop", **CURVES)
    assert_holds(price(keys), *converged(keys))


@pytest.mark.parametrize("model", ["escrowed", "drop"])
@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "call", "dividends": CASH} | CURVES,
        {"dividends": [{"time": 0.5, "amount": 40}, {"time": 1, "amount": 5}]},
        {"dividends": [{"time": 0, "amount": 4}, *CASH], "exercise_dates": [0, 0.25, 0.5], "spot": 90},
        {"dividends": CASH, "exercise_dates": [0, 0.5], "spot": 130, "kind": "call", "dividend_yield": 0.2},
        pytest.param(
            {"dividends": [{"time": 0.5, "amount": 0.1}], "rate": -0.02, "dividend_yield": -0.06, "spot": 70},
            marks=pytest.mark.full,
        ),
    ],
)
def test_dividends_with_a_still_variance_are_as_under_black_and_scholes(keys, model):
    keys = PUT | {"exercise_dates": "american", "dividend_model": model} | keys
    exact = figures(stopline.price(keys | {"volatility": 0.3}, greeks=True))
    found = figures(price(keys | dict(zip(NAMES, (0.09, 2, 0.09, 0, 0), strict=True)), greeks=True))
    for name in set(found) - {"variance"}:
        assert abs(found[name][0] - exact[name][0]) <= 3 * (found[name][1] + exact[name][1]), name


def with_a_barrier(keys, seed):
    random = np.random.default_rng([seed, 20])
    distance = min(deviation(keys), 1) * 10 ** random.uniform(-1.5, 0.4)
    side, sign = [("lower_barrier", -1), ("upper_barrier", 1)][seed % 2]
    barrier = {side: keys["spot"] * math.exp(sign * distance), "knock": ["out", "in"][seed % 3 == 0]}
    return keys | barrier | {"fixings": "continuous", "exercise_dates": 1}


@pytest.mark.parametrize("seeds", sized(4, 100))
def test_barriers_with_a_still_variance_have_their_closed_forms(seeds):
    pairs = {}
    for seed in range(seeds):
        keys = drawn(seed, 1)
        variance = max(keys["long_run_variance"], 0.08 * keys["maturity"] ** 0.5 / 4)
        keys = with_a_barrier(keys | dict(zip(NAMES, (variance, 0, 0, 0, 0), strict=True)), seed)
        plain = {key: value for key, value in keys.items() if key not in NAMES} | {"volatility": variance**0.5}
        found, true = figures(price(keys, 0.01, greeks=True)), figures(price(plain, None, "closed form", greeks=True))
        pairs[seed] = found, {name: true[name] for name in found if name != "variance"}
    assert_honest(pairs)


@pytest.mark.parametrize("seeds", sized(range(3, 6), range(60)))
def test_a_barriers_errors_hold_what_far_finer_grids_find(seeds, monkeypatch):
    cases = {seed: with_a_barrier(drawn(seed, 1), seed) for seed in seeds}
    cases = {seed: keys for seed, keys in cases.items() if plane.can_watch(option_of(problem_of(keys)))}
    assert_like_finer_grids(cases, monkeypatch)


@pytest.mark.parametrize(
    ("kind", "side", "level"), subset([("call", "Down", 90), ("call", "Up", 130), ("put", "Down", 80)], 3)
)
def test_knock_outs_agree_with_quantlib(kind, side, level):
    keys = option("mild", kind=kind, exercise_dates=1, fixings="continuous", correlation=-0.6)
    market = truth.Market(keys)
    peer = ql.BarrierOption(getattr(ql.Barrier, f"{side}Out"), level, 0, market.payoff, market.exercise())
    coarse, fine = (market.priced(ql.FdHestonBarrierEngine(market.heston(), n, 4 * n, n // 2), peer) for n in (50, 100))
    quote = price(keys | {"lower_barrier" if side == "Down" else "upper_barrier": level})
    value, accuracy = 2 * fine - coarse, abs(fine - coarse) / 4  # its error is of first order
    assert_holds(quote, value, accuracy)
    assert quote.width_met and accuracy < 0.02 * value


@pytest.mark.full
def test_a_wide_interval_far_from_the_feller_condition_holds_a_narrow_one():
    keys = option("far from Feller", spot=95, exercise_dates=4)
    wide, narrow = price(keys, 0.1), price(keys)
    assert_holds(wide, narrow.price, narrow.std_error)


def test_deep_inside_the_boundary_the_figures_are_exact():
    quote = price(option(spot=50), greeks=True)
    assert (quote.ci_low, quote.ci_high) == (50, 50)
    assert quote.derivatives == dict.fromkeys(quote.derivatives, (0, 0)) | {"spot": (-1, 0), "strike": (1, 0)}


@pytest.mark.parametrize(
    "keys",
    [
        {"steps_per_year": 20},
        {"lower_barrier": 60},
        {"lower_barrier": 60, "fixings": "continuous"},
        {"lower_barrier": 60, "fixings": "continuous", "exercise_dates": 1, "rebate": 1},
        {"lower_barrier": 60, "upper_barrier": 150, "fixings": "continuous", "exercise_dates": 1},
        {"exercise_dates": 4, "rights": 2},
        {"underlying": "average"},
        {"variance": 0, "long_run_variance": 0},
        {"dividends": [{"time": 0, "amount": 1}]},
    ],
    ids=str,
)
def test_what_the_grid_does_not_take_is_left_to_the_simulation(keys, monkeypatch):
    rest = Solver("the rest", lambda job: True, lambda job: Assessment(1.0, 0.0, 1.0, 1.0, 1.0, 0.0))
    monkeypatch.setattr(pricer, "SOLVERS", [variance_grid.VARIANCE_GRID, rest])
    price(option(**keys), method="the rest")


@pytest.mark.parametrize(
    "keys",
    subset([{}, {"kind": "call", "dividends": CASH}, {"dividends": CASH, "dividend_model": "drop"} | CURVES], 3),
)
def test_a_policys_exact_value_is_what_paths_find(keys):
    problem = problem_of(option("mild", exercise_dates=4, spot=95, **keys))
    poor, best = (
        solve(problem, method, paths=2**14)
        for method in ({"kind": "fixed", "solution": [99 + 2 * ("kind" in keys)] * 3}, "quadrature")
    )
    for result in (poor, best):
        assert abs(result.measures["policy_value"][0] - result.estimate) <= 4 * result.std_error
    assert poor.regret > 20 * poor.std_error and best.regret < 1e-5
    assert_holds(price(problem), best.measures["true_price"][0], 2 * best.answer.measures["grid_error"][0])


def test_the_best_policy_is_stored_and_exercises_later_at_a_higher_variance():
    problem = changed(ROWS["heston/put-10"]["problem"], exercise_dates=[0, 0.1, 0.2], spot=8)
    spec = {"problem": problem, "methods": [{"kind": "quadrature"}], "evaluation": {"paths": 64}}
    with warnings.catch_warnings(action="ignore"):
        run = stopline.run(spec, engine="inline")
    assert run.policy().exercise(1, [[8.5, 0.02], [8.5, 0.4], [0.001, 0.4]]).tolist() == [True, False, True]
    assert run.trials["estimate"][0] == pytest.approx(2) == run.measure("policy_value").iloc[0]
