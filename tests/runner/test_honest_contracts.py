"""On random contracts that are always watched, a simulation's error is the size that it says, time step included."""

import numpy as np
import pytest

from tests.runner.test_desk_contracts import EXCHANGE, HESTON, LOOKBACK, WATCHED, drawn_barrier, price, simulated

DISGUISES = {
    "exact": lambda keys: {},
    "heston": lambda keys: (
        HESTON
        | dict.fromkeys(("variance", "long_run_variance"), keys["volatility"] ** 2)
        | {"volatility_of_variance": 0}
    ),
    "merton": lambda keys: {"jump_rate": 1, "jump_mean": 0, "jump_volatility": 0},
    "basket": lambda keys: {"spot": [60, 140], "underlying": "basket", "correlation": 1},
    "drop": lambda keys: {"dividends": [{"time": 0.1, "amount": 1e-9}], "dividend_model": "drop"},
}
"""The same law in other words, for which the bridge is not known to be exact, but the closed form still holds."""


def _contract(seed, disguise):
    rng, keys = np.random.default_rng([1, seed]), drawn_barrier(100 + seed)
    if seed % 5 or disguise == "basket":
        return keys
    past = 100 * np.exp(rng.uniform(0, 0.2) * (1 if keys["kind"] == "put" else -1))
    return LOOKBACK | {key: keys[key] for key in ("kind", "rate", "volatility", "maturity")} | {"past_extreme": past}


def _assert_honest(scores):
    assert np.abs(scores).max() < 4.5
    assert np.mean(np.abs(scores) < 2.04) >= 0.8


def _score(result, truth):
    return (result.estimate - truth) / (result.std_error + 1e-8)


@pytest.mark.parametrize("disguise", [pytest.param(x, marks=[pytest.mark.full] * (x != "exact")) for x in DISGUISES])
def test_barriers_and_lookbacks(disguise):
    scores = []
    for seed in range(20):
        keys = _contract(seed, disguise)
        scores.append(_score(simulated(keys | DISGUISES[disguise](keys), seed, paths=2**13), price(keys).price))
    _assert_honest(scores)


def test_exchanges():
    rng, scores = np.random.default_rng(2), []
    for seed in range(20):
        keys = EXCHANGE | {"correlation": rng.uniform(-1, 1), "weights": [rng.uniform(0.8, 1.2), -2]}
        scores.append(_score(simulated(keys, seed, paths=2**12), price(keys).price))
    _assert_honest(scores)


@pytest.mark.full
def test_an_average_that_has_begun_is_a_share_of_a_new_one():
    rng, scores = np.random.default_rng(3), []
    for seed in range(20):
        keys = WATCHED | {
            "kind": ["put", "call"][seed // 2 % 2],
            "underlying": "average",
            "strike": rng.uniform(90, 110),
        }
        past, weight = rng.uniform(80, 120), int(rng.integers(1, 9))
        share, terms = 1 / (1 + weight), {"past_time": weight}
        if seed % 2:
            keys, share, terms = keys | {"fixings": 5}, 5 / (5 + weight), {"past_fixings": weight}
        begun = keys | terms | {"past_average": past, "strike": share * keys["strike"] + (1 - share) * past}
        scores.append(_score(simulated(begun, seed, paths=2**12), share * price(keys, width=1e-3).price))
    _assert_honest(scores)
