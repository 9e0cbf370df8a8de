"""American options on two assets, which go to a lattice."""

import numpy as np
import pytest
from scipy.optimize import brentq

import stopline
from runner.pricing import pricer
from runner.pricing.pair import PAIR
from tasks.options import pair
from tests.support import PUT, ROWS, changed, option_of, subset

TWO = changed(ROWS["max-call/2-100"]["problem"], exercise_dates="american")
WILD = {"kind": "call", "volatility": 1, "maturity": 30, "dividend_yield": 0.03}


@pytest.mark.parametrize("name", ["max-call/2-90", "max-call/2-110", "ludkovski/basket-put-2"])
def test_the_lattice_gives_a_bermudans_true_price(name):
    option = option_of(name)
    axis = np.linspace(-6, 6, 401)
    for turn in pair.TURNS:
        assert pair.holding(option, axis, turn)[0] == pytest.approx(
            ROWS[name]["value"], abs=ROWS[name]["accuracy"] + 1e-4
        )


@pytest.mark.parametrize("seed", subset(range(120), 12))
def test_its_interval_holds_the_price_of_a_geometric_basket_which_is_one_asset(seed, monkeypatch):
    generator = np.random.default_rng(seed)
    maturity, volatilities = np.exp(generator.uniform(-2.5, 1.5)), np.exp(generator.uniform(-2.5, -0.5, 2))
    share = generator.uniform(0.1, 0.9)
    problem = changed(
        TWO,
        underlying="geometric-basket",
        kind=["put", "call"][generator.integers(2)],
        weights=[share, 1 - share],
        maturity=maturity,
        spot=(100 * np.exp(volatilities * maturity**0.5 * generator.normal(size=2))).tolist(),
        volatility=volatilities.tolist(),
        rate=generator.uniform(-0.01, 0.1),
        dividend_yield=generator.uniform(0, 0.1, 2).tolist(),
        correlation=float(np.clip(generator.uniform(-1.1, 1.2), -1, 1)),
    )
    exact = stopline.price(problem, width=4e-5)
    monkeypatch.setattr(pricer, "SOLVERS", (PAIR,))
    quote = stopline.price(problem)
    assert quote.width_met
    assert abs(quote.price - exact.price) <= 4 * max(quote.std_error, quote.upper_std_error) + 2e-5


def test_a_basket_put_has_the_price_that_finite_differences_converge_to():
    problem = changed(ROWS["ehrlichman-henderson/basket-2-0.45-0.3"]["problem"], exercise_dates="american")
    quote = stopline.price(problem)
    assert quote.method == "lattice, extrapolated"
    assert quote.width_met
    assert quote.ci_low - 3e-4 < 7.879 < quote.ci_high + 3e-4  # QuantLib's, extrapolated
    assert stopline.price(changed(problem, spot=[50, 60])).price == pytest.approx(45, abs=1e-9)


def test_a_put_on_a_maximum_is_exercised_where_the_prices_meet_which_dates_miss():
    """So deep in the money it is the strike less the least cost of the maximum, which depends on the ratio alone."""
    paid, variance, steps = 0.06, 2 * 0.2**2, 8000
    spacing = (variance / steps) ** 0.5
    nodes = np.arange(-steps, steps + 1, 2) + round(0.15 / spacing)  # they fall on the ridge
    up, costs = (1 - np.exp(-spacing)) / (2 * np.sinh(spacing)), np.maximum(np.exp(spacing * nodes), 1)
    spot = 100 * np.exp(spacing * round(0.15 / spacing))
    for _ in range(steps):
        nodes = nodes[1:] - 1
        held = np.exp(-paid / steps) * (up * costs[1:] + (1 - up) * costs[:-1])
        costs = np.minimum(held, np.maximum(np.exp(spacing * nodes), 1))
    problem = changed(TWO, kind="put", spot=[spot, 100], strike=1000, rate=0, dividend_yield=paid, maturity=1)
    quote = stopline.price(problem, width=0.2)
    assert quote.width_met
    assert quote.ci_low < 1000 - 100 * costs[0] < quote.ci_high


@pytest.mark.parametrize("ratio", [1, 1.001])
def test_a_call_on_a_maximum_is_held_where_the_prices_meet_though_every_bermudan_is_exercised(ratio):
    """With no strike it depends on the ratio alone, and is so soon exercised that it is as good as perpetual."""
    paid, variance = 0.1, 2 * 0.2**2 * (1 - 0.99)
    powers = 0.5 + np.array([1, -1]) * (0.25 + 2 * paid / variance) ** 0.5
    boundary = brentq(lambda x: (powers - 1) @ x**powers, 1, 2)
    exact = 100 * boundary * (ratio**powers).sum() / (boundary**powers).sum()
    quote = stopline.price(changed(TWO, spot=[100 * ratio, 100], strike=0, correlation=0.99, dividend_yield=paid))
    assert quote.width_met
    assert quote.ci_low < exact < quote.ci_high


def test_a_put_whose_best_time_comes_before_the_first_date_is_not_exercised_today():
    keys = {"spot": [50.5, 50.5], "volatility": 0, "dividend_yield": 0.1, "maturity": 30}
    quote = stopline.price(changed(TWO, kind="put", underlying="basket", **keys))
    assert quote.ci_low < 100**2 / (4 * 50.5) < quote.ci_high  # the most of 100 x − 50.5 x², for the discount x


@pytest.mark.parametrize(
    ("keys", "alone"),
    [
        ({"weights": [1, 0], "spot": [100, 5]}, {}),
        ({"weights": [2, -1], "correlation": 1}, {}),
        (
            {"volatility": 0, "spot": [90, 90], "dividend_yield": 0.1},
            {"volatility": 0, "spot": 90, "dividend_yield": 0.1},
        ),
        ({"correlation": 1, "maturity": 1e-4}, {"maturity": 1e-4}),
        ({"correlation": 1, "kind": "call", "volatility": 1.5}, {"kind": "call", "volatility": 1.5}),
        ({"correlation": 1, "rate": -0.01, "dividend_yield": -0.04}, {"rate": -0.01, "dividend_yield": -0.04}),
        ({"correlation": 1, "underlying": "max"}, {}),
        ({"correlation": 1} | WILD | {"volatility": 3, "maturity": 10}, WILD | {"volatility": 3, "maturity": 10}),
        ({"correlation": 1} | WILD, WILD),
    ],
)
def test_awkward_pairs_that_are_one_asset_have_its_price(keys, alone):
    one = changed(PUT, exercise_dates="american")
    quote = stopline.price(changed(one, **{"spot": [100, 100], "underlying": "basket"} | keys))
    exact = stopline.price(changed(one, **alone), width=1e-3)
    assert quote.method == "lattice, extrapolated" and quote.width_met
    assert quote.ci_low <= exact.ci_high and exact.ci_low <= quote.ci_high
