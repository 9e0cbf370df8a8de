"""The coarse grid for several rights, against the Fourier grid, whose error is a thousandth of its own."""

import math

import numpy as np
import pytest

import stopline
from runner.pricing.flat import problem_of
from tasks.options import lattice, quadrature
from tests.support import option_of


def drawn(random):
    life, dates = math.exp(random.uniform(-3, 1.8)), int(random.choice([3, 12, 30, 52]))
    keys = {
        "kind": str(random.choice(["put", "call"])),
        "spot": 100 * math.exp(random.normal(0, 0.15)),
        "strike": 100,
        "rate": random.uniform(-0.02, 0.12),
        "volatility": math.exp(random.uniform(-3, 0)),
        "maturity": life,
        "exercise_dates": dates,
        "rights": int(random.integers(2, min(dates, 15) + 1)),
    }
    spans = np.cumsum(random.uniform(0.3, 1, dates))
    markets = [
        {"mean_reversion": math.exp(random.uniform(-1, 3)), "long_run_price": random.uniform(80, 120)},
        {"dividend_yield": random.uniform(-0.02, 0.12)},
        {"dividends": [{"time": 0.45 * life, "amount": 3}]},
        {"volatility": {"times": [life / 3, life], "values": [0.35, 0.3]}},
    ]
    terms = [
        {},
        {"refraction": life / dates * random.uniform(1, 4)},
        {"exercise_dates": (spans / spans[-1] * life).tolist()},
    ]
    return keys | markets[random.integers(4)] | terms[random.integers(3)]


@pytest.mark.parametrize("count", [80, pytest.param(1500, marks=pytest.mark.full)])
def test_its_error_holds_the_true_price(count):
    random, shares = np.random.default_rng(5), []
    for option in (option_of(problem_of(drawn(random))) for _ in range(count)):
        if quadrature.can_value(option) and (found := lattice.value(option)):
            shares.append(abs(found[0] - quadrature.value(option).value) / found[1])
    assert len(shares) > 0.7 * count and max(shares) < 2


def test_a_narrow_width_gets_the_finer_grid():
    keys = {"kind": "put", "spot": 100, "strike": 100, "rate": 0.05, "volatility": 0.3, "maturity": 1}
    rough, fine = (stopline.price(keys | {"exercise_dates": 52, "rights": 10}, width) for width in (None, 1e-4))
    assert rough.ci_low < fine.ci_low < fine.ci_high < rough.ci_high and rough.width_met and fine.width_met
    assert rough.price == pytest.approx(fine.price, rel=1e-5)
