"""A seeded sweep: every price and Greek beside an independent truth, in units of the error that is stated."""

import contextlib
import math
import multiprocessing
import warnings

import numpy as np
import pytest
from scipy.optimize import brentq

import stopline
from runner.pricing.flat import problem_of
from tests import truth
from tests.support import sized, solve


def market(random, lowest_volatility=0.05, longest=10.0):
    life = math.exp(random.uniform(math.log(0.01), math.log(longest)))
    volatility = math.exp(random.uniform(math.log(lowest_volatility), math.log(0.8)))
    return {
        "kind": str(random.choice(["put", "call"])),
        "spot": 100 * math.exp(random.normal() * volatility * math.sqrt(life)),
        "strike": 100.0,
        "maturity": life,
        "volatility": volatility,
        "rate": random.uniform(0.005, 0.1),
        "dividend_yield": float(random.uniform(0.005, 0.1) * random.integers(2)),
        "exercise_dates": 1,
    }


def spread(keys):
    return float(np.min(keys.get("volatility", 0.2))) * math.sqrt(keys["maturity"])


def dates(random, keys, most=12):
    """Uneven, and on QuantLib's days."""
    ticks = np.sort(random.choice(np.arange(1, 36), random.integers(1, most), replace=False))
    return (ticks / 36 * keys["maturity"]).tolist()


def dividends(random, keys):
    times = np.sort(random.choice(np.arange(1, 72, 2), random.integers(1, 4), replace=False)) / 72 * keys["maturity"]
    return [{"time": time, "amount": random.uniform(0.002, 0.04) * keys["spot"]} for time in times.tolist()]


def jumps(random):
    return {
        "jump_rate": random.uniform(0.2, 2),
        "jump_volatility": random.uniform(0.05, 0.3),
        "jump_mean": random.uniform(-0.2, 0.1),
    }


def boundary_of(keys):
    """Where the premium over exercise, which grows with the square of the distance, comes to nothing."""
    sign = truth.sign_of(keys)

    def where_premium_is(level):
        def excess(depth):
            spot = 100 * math.exp(sign * depth)
            return truth.american(keys | {"spot": spot}, fine=False) - sign * (spot - 100) - level

        return brentq(excess, 0, 6 + 6 * spread(keys), xtol=1e-7)

    return 100 * math.exp(sign * (2 * where_premium_is(1e-4) - where_premium_is(4e-4)))


def with_a_boundary(random):
    keys = market(random, 0.1, 5) | {"exercise_dates": "american"}
    earned, forgone = random.uniform(0.03, 0.1), random.uniform(0, 0.03)
    rates = (earned, forgone) if keys["kind"] == "put" else (forgone, earned)
    return keys | dict(zip(("rate", "dividend_yield"), rates, strict=True))


# Each family gives the keys, their truth, and the move of the log price that its differences take.


def european(random):
    keys = market(random, 1e-5, 30) | {"rate": random.uniform(-0.03, 0.1)}
    keys["spot"] *= math.exp((keys["dividend_yield"] - keys["rate"]) * keys["maturity"] * random.integers(2))
    if random.random() < 0.3:
        keys["dividends"] = dividends(random, keys)
    return keys, truth.european, max(spread(keys) / 500, 1e-7)


def european_with_jumps(random):
    keys = market(random, 0.02, 3) | jumps(random)
    return keys, truth.european, spread(keys) / 500


def european_near_a_barrier(random):
    keys = market(random) | {"kind": "call", "fixings": 1}
    keys["upper_barrier"] = 100 * math.exp(random.uniform(0.2, 2) * spread(keys))
    keys["spot"] = keys["upper_barrier"] * (1 - 10 ** random.uniform(-5, -1))
    return keys, truth.cut_at_maturity, spread(keys) / 100


def without_noise(random):
    keys = market(random, longest=40) | {"volatility": 0.0, "maturity": random.uniform(1, 40)}
    keys |= {"spot": random.uniform(60, 140), "dividend_yield": random.uniform(0, 0.3)}
    keys["exercise_dates"] = "american" if random.random() < 0.7 else dates(random, keys)
    return keys, truth.without_noise, 1e-4


def bermudan(random):
    keys = market(random, 0.1, 5)
    keys |= {"exercise_dates": dates(random, keys)} | (
        {"dividends": dividends(random, keys), "dividend_yield": 0.0} if random.integers(2) else {}
    )
    return keys, truth.on_a_grid, spread(keys) / 30


def american(random):
    keys = market(random) | {"exercise_dates": "american"}
    return keys, truth.american, spread(keys) / 200


def american_near_its_boundary(random):
    keys = with_a_boundary(random)
    distance = random.choice([-1, 1, 1]) * 10 ** random.uniform(-2.3, -0.3) * spread(keys)
    keys["spot"] = boundary_of(keys) * math.exp(-truth.sign_of(keys) * distance)
    return keys, truth.american if distance > 0 else truth.exercised, min(abs(distance) / 8, spread(keys) / 200)


def american_with_little_noise(random):
    keys = {"kind": "put", "strike": 100.0, "maturity": random.uniform(5, 20), "exercise_dates": "american"}
    keys |= {"volatility": 10 ** random.uniform(-3.5, -1.8), "rate": random.uniform(0.05, 0.1), "dividend_yield": 0.0}
    layer = keys["volatility"] ** 2 / (2 * keys["rate"])
    return keys | {"spot": 100 * math.exp(random.uniform(-3, 5) * layer)}, truth.perpetual_put, layer / 200


def american_with_dividends(random):
    keys = market(random, 0.15, 3) | {"exercise_dates": "american"}
    keys |= {"dividends": dividends(random, keys), "dividend_yield": 0.0}
    if keys["kind"] == "call":
        return keys, truth.call_before_dividends, spread(keys) / 100
    return keys, truth.on_a_grid, spread(keys) / 30


def american_held_through_jumps(random):
    """With no yield a call is never exercised early; nor is a put, if the rate is below 0."""
    keys = market(random, 0.1, 2) | jumps(random) | {"exercise_dates": "american", "dividend_yield": 0.0}
    return keys | ({"rate": -0.02} if keys["kind"] == "put" else {}), truth.european, spread(keys) / 500


def american_near_a_barrier(random):
    keys = market(random, 0.1, 5) | {"exercise_dates": "american", "dividend_yield": 0.0}
    keys |= {"rate": -0.02} if keys["kind"] == "put" else {}
    side, barrier = random.choice([-1, 1]), 100 * math.exp(random.uniform(-1.5, 1.5) * spread(keys))
    distance = 10 ** random.uniform(-2.5, 0.3) * spread(keys)
    keys |= {"lower_barrier" if side > 0 else "upper_barrier": barrier, "spot": barrier * math.exp(side * distance)}
    if truth.sign_of(keys) * side < 0 and truth.sign_of(keys) * (barrier - 100) < 0:  # it could never pay
        keys["strike"] = barrier * math.exp(side * spread(keys))
    return keys, truth.held_to_the_barrier, min(distance / 4, spread(keys) / 500)


def two_assets(random, keys):
    volatilities = (keys["volatility"] * random.uniform(0.7, 1.3, 2)).tolist()
    spots = (keys["spot"] * np.exp(random.normal(size=2) * spread(keys) / 2)).tolist()
    return keys | {"spot": spots, "volatility": volatilities, "correlation": random.uniform(-0.5, 0.9)}


def geometric_basket(random):
    keys = two_assets(random, market(random, 0.1)) | {"underlying": "geometric-basket", "exercise_dates": "american"}
    return keys, truth.of_geometric_basket(truth.american), spread(keys) / 200


def best_or_worst(random):
    keys = two_assets(random, market(random, 0.1, 5)) | {"underlying": str(random.choice(["max", "min"]))}
    return keys, truth.best_or_worst_of_two, spread(keys) / 30


def average(random):
    keys = market(random, 0.1, 5) | {"underlying": "average"}
    return keys | {"fixings": dates(random, keys, 6)}, truth.average, spread(keys) / 100


def heston(random):
    keys = market(random, 0.12, 3)
    variance = keys.pop("volatility") ** 2 / 2
    keys |= {"variance": variance, "long_run_variance": variance * random.uniform(0.5, 2)}
    keys |= {"mean_reversion": random.uniform(0.5, 4), "volatility_of_variance": random.uniform(0.1, 0.8)}
    keys["spot"] = 100 * math.exp(random.normal() * math.sqrt(variance * keys["maturity"]) / 2)
    return keys | {"correlation": random.uniform(-0.9, 0.5)}, truth.heston, math.sqrt(variance * keys["maturity"]) / 100


def simulated_heston(random):
    keys, true_price, move = heston(random)
    return keys | {"steps_per_year": max(random.uniform(3, 12) / keys["maturity"], 1)}, true_price, move


def bermudan_heston(random):
    keys, _, move = heston(random)
    return keys | {"exercise_dates": dates(random, keys, 5)}, truth.heston, 5 * move


def simulated_bermudan(random):
    """A put on the lesser of two assets, or a call on the greater, of which one is always far behind."""
    keys = market(random, 0.1, 2)
    far = math.exp(-truth.sign_of(keys) * (0.3 + 8 * spread(keys)))
    keys |= {"spot": [keys["spot"], keys["spot"] * far], "volatility": [keys["volatility"]] * 2}
    keys |= {"underlying": "max" if keys["kind"] == "call" else "min", "exercise_dates": dates(random, keys, 6)}
    return keys, truth.of_first_asset(truth.on_a_grid), spread(keys) / 30


def simulated_american(random):
    keys, _, move = american_near_its_boundary(random) if random.integers(2) else american(random)
    twins = {name: [keys[name]] * 2 for name in ("spot", "volatility")} | {"correlation": 1, "underlying": "basket"}
    return keys | twins, truth.of_first_asset(truth.american), move


CASES = {  # in the quick part, and in full
    european: (12, 120),
    european_with_jumps: (2, 30),
    european_near_a_barrier: (3, 30),
    without_noise: (5, 50),
    bermudan: (2, 20),
    american: (4, 60),
    american_near_its_boundary: (5, 80),
    american_with_little_noise: (2, 30),
    american_with_dividends: (1, 20),
    american_held_through_jumps: (1, 10),
    american_near_a_barrier: (5, 60),
    geometric_basket: (1, 15),
    best_or_worst: (2, 20),
    average: (2, 20),
    heston: (4, 60),
    simulated_heston: (1, 10),
    bermudan_heston: (0, 3),
    simulated_bermudan: (1, 12),
    simulated_american: (0, 4),
}


def misses(family, seed):
    """{figure: by how many stated errors it misses}, beyond the truth's own accuracy."""
    keys, true_price, move = family(np.random.default_rng([seed, len(family.__name__)]))
    is_slow = family in (
        simulated_heston,
        bermudan_heston,
        simulated_american,
    )  # a wider interval is as honest, and quicker
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of idle keys, and of widths not met
        quote = stopline.price(keys, 100 * spread(keys) / 200 if is_slow else None, seed, "inline", greeks=True)
    found = quote.derivatives | {"price": ((quote.ci_low + quote.ci_high) / 2, (quote.ci_high - quote.ci_low) / 4)}
    names = [name for name in quote.derivatives if name not in ("theta", "variance") and not name.startswith("spot_")]
    return {
        name: max(abs(found[name][0] - value) - accuracy, 0) / max(found[name][1], 1e-300)
        for name, (value, accuracy) in truth.figures(true_price, keys, names, move).items()
    }


@pytest.mark.parametrize("size", sized(0, 1))
def test_figures_lie_within_two_stated_errors_93_times_in_100_and_never_beyond_five(size):
    cases = [(family, seed) for family, counts in CASES.items() for seed in range(counts[size])]
    with multiprocessing.get_context("fork").Pool(2) if size else contextlib.nullcontext() as pool:
        results = pool.starmap(misses, cases, 1) if pool else [misses(*case) for case in cases]
    found = {
        (family.__name__, seed, name): miss
        for (family, seed), result in zip(cases, results, strict=True)
        for name, miss in result.items()
    }
    within = np.mean([miss <= 2 for miss in found.values()])
    print(f"{len(found)} figures, {within:.2%} within two errors, the worst at {max(found.values()):.3g}")
    beyond = {case: miss for case, miss in found.items() if not miss <= 5}
    assert not beyond, str(beyond)
    assert within >= 0.93


@pytest.mark.parametrize("seeds", sized(3, 40))
def test_american_greeks_are_within_a_hundredth_from_half_a_percent_outside_the_boundary(seeds):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        keys = with_a_boundary(random)
        keys["spot"] = boundary_of(keys) - truth.sign_of(keys) * (0.5 + random.exponential() * (seed % 2))
        found = stopline.price(keys, greeks=True).derivatives
        del found["theta"]  # the truth cannot move today
        move = min(0.1 / keys["spot"], spread(keys) / 100)
        for name, (value, _) in truth.figures(truth.american, keys, list(found), move).items():
            assert name == "price" or found[name][0] == pytest.approx(value, rel=0.01, abs=1e-3), (seed, name)


@pytest.mark.parametrize("seeds", sized(4, 40))
def test_american_greeks_are_exact_inside_the_exercise_region(seeds):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        keys = with_a_boundary(random)
        sign = truth.sign_of(keys)
        keys["spot"] = boundary_of(keys) * math.exp(sign * 10 ** random.uniform(-2.3, 0) * spread(keys))
        quote = stopline.price(keys, greeks=True)
        exact = dict.fromkeys(quote.derivatives, (0, 0)) | {"spot": (sign, 0), "strike": (-sign, 0)}
        assert (quote.price, quote.derivatives) == (sign * (keys["spot"] - 100), exact), seed


@pytest.mark.parametrize("seeds", sized(1, 6))
@pytest.mark.parametrize("family", [without_noise, american_near_its_boundary, american_near_a_barrier, heston])
def test_a_runs_standard_error_holds_the_dates_and_the_time_step(family, seeds):
    for seed in range(seeds):
        keys, true_price, _ = family(np.random.default_rng(seed))
        with warnings.catch_warnings(action="ignore", category=stopline.InputWarning):
            method = "longstaff-schwartz" if family is heston else "quadrature"
            result = solve(problem_of(keys), method, seed, paths=2**15)
        assert abs(result.estimate - true_price(keys)) <= 4 * result.std_error + 1e-5, seed
