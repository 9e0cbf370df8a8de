"""Random chains, and their true figures: QuantLib's, or where that is in doubt the Fourier grid's."""

import math
import warnings
from unittest import mock

import numpy as np

import stopline
from runner.pricing import pricer
from runner.pricing.american_grid import AMERICAN_GRID
from runner.pricing.flat import problem_of
from runner.pricing.grid import GRID
from tasks.listed.chain import FIGURES, Chain, Market
from tasks.options.models.curves import Curve
from tests import truth

NUMBERS = ("spot", "strike", "maturity", "rate", "dividend_yield", "volatility")


def anything(random):
    """From an hour to 30 years, with volatilities of 0.01 to 3, and rates and yields of −0.05 to 0.2."""
    life, volatility = np.exp(random.uniform(np.log([1 / 8760, 0.01]), np.log([30, 3]))).tolist()
    if random.random() < 0.5:  # half are even in both, and so mostly long and wild
        life, volatility = random.uniform(1 / 8760, 30 if random.random() < 0.5 else 2), random.uniform(0.01, 3)
    rate, paid = (random.uniform(-0.05, 0.2) * (random.random() < 0.9) for _ in range(2))
    spot = 100 * math.exp(random.normal() * min(volatility * math.sqrt(life), 0.5))
    keys = dict(zip(NUMBERS, (spot, 100.0, life, rate, paid, volatility), strict=True))
    return keys | {"kind": str(random.choice(["put", "call"])), "exercise_dates": "american"}


def with_events(random):
    """Dividends of both models, today and at maturity too; and curves."""
    life, volatility = math.exp(random.uniform(-3.5, 1.3)), random.uniform(0.08, 0.8)
    spot = 100 * math.exp(random.normal() * volatility * math.sqrt(life))
    keys = dict(zip(NUMBERS, (spot, 100.0, life, random.uniform(-0.01, 0.1), 0.0, volatility), strict=True))
    keys |= {"kind": str(random.choice(["put", "call"])), "exercise_dates": "american" if random.random() < 0.85 else 1}
    if random.random() < 0.3:
        keys["dividend_yield"] = random.uniform(0, 0.05)
    if has_curves := random.random() < 0.3:
        times = [0.3 * life, 0.8 * life, 1.5 * life]
        variances = np.cumsum(np.diff(times, prepend=0) * (volatility * random.uniform(0.6, 1.4, 3)) ** 2)
        keys["volatility"] = {"times": times, "values": np.sqrt(variances / times).tolist()}
        keys["rate"] = {"times": times, "values": random.uniform(0, 0.08, 3).tolist()}
    if not has_curves or random.random() < 0.5:
        shares = np.unique(random.choice([0, 1, 0.003, *random.random(12)], random.integers(1, 9)))
        keys["dividends"] = [{"time": share * life, "amount": spot * random.uniform(0.002, 0.03)} for share in shares]
        keys["dividend_model"] = str(random.choice(["drop", "escrowed"]))
    return keys


def _market(keys):
    curves = [
        Curve(tuple(given["times"]), tuple(given["values"]), 1 + (key == "volatility"))
        if isinstance(given, dict)
        else None
        for key, given in ((key, keys[key]) for key in NUMBERS[3:])
    ]
    dividends = tuple((each["time"], each["amount"]) for each in keys.get("dividends", ()))
    return Market(dividends, keys.get("dividend_model") == "drop", *curves)


def chain_of(options):
    markets = list(dict.fromkeys(map(_market, options)))
    return Chain(
        np.array([truth.sign_of(keys) for keys in options], float),
        *(np.array([0.1 if isinstance(keys[key], dict) else keys[key] for keys in options], float) for key in NUMBERS),
        np.array([keys["exercise_dates"] == "american" for keys in options]),
        np.array([markets.index(_market(keys)) for keys in options]),
        tuple(markets),
    )


def figures_of(found, row):
    return {
        name: tuple(pair) for name, pair in zip(FIGURES, found[..., row].T, strict=False) if np.isfinite(pair).all()
    }


def by_quantlib(keys, names):
    """{name: (value, accuracy)}; empty where its engine refuses, as it does two boundaries."""
    try:
        spread = keys["volatility"] * math.sqrt(keys["maturity"])
        return truth.figures(truth.quick_american, keys, names, 0.002 * min(spread, 1))
    except RuntimeError:
        return {}


def on_the_fourier_grid(keys, width, greeks=True):
    with mock.patch.object(pricer, "SOLVERS", [GRID, AMERICAN_GRID]), warnings.catch_warnings(action="ignore"):
        quote = stopline.price({"problem": problem_of(keys)}, width, engine="inline", greeks=greeks)
    figures = quote.derivatives | {"price": (quote.price, quote.std_error)}
    return {name: (value, 2 * error) for name, (value, error) in figures.items()}


def misses(figures, true):
    """By how many stated errors each figure misses, beyond the truth's own accuracy."""
    return {
        name: max(abs(value - true[name][0]) - true[name][1], 0) / max(error, 1e-300)
        for name, (value, error) in figures.items()
        if name in true
    }
