"""Families of random options, each with an independent truth."""

import functools
import math

import numpy as np
from scipy.optimize import brentq

from tests import dense, desk_truth, market_truth, truth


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
    return truth.least_volatility(keys) * math.sqrt(keys["maturity"])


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
    keys |= {"steps_per_year": max(20 / keys["maturity"], 16)}  # which asks for the simulation
    return keys | {"exercise_dates": dates(random, keys, 5)}, truth.heston, 5 * move


def _with_one_far_behind(keys):
    """A put on the lesser of two assets, or a call on the greater."""
    far = math.exp(-truth.sign_of(keys) * (0.3 + 8 * spread(keys)))
    pair = {"spot": [keys["spot"], keys["spot"] * far], "volatility": [keys["volatility"]] * 2}
    return keys | pair | {"underlying": "max" if keys["kind"] == "call" else "min"}


def simulated_bermudan(random):
    keys = market(random, 0.1, 2)
    keys["exercise_dates"] = dates(random, keys, 6)
    return _with_one_far_behind(keys), truth.of_first_asset(truth.on_a_grid), spread(keys) / 30


def simulated_american(random):
    keys, _, move = american_near_its_boundary(random) if random.integers(2) else american(random)
    twins = {name: [keys[name]] * 2 for name in ("spot", "volatility")} | {"correlation": 1, "underlying": "basket"}
    return keys | twins, truth.of_twins(truth.american), move


# A desk's contracts. Their spots are near the strike, so that a few thousand paths see all that matters.


def desk(random):
    keys = market(random, 0.15, 2) | {"maturity": random.uniform(0.2, 2), "volatility": random.uniform(0.15, 0.45)}
    return keys | {"spot": 100 * math.exp(random.uniform(-0.4, 0.4) * spread(keys))}


def desk_bermudan(random):
    keys = desk(random)
    return keys | {"exercise_dates": dates(random, keys, 4)}


def curves(random, keys):
    times = np.array([*dates(random, keys, 3), 1.2 * keys["maturity"]])
    forwards = (keys["volatility"] * random.uniform(0.7, 1.4, len(times))) ** 2
    values = {key: random.uniform(0.01, 0.06, len(times)) for key in ("rate", "dividend_yield")}
    values["volatility"] = np.sqrt(np.cumsum(np.diff(times, prepend=0) * forwards) / times)
    return {key: {"times": times.tolist(), "values": each.tolist()} for key, each in values.items()}


def barrier(random, keys, side=None):
    side, distance = side or random.choice([-1, 1]), random.uniform(0.3, 1.2) * spread(keys)
    level = {"lower_barrier" if side < 0 else "upper_barrier": keys["spot"] * math.exp(side * distance)}
    return level | {"knock": str(random.choice(["in", "out"])), "rebate": random.uniform(0.5, 4)}


def by_sums(scatter=1e-6):
    """The dense sums, whose price scatters by so much as a kink, a barrier or a mean moves between their points."""
    true_price = functools.partial(dense.bermudan)
    true_price.scatter = scatter
    return true_price


def on_curves(random):
    keys = desk_bermudan(random)
    return keys | curves(random, keys), by_sums(), spread(keys) / 50


def dropped(random):
    keys = desk_bermudan(random)
    keys |= {"dividends": dividends(random, keys), "dividend_model": "drop"}
    return keys | (curves(random, keys) if random.integers(2) else {}), by_sums(4e-6), spread(keys) / 50


def reverting(random):
    keys = desk_bermudan(random)
    del keys["dividend_yield"]
    keys |= {"mean_reversion": random.uniform(0.2, 4), "long_run_price": random.uniform(92, 108)}
    return keys, by_sums(), spread(keys) / 50


def with_jumps(random):
    keys = (desk_bermudan(random) if random.integers(2) else desk(random)) | jumps(random)
    return keys, truth.european if keys["exercise_dates"] == 1 else by_sums(), spread(keys) / 50


def bermudan_barrier(random):
    keys = desk_bermudan(random)
    return keys | barrier(random, keys), by_sums(), spread(keys) / 50


def swing(random):
    keys = desk(random) | {"rights": int(random.integers(2, 4))}
    keys["exercise_dates"] = ((np.arange(1, 5) + random.uniform(-0.1, 0.1, 4)) / 5 * keys["maturity"]).tolist()
    return keys | {"refraction": 0.3 * keys["maturity"]}, by_sums(), spread(keys) / 50


def watched_barrier(random):
    keys = desk(random) | {"fixings": "continuous"}
    return keys | barrier(random, keys), desk_truth.barrier, spread(keys) / 200


def watched_bermudan_barrier(random):
    """A call with no yield, whose barrier is out of the money, is never exercised early."""
    keys = desk_bermudan(random) | {"fixings": "continuous", "kind": "call", "dividend_yield": 0.0}
    keys |= barrier(random, keys, -1)
    return keys | {"strike": max(100.0, 1.05 * keys["lower_barrier"])}, desk_truth.barrier, spread(keys) / 200


def begun_lookback(random):
    keys = desk(random) | {"underlying": "lookback", "fixings": "continuous"}
    del keys["strike"]
    past = keys["spot"] * math.exp(-truth.sign_of(keys) * random.uniform(0.05, 1) * spread(keys))
    return keys | {"past_extreme": past}, desk_truth.lookback, spread(keys) / 200


def begun_average(random):
    keys = desk(random) | {"underlying": "average", "past_fixings": int(random.integers(1, 4))}
    keys |= {"fixings": dates(random, keys, 5), "past_average": 100 + random.uniform(-5, 5) * spread(keys)}
    return keys, truth.average, spread(keys) / 100


def continuous_average(random):
    keys = desk(random) | {"underlying": "average", "fixings": "continuous"}
    if past := random.choice([0, 0.01, 1]) * keys["maturity"]:
        keys |= {"past_time": past, "past_average": 100 + random.uniform(-20, 20) * spread(keys)}
    return keys, desk_truth.continuous_average, spread(keys) / 100


def spread_with_dividends(random):
    keys = two_assets(random, desk(random)) | {"underlying": "basket", "weights": [1, -1]}
    paid = dividends(random, keys | {"spot": 100})[0] | ({"asset": 2} if random.integers(2) else {})
    keys |= {"dividends": [paid], "dividend_model": str(random.choice(["escrowed", "drop"]))}
    return keys | {"strike": float(random.choice([-4, 0, 4]))}, desk_truth.basket_of_two, spread(keys) / 200


def simulated_bermudan_with_drops(random):
    keys = desk_bermudan(random)
    keys |= {"dividends": [each | {"asset": 1} for each in dividends(random, keys)], "dividend_model": "drop"}
    return _with_one_far_behind(keys), truth.of_first_asset(dense.bermudan), spread(keys) / 50


def heston_on_curves(random):
    keys, _, move = heston(random)
    keys |= {"rate": curves(random, keys | {"volatility": 0.2})["rate"]}
    return keys, lambda keys, fine=True: truth.heston(market_truth.equivalent(keys), fine), move
