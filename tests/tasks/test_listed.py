"""Chains of options: honest prices and Greeks, and the volatilities that made the prices."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import stopline
from runner.pricing import direct
from runner.pricing.flat import problem_of
from runner.pricing.implied import volatility_of
from runner.pricing.request import Request
from runner.problems import parse_problem
from tasks.listed import implied, solvers
from tasks.listed.chain import PRICE, Goal
from tests import listed, market_truth, truth
from tests.support import black_scholes, command, sized

PUT = {"kind": "put", "spot": 100, "strike": 100, "maturity": 1, "rate": 0.05, "dividend_yield": 0, "volatility": 0.2}
PUT |= {"exercise_dates": "american"}


def drawn(family, count):
    return [family(np.random.default_rng([seed, 18])) for seed in range(count)]


def assert_honest(found):
    within = np.mean([miss <= 2 for miss in found.values()])
    print(f"{len(found)} figures, {within:.2%} within two errors, the worst at {max(found.values()):.3g}")
    assert not {case: miss for case, miss in found.items() if not miss <= 5}
    assert within >= 0.93


@pytest.mark.parametrize("count", sized(24, 5000))
def test_random_americans_and_their_greeks_lie_within_their_errors(count):
    """In a chain, and alone. QuantLib errs without warning at the extremes, so the grid judges what it faults."""
    options, found = drawn(listed.anything, count), {}
    figures, methods = solvers.price(listed.chain_of(options), Goal(None, greeks=True))
    assert np.mean(methods > 0) > 0.9
    for row, keys in enumerate(options):
        quote = stopline.price(keys, engine="inline", greeks=True)
        assert quote.width_met, keys
        ours = {"alone": quote.derivatives | {"price": (quote.price, quote.std_error)}}
        ours |= {"chain": listed.figures_of(figures, row)} if methods[row] else {}
        judges = [listed.by_quantlib(keys, list(quote.derivatives))]
        if not judges[0] or not all(
            miss <= 2 for each in ours.values() for miss in listed.misses(each, judges[0]).values()
        ):
            judges.append(listed.on_the_fourier_grid(keys, None))
        for source, own in ours.items():
            for name in own:
                found[row, source, name] = np.nanmin([listed.misses(own, each).get(name, np.inf) for each in judges])
    assert_honest(found)


@pytest.mark.parametrize("count", sized(4, 300))
def test_dividends_and_curves_lie_within_their_errors(count):
    options, found = drawn(listed.with_events, count), {}
    chain = listed.chain_of(options)
    (figures, methods), (prices, _) = (solvers.price(chain, Goal(None, greeks)) for greeks in (True, False))
    assert np.mean(methods > 0) > 0.9
    for row in np.flatnonzero(methods):
        true, own = listed.on_the_fourier_grid(options[row], None), listed.figures_of(figures, row)
        assert own.keys() == true.keys(), row
        found |= {(row, name): miss for name, miss in listed.misses(own, true).items()}
        found[row, "price alone"] = listed.misses(listed.figures_of(prices, row), true).get("price", 0)
    assert_honest(found)


def test_a_chain_with_dropped_dividends_agrees_with_quantlib():
    market = {"dividends": [{"time": 0.25, "amount": 2}, {"time": 0.75, "amount": 2}], "dividend_model": "drop"}
    options = [PUT | market | {"kind": kind, "strike": strike} for kind, strike in (("put", 110), ("call", 90))]
    figures, _ = solvers.price(listed.chain_of(options), Goal(2e-3))
    for row, keys in enumerate(options):
        value, accuracy = market_truth.finite_differences(keys)
        assert abs(figures[0, PRICE, row] - value) <= 2 * figures[1, PRICE, row] + accuracy < 1e-2


def test_lattices_that_agree_by_accident_still_state_their_error():
    dividends = [{"time": (40 + 90 * quarter) / 360, "amount": 0.8} for quarter in range(8)]
    market = PUT | {"maturity": 2, "dividends": dividends, "dividend_model": "drop", "volatility": 0.46}
    chain = listed.chain_of(
        [market | {"strike": strike, "kind": kind} for strike in range(100, 116) for kind in ("put", "call")]
    )
    rough, fine = (solvers.price(chain, Goal(width))[0][:, PRICE] for width in (0.02, 5e-4))
    assert (np.abs(rough[0] - fine[0]) <= 3 * rough[1] + 2 * fine[1]).all()


def test_the_errors_hold_where_dividends_may_take_the_whole_price():
    keys = listed.with_events(np.random.default_rng([211, 18]))
    own = listed.figures_of(solvers.price(listed.chain_of([keys]), Goal(None, greeks=True))[0], 0)
    assert max(listed.misses(own, listed.on_the_fourier_grid(keys, None)).values()) < 4


def test_europeans_on_curves_and_escrowed_dividends_are_exact():
    options = [keys | {"exercise_dates": 1, "dividend_model": "escrowed"} for keys in drawn(listed.with_events, 25)]
    figures, _ = solvers.price(listed.chain_of(options), Goal(None, greeks=True))
    assert figures[1, PRICE].max() < 1e-7
    for row, keys in enumerate(options):
        true, own = listed.on_the_fourier_grid(keys, None), listed.figures_of(figures, row)
        assert own.keys() == true.keys(), row
        assert all(abs(own[name][0] - value) <= 2 * accuracy + 1e-8 for name, (value, accuracy) in true.items()), row


def test_europeans_and_calls_with_no_yield_are_black_and_scholes():
    options = [keys | {"exercise_dates": 1} for keys in drawn(listed.anything, 200)]
    options += [keys | {"kind": "call", "rate": 0.03, "dividend_yield": 0} for keys in drawn(listed.anything, 20)]
    figures, _ = solvers.price(listed.chain_of(options), Goal())
    true = [
        black_scholes(
            truth.sign_of(keys), *(keys[key] for key in (*listed.NUMBERS[:4], "volatility", "dividend_yield"))
        )
        for keys in options
    ]
    assert (np.abs(figures[0, PRICE] - true) <= 2 * figures[1, PRICE]).all() and figures[1].max() < 1e-6


def test_an_option_keeps_its_bits_whatever_else_the_chain_holds():
    chain = listed.chain_of(drawn(listed.anything, 1500) + drawn(listed.with_events, 10))
    order = np.random.default_rng(0).permutation(len(chain))
    whole, part = (solvers.price(each, Goal())[0] for each in (chain, chain[order[:333]]))
    np.testing.assert_array_equal(whole[..., order[:333]], part)


@pytest.mark.parametrize(("family", "count"), [(listed.anything, 5000), (listed.with_events, 60)])
def test_the_implied_volatility_is_the_one_that_made_the_price(family, count):
    chain = listed.chain_of([keys for keys in drawn(family, count) if not isinstance(keys["volatility"], dict)])
    made, higher = (
        solvers.price(replace(chain, volatility=chain.volatility * share), Goal(1e-3))[0] for share in (1, 0.99)
    )
    vega = (made[0, PRICE] - higher[0, PRICE]) / (0.01 * chain.volatility)
    found = implied.volatilities(replace(chain, volatility=np.nan * chain.volatility), made[0, PRICE])
    is_found = found.outcome == implied.FOUND
    assert (
        np.isnan(found.volatility[~is_found]).all() and not np.isin(found.outcome, [implied.BELOW, implied.ABOVE]).any()
    )
    assert np.isin(found.outcome[vega > 0.1], [implied.FOUND, implied.UNPRICED]).all() and is_found.mean() > 0.75
    allowed = found.error + made[1, PRICE] / np.maximum(vega, 1e-9)
    assert (np.abs(found.volatility - chain.volatility) <= 4 * allowed)[is_found].all()
    assert np.median(np.abs(found.volatility - chain.volatility)[is_found]) < 1e-5


@pytest.mark.parametrize(
    ("keys", "price", "outcome"),
    [
        ({"spot": 80}, 19.9, implied.BELOW),
        ({"spot": 80}, 20, implied.UNSETTLED),
        ({}, 0, implied.UNSETTLED),
        ({}, -1, implied.BELOW),
        ({}, 100.1, implied.ABOVE),
        ({"exercise_dates": 1}, 96, implied.ABOVE),
        ({"kind": "call"}, 100 - 100 * math.exp(-0.05) - 0.01, implied.BELOW),
        ({"maturity": 0, "spot": 90}, 10, implied.UNSETTLED),
        ({"maturity": 0, "spot": 90}, 11, implied.ABOVE),
        ({"spot": 80, "dividends": [{"time": 0.1, "amount": 5}], "dividend_model": "drop"}, 24, implied.BELOW),
        ({"maturity": 0.01}, 30, implied.FOUND),
    ],
)
def test_a_price_that_no_volatility_or_any_gives_has_no_number(keys, price, outcome):
    found = implied.volatilities(listed.chain_of([PUT | keys]), np.array([float(price)]))
    assert found.outcome[0] == outcome and np.isnan(found.volatility[0]) == (outcome != implied.FOUND)


@pytest.mark.parametrize(
    "keys",
    [
        {"exercise_dates": 4},
        {"jump_rate": 1, "jump_volatility": 0.1},
        {"rate": -0.01, "dividend_yield": -0.03, "maturity": 30},
    ],
    ids=["bermudan", "merton", "two boundaries"],
)
def test_an_option_that_no_chain_takes_has_its_implied_volatility_too(keys):
    def problem_at(volatility):
        return parse_problem(problem_of(PUT | keys | {"volatility": volatility}), Path())

    price = stopline.price(PUT | keys | {"volatility": 0.45}, 1e-3).price
    volatility, error = volatility_of(problem_at, price, Request())
    assert abs(volatility - 0.45) < 4 * error + 2e-5 < 1e-3
    assert "as high as 500" in volatility_of(problem_at, 500, Request())
    assert "as low as -1" in volatility_of(problem_at, -1, Request())


def test_the_direct_way_gives_what_a_spec_does():
    for keys in [PUT, *drawn(listed.anything, 12)]:
        assert direct.american(keys) == direct.american(problem_of(keys)) is not None
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in keys.items()]
        for form in ([], ["--greeks", "--json"]):
            quick, general = (command("price", *flags, *form, *more).output for more in ([], ["--seed", "0"]))
            if form:
                assert json.loads(quick) | {"seconds": 0} == json.loads(general) | {"seconds": 0}
            else:
                assert quick.rpartition(", in ")[0] == general.rpartition(", in ")[0] != ""


@pytest.mark.parametrize("keys", [{"spot": True}, {"spot": "100"}, {"rate": 5}, {"volatility": math.nan}, {"vol": 0.2}])
def test_the_direct_way_takes_nothing_that_a_spec_refuses(keys):
    with pytest.raises(stopline.InputError):
        stopline.price(PUT | keys)
