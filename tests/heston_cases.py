"""Seeded options under Heston's model, with its hard places drawn often."""

import math

import numpy as np


def drawn(seed, exercise_dates):
    random = np.random.default_rng([seed, 18])

    def spread(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def mostly(usual, *rare):
        return usual if random.random() < 0.85 else rare[random.integers(len(rare))]

    level = spread(0.005, 0.4)
    keys = {
        "kind": "put" if random.random() < 0.7 else "call",
        "strike": 100,
        "maturity": mostly(spread(0.05, 5), 1 / 365, 30),
        "rate": mostly(random.uniform(0, 0.1), -0.02),
        "dividend_yield": mostly(random.uniform(0, 0.06), -0.04, 0),
        "variance": mostly(level * spread(0.3, 3), 0, level / 100),
        "long_run_variance": level,
        "mean_reversion": mostly(spread(0.3, 8), 0, 50),
        "volatility_of_variance": mostly(spread(0.1, 1.5), 0, 3),
        "correlation": mostly(random.uniform(-0.95, 0.6), -1, 1, -0.99),
        "exercise_dates": exercise_dates,
    }
    if not keys["mean_reversion"]:
        keys["variance"] = keys["long_run_variance"]
    return keys | {"spot": 100 * math.exp(random.normal() * min(deviation(keys), 0.5))}


def deviation(keys):
    """Of the log price at maturity."""
    speed, life, level = keys["mean_reversion"], keys["maturity"], keys["long_run_variance"]
    memory = -math.expm1(-speed * life) / speed if speed else life
    return math.sqrt(level * life + (keys["variance"] - level) * memory)


def with_a_market(keys, seed):
    """With a curve of rates, and cash dividends of either model."""
    random, life = np.random.default_rng([seed, 19]), keys["maturity"]
    amounts = random.uniform(0, 0.04 * keys["spot"], 3).tolist()
    times = np.sort(random.uniform(0.03, 0.97, 3) * life).tolist()
    return keys | {
        "rate": {"times": [0.37 * life, 2 * life], "values": [keys["rate"] + 0.02, keys["rate"]]},
        "dividends": [{"time": time, "amount": amount} for time, amount in zip(times, amounts, strict=True)],
        "dividend_model": "drop" if random.random() < 0.6 else "escrowed",
    }
