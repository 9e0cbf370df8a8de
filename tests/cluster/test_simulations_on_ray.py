"""A user's simulation of one replication, and SimOpt's problems, spread over workers."""

from pathlib import Path

import pytest

import stopline
from cluster import connection
from tests.support import assert_same_bits, sized

pytestmark = pytest.mark.xdist_group("ray")

MODEL = """
import stopline
def simulate(x, rng):
    if x["rate"] > 8:
        raise stopline.Infeasible
    return {"cost": x["staff"] + x["rate"] + rng.normal(), "late": rng.exponential(4 / x["staff"] / x["rate"])}
"""
CLINIC = {
    "name": "clinic",
    "kind": "python",
    "function": "model.py:simulate",
    "vectorized": False,
    "objective": "cost",
    "budget": 400,
    "variables": {"staff": {"low": 1, "high": 9, "integer": True}, "rate": {"low": 0.1, "high": 10, "log": True}},
    "constraints": [{"weights": [1, 1], "at_most": 12}, {"output": "late", "at_most": 1}],
}


@pytest.fixture(scope="module", autouse=True)
def _callers_ray():
    with connection.connected(None, 2):
        yield


@pytest.mark.parametrize("macroreplications", sized(1, 3), ids=["batches", "whole trials"])
@pytest.mark.parametrize("problem", [CLINIC, {"kind": "simopt", "id": "RMITD-1", "budget": 400}], ids=["own", "simopt"])
def test_the_bits_are_those_of_the_inline_engine(problem, macroreplications):
    if problem["kind"] == "simopt":
        pytest.importorskip("simopt")
    Path("model.py").write_text(MODEL)
    spec = {"problems": [problem], "methods": [{"kind": "trust-region"}], "macroreplications": macroreplications}
    inline = stopline.run(spec, engine="inline")
    assert set(inline.trials["status"]) == {"ok"}
    assert_same_bits(inline, stopline.run(spec))
