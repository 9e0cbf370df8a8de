import numpy as np
import pytest

from tests.support import AWKWARD, PUT, ROWS, assert_reaches, changed, named, scale_of, solve, subset

ONE_ASSET_AWKWARD = [name for name in AWKWARD if name != "perfect-correlation"]
AT_THE_MONEY = ["zhang-fu/put-100", "zhang-fu/call-100", *named("zhang-fu/merton-*")]


@pytest.mark.parametrize(
    "name", [*subset(named("zhang-fu/*"), 2), *subset(named("longstaff-schwartz/*"), 10), *ONE_ASSET_AWKWARD]
)
def test_mras_reaches_the_true_price(name):
    tolerance = (0.005 if name.startswith("longstaff") else 0.002) * scale_of(name)
    assert assert_reaches(name, "mras", tolerance).regret <= tolerance


@pytest.mark.parametrize("start", [None, [35, 40, 45, 50, 55]])
@pytest.mark.parametrize("kind", ["mras", "cross-entropy"])
def test_regret_on_the_six_date_put_is_small_for_every_seed(kind, start):
    results = [solve(PUT, {"kind": kind, "start": start}, seed, paths=64) for seed in range(20)]
    assert max(result.regret for result in results) <= 0.002
    if start:
        assert results[0].rows("iterations")[0]["solution"][0] == pytest.approx(start)


@pytest.mark.parametrize("name", AT_THE_MONEY)
@pytest.mark.parametrize(
    ("kind", "most"),
    [
        ("robbins-monro", 0.005),
        ("critical-price", 0.005),
        ("secant", 0.005),
        ("tangent", 0.005),
        ("spsa", 0.02),
        ("annealing", 0.02),
    ],
)
def test_each_threshold_method_has_small_regret(name, kind, most):
    assert solve(name, kind, paths=64).regret <= most


@pytest.mark.parametrize("name", [*named("zhang-fu/*", "thuo/*", "roll-*"), *ONE_ASSET_AWKWARD])
def test_tangents_and_secants_enclose_the_true_price(name):
    low, high = (solve(name, kind, paths=64).answer.own_estimate for kind in ("tangent", "secant"))
    assert low - ROWS[name]["accuracy"] <= ROWS[name]["value"] <= high + ROWS[name]["accuracy"]
    assert high - low <= 0.01 * scale_of(name)


@pytest.mark.parametrize(
    ("name", "start"),
    subset(
        [(name, start) for name in named("thuo/*") for start in range(50, 60)]
        + [("roll-geske-whaley", start) for start in range(80, 91)],
        3,
    ),
)
def test_robbins_monro_finds_the_dividend_threshold_from_every_start(name, start):
    assert solve(name, {"kind": "robbins-monro", "start": [start]}, paths=64).regret <= 0.001


@pytest.mark.parametrize("name", subset(named("zhang/asian-*"), 14))
def test_mras_prices_the_asian_calls(name):
    assert_reaches(name, "mras", 0.01)


def test_a_sloped_boundary_is_taken_where_it_earns_more_than_offsets():
    name = "ehrlichman-henderson/asian-0.6-115"
    richer = solve(name, "mras")
    offsets = solve(name, {"kind": "fixed", "solution": richer.rows("iterations")[-1]["solution"][0].tolist()})
    assert richer.answer.solution is None
    assert richer.estimate - offsets.estimate > 4 * np.hypot(richer.std_error, offsets.std_error)


DIVIDENDS = [{"time": 0.4, "amount": 3}, {"time": 1.3, "amount": 3}, {"time": 2.25, "amount": 4}]


@pytest.mark.parametrize(
    "keys",
    [
        {"dividends": DIVIDENDS, "exercise_dates": 36},
        {"dividends": DIVIDENDS, "exercise_dates": 36, "kind": "call"},
        {"exercise_dates": [0.02, 0.05, 0.1, 1, 1.01, 1.02, 1.03, 2, 2.9, 2.95, 2.99]},
        {"spot": 0.011, "strike": 0.012, "maturity": 0.02, "volatility": 0.6},
        {"maturity": 30, "exercise_dates": 30, "rate": 0.12},
    ],
)
@pytest.mark.parametrize(
    "kind",
    subset(["mras", "cross-entropy", "robbins-monro", "spsa", "annealing", "critical-price", "secant"], 2),
)
def test_defaults_suit_boundaries_that_break_and_scales_that_are_unusual(kind, keys):
    result = solve(changed(PUT, **keys), kind, paths=64)
    assert result.regret <= 0.001 * result.measures["true_price"][0]
