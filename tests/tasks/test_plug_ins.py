"""An underlying or a model that gives only what it must works with everything that asks."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest

import stopline
from runner.problems.option.models import MODELS, ModelTable
from tasks.options.underlyings import UNDERLYINGS, Underlying
from tests.support import PUT, changed, solve

PAIR = changed(PUT, spot=[100, 95], volatility=[0.2, 0.3], maturity=1, underlying="max")


class Highest(Underlying):
    def level(self, prices):
        return prices.max(axis=0)


@dataclass(frozen=True)
class Old:
    """GBM as a plain class, with the sum of its first draws as a factor, which is negative half the time."""

    spots: tuple
    rate: float
    yields: tuple
    factors = (0.0,)
    draws = 2

    def longest_step(self, maturity):
        return np.inf

    def covariance(self, maturity):
        return np.diag([0.04, 0.09])

    def arrange(self, draws, lengths):
        return draws

    def advance(self, start, draws, lengths, states):
        spreads = np.sqrt(lengths)[:, None, None] * np.array([[0.2], [0.3]])
        states[:, :2] = start[:2] + np.cumsum(self.rate * lengths[:, None, None] - spreads**2 / 2 + spreads * draws, 0)
        states[:, 2] = start[2] + np.cumsum(draws[:, 0], axis=0)


class OldTable(ModelTable):
    kind: Literal["old"] = "old"

    def build(self):
        return Old(**self.market(several=True))


@pytest.fixture
def plugged(monkeypatch):
    monkeypatch.setitem(UNDERLYINGS, "highest", Highest)
    monkeypatch.setitem(MODELS, "old", OldTable)
    return {
        "underlying": changed(PAIR, underlying="highest"),
        "model": PAIR | {"model": {"kind": "old", "spot": [100, 95], "rate": 0.05}},
    }


@pytest.mark.parametrize("new", ["underlying", "model"])
def test_it_has_the_price_and_greeks_of_its_built_in_twin(plugged, new):
    ours, twin = (stopline.price(each, width=0.02, greeks=True) for each in (plugged[new], PAIR))
    assert ours.width_met and abs(ours.price - twin.price) < 0.02 and {"spot", "rate"} <= set(ours.derivatives)
    for name, (estimate, error) in ours.derivatives.items():
        assert abs(estimate - twin.derivatives[name][0]) < 4 * math.hypot(error, twin.derivatives[name][1])


@pytest.mark.parametrize("method", ["longstaff-schwartz", "kriging"])
@pytest.mark.parametrize("new", ["underlying", "model"])
def test_a_fit_and_the_hedge_take_it(plugged, new, method):
    result, true = solve(plugged[new], method, control="hedge"), stopline.price(PAIR, width=0.005)
    assert true.ci_low - 0.05 - 4 * result.std_error < result.estimate < true.ci_high + 4 * result.std_error
