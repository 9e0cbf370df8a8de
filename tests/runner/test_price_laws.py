"""What no price may break, through `price` and through `run`."""

import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stopline
from runner.pricing.flat import problem_of
from tests.support import solve

pytestmark = pytest.mark.filterwarnings("ignore::stopline.InputWarning")

MARKETS = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["put", "call"]),
        "spot": st.floats(60, 160),
        "strike": st.just(100),
        "rate": st.floats(-0.03, 0.12),
        "dividend_yield": st.floats(-0.03, 0.12),
        "volatility": st.just(0.0) | st.floats(0.01, 0.8),
        "maturity": st.floats(0.02, 5),
    }
)
PAYMENTS = st.lists(st.tuples(st.sampled_from([0, 0.25, 0.4, 1]), st.floats(0.1, 6)), max_size=2)
JUMPS = {"jump_rate": 0.5, "jump_volatility": 0.2}


@st.composite
def options(draw, barriers=True):
    keys = draw(MARKETS)
    if payments := draw(PAYMENTS):
        keys["dividends"] = [{"time": share * keys["maturity"], "amount": amount} for share, amount in payments]
    elif keys["volatility"] > 0.1 and draw(st.booleans()):
        keys |= JUMPS
    if barriers and draw(st.booleans()):
        keys |= {"fixings": 4} | draw(st.sampled_from([{"lower_barrier": 80}, {"upper_barrier": 130}]))
    return keys


def by_price(keys):
    quote = stopline.price(keys, engine="inline")
    return quote.price, quote.std_error


def by_run(keys):
    result = solve(problem_of(keys), "quadrature", paths=2**13)
    return result.estimate, result.std_error + 1e-3  # a payoff too rare for so few paths is worth less than this


def assert_falling(route, keys):
    values = [route(keys | {"exercise_dates": dates}) for dates in ("american", 8, 4, 1)]
    for (more, more_error), (less, less_error) in itertools.pairwise(values):
        assert more >= less - 4 * (more_error + less_error)


@given(options())
def test_more_dates_are_never_worth_less_by_price(keys):
    assert_falling(by_price, keys)


@settings(max_examples=10)
@given(options())
def test_more_dates_are_never_worth_less_by_run(keys):
    assert_falling(by_run, keys)


def assert_in_bounds(keys, price, greeks, errors):
    sign, life = 1 if keys["kind"] == "call" else -1, keys["maturity"]
    shares, bonds = (max(math.exp(-keys[name] * life), 1) for name in ("dividend_yield", "rate"))
    bounds = {"spot": sorted((0, sign * shares)), "strike": sorted((0, -sign * bonds))}
    bounds |= {"gamma": (0, math.inf), "volatility": (0, math.inf)}
    if "dividends" not in keys:
        bounds["rate"] = sorted((0, sign * 100 * life * bonds))
    for name, (low, high) in bounds.items():
        estimate, error = greeks.get(name, (0, 0))
        assert low - errors * error - 1e-9 <= estimate <= high + errors * error + 1e-9, name
    assert 0 <= price <= (keys["spot"] * shares if sign > 0 else 100 * bonds)


@given(options(barriers=False), st.sampled_from([1, 6, "american"]))
def test_greeks_keep_their_bounds_and_signs_by_price(keys, dates):
    quote = stopline.price(keys | {"exercise_dates": dates}, greeks=True)
    assert_in_bounds(keys, quote.price, quote.derivatives, errors=2)
    assert all(quote.derivatives[name][0] >= 0 for name in ("gamma", "volatility"))
    if dates == "american":
        assert quote.ci_low >= (1 if keys["kind"] == "call" else -1) * (keys["spot"] - 100) - 1e-12


@settings(max_examples=10)
@given(options(barriers=False), st.sampled_from([1, 6, "american"]))
def test_greeks_keep_their_bounds_and_signs_by_run(keys, dates):
    names = ["spot", "strike", "rate", "volatility", *(["gamma"] if keys["volatility"] else [])]
    result = solve(problem_of(keys | {"exercise_dates": dates}), "quadrature", paths=2**13, derivatives=names)
    assert_in_bounds(keys, max(result.estimate, 0), result.derivatives, errors=4)


def spellings(keys):
    """Each is the same contract as `keys`, with four dates."""
    life, plain = keys["maturity"], "fixings" not in keys
    yield keys | {"exercise_dates": [life / 4, life / 2, 3 * life / 4]}
    yield keys | {"spot": [keys["spot"]]}
    for underlying in ("max", "min", "basket", "geometric-basket"):
        yield keys | {"underlying": underlying}
    if plain:
        yield keys | {"upper_barrier": 1e12, "lower_barrier": 1e-9}
    if "jump_rate" in keys:
        return
    paid = keys.get("dividends", [])
    yield keys | {"dividends": [*paid, {"time": life / 3, "amount": 0}, {"time": 2 * life, "amount": 1}]}
    yield keys | {"dividends": [each | {"amount": each["amount"] / 2} for each in paid + paid]}
    if not paid:
        yield keys | JUMPS | {"jump_rate": 0}
        twins = keys | {"spot": [keys["spot"]] * 2, "correlation": 1}
        yield twins | {"underlying": "geometric-basket"}


@settings(max_examples=15)
@given(options(), st.sampled_from([4, "american"]))
def test_two_spellings_of_one_contract_have_one_price(keys, dates):
    value, error = by_price(keys | {"exercise_dates": dates})
    for spelling in spellings(keys | {"exercise_dates": dates}):
        if dates == 4 or spelling["exercise_dates"] == dates:
            other, other_error = by_price(spelling)
            assert abs(other - value) <= 2 * (error + other_error), spelling


@settings(max_examples=10)
@given(options())
def test_a_run_gives_every_spelling_the_value_that_price_gives(keys):
    value, _ = by_price(keys | {"exercise_dates": 4})
    for spelling in spellings(keys | {"exercise_dates": 4}):
        if "correlation" not in spelling:  # `quadrature` as a method is for one asset
            other, error = by_run(spelling)
            assert abs(other - value) <= 4 * error, spelling
