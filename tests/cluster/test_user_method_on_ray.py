"""A user's own method on Ray: steered from the driver, or whole on a worker."""

import pytest

import stopline
from cluster import connection
from tests.projects import CLASHING, write
from tests.support import PUT, ROOT, assert_same_bits

pytestmark = pytest.mark.xdist_group("ray")

FILES = {
    "model.py": """
import os, pathlib, time
def simulate(x, rng, replications, folder=None):
    if folder:
        time.sleep(0.02)
        with open(pathlib.Path(folder, "calls"), "a") as calls:
            calls.write(".")
            if calls.tell() == 100:
                calls.flush()
                os.kill(os.getpid(), 9)
    return ((x - 0.3) ** 2).sum() + rng.standard_normal(replications)
def spin(search):
    while True:
        pass
""",
    "compass.py": (ROOT / "examples" / "compass.py").read_text(),
}
FUNCTION = {"kind": "python", "function": "model.py:simulate", "bounds": [[-1, 1], [-1, 1]]}
COMPASS = {"kind": "python", "function": "compass.py:solve", "parameters": {"replications": 100}, "budget": 20_000}


@pytest.fixture(scope="module", autouse=True)
def _callers_ray():
    with connection.connected(None, 2):
        yield


def spec_of(problem, method=COMPASS, **keys):
    write(".", FILES)
    return {"problem": problem, "methods": [method], "evaluation": {"paths": 16}, **keys}


@pytest.mark.parametrize("macroreplications", [1, 3], ids=["batches", "whole trials"])
@pytest.mark.parametrize("problem", [FUNCTION, pytest.param(PUT, marks=pytest.mark.full)], ids=["function", "put"])
def test_the_bits_are_those_of_the_inline_engine(problem, macroreplications):
    spec = spec_of(problem, macroreplications=macroreplications)
    inline = stopline.run(spec, engine="inline")
    assert set(inline.trials["status"]) == {"ok"}
    assert_same_bits(inline, stopline.run(spec, engine="ray"))


def test_modules_of_one_name_stay_apart_on_a_worker():
    files, spec = CLASHING
    write(".", files)
    assert stopline.run(spec, engine="ray").trials["solution"].map(list).tolist() == [[2], [3]]


def test_the_timeout_ends_a_lone_method_that_never_scores():
    run = stopline.run(spec_of(FUNCTION, {"kind": "python", "function": "model.py:spin"}, timeout=0.2), engine="ray")
    assert "timeout of 0.2 seconds" in run.trials["error"][0]


@pytest.mark.full
def test_a_trial_whose_worker_is_killed_goes_on_with_the_same_bits(tmp_path):
    method = COMPASS | {"parameters": {"replications": 100, "first_step": 0.01}}
    inline = stopline.run(spec_of(FUNCTION, method), engine="inline")
    dying = FUNCTION | {"parameters": {"folder": str(tmp_path)}}
    assert_same_bits(inline, stopline.run(spec_of(dying, method, timeout=100), engine="ray"))
    assert 100 < len((tmp_path / "calls").read_text()) < len(inline.candidates) + 17 + 50
