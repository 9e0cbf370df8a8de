"""A run's `spec.json` repeats it, from any folder, whatever files it named."""

import json
import shutil
from pathlib import Path

import pytest

import stopline
from tests.support import DATA, PUT, assert_same_bits, changed, command, fixed, write_spec

SOURCE = """
import numpy as np
def low(x, rng, n): return rng.random(n)
def high(x, rng, n): return 1 + rng.random(n)
def pay(time, prices): return np.maximum(100 - prices[:, 0], 0)
"""
FUNCTION = {"problem": {"kind": "python", "function": "lib/mine.py:low"}, "methods": [fixed([])]}
CREDIT = {"problem": {"kind": "credit", "portfolio": "loans.csv"}, "methods": [fixed([1])]}
PAYOFF = {
    "problem": changed(PUT, kind=None, strike=None, exercise_dates=1, payoff="lib/mine.py:pay"),
    "methods": [fixed([])],
}
SPECS = {
    "function": FUNCTION,
    "swept function": FUNCTION | {"sweep": {"problem.function": ["lib/mine.py:low", "lib/mine.py:high"]}},
    "payoff": PAYOFF,
    "portfolio": CREDIT,
    "swept portfolio": CREDIT | {"sweep": {"problem.portfolio": ["loans.csv", "lib/loans.csv"]}},
}


def first_run(spec):
    Path("project/lib").mkdir(parents=True)
    Path("project/lib/mine.py").write_text(SOURCE)
    for name in ("project/loans.csv", "project/lib/loans.csv"):
        shutil.copy(DATA / "credit-portfolio.csv", name)
    return stopline.run(write_spec(spec | {"evaluation": {"paths": 1024}}, "project/study.json"), "first", "inline")


@pytest.mark.parametrize("name", SPECS)
def test_a_stored_spec_finds_its_files_and_so_does_the_one_that_its_own_run_stores(name):
    first = first_run(SPECS[name])
    assert (first.trials["status"] == "ok").all()
    assert_same_bits(first, stopline.run("first/spec.json", "second", "inline"))
    assert_same_bits(first, stopline.run("second/spec.json", "third", "inline"))


def test_a_stored_spec_has_the_price_of_its_original():
    first_run(PAYOFF)
    stored, original = (
        json.loads(command("price", spec, "--width", 0.5, "--json").stdout)["price"]
        for spec in ("first/spec.json", "project/study.json")
    )
    assert stored == original


def test_files_that_have_gone_are_named_and_may_be_put_beside_the_stored_spec():
    first = first_run(FUNCTION)
    Path("project").rename("moved")
    result = command("run", "first/spec.json", "--engine", "inline")
    assert result.exit_code == 2 and "project/lib/mine.py" in result.stderr
    Path("moved/lib").rename("first/lib")
    assert_same_bits(first, stopline.run("first/spec.json", "second", "inline"))


@pytest.mark.parametrize("content", ["[]", '{"name": "an app"}', "not JSON"])
def test_another_programs_manifest_beside_a_spec_is_not_taken_for_a_runs(content):
    Path("lib").mkdir()
    Path("lib/mine.py").write_text(SOURCE)
    Path("manifest.json").write_text(content)
    assert stopline.run(write_spec(FUNCTION), engine="inline").trials["status"].tolist() == ["ok"]


def test_parameters_that_json_lacks_come_back_as_they_were():
    Path("mine.py").write_text(
        "def f(x, rng, n, cap, day, word):\n    return [min(cap, 100) + day.month + len(word)] * n"
    )
    Path("study.toml").write_text(
        '[problem]\nkind = "python"\nfunction = "mine.py:f"\nparameters = { day = 2024-03-01, word = "inf" }\n'
        '[[methods]]\nkind = "fixed"\nsolution = []\n[sweep]\nproblem.parameters.cap = [10, inf]\n'
    )
    first = stopline.run("study.toml", "first", "inline")
    assert first.trials["estimate"].tolist() == [16, 106]
    assert_same_bits(first, stopline.run("first/spec.json", "second", "inline"))
    assert stopline.load("first").setup(1).problem.parameters == first.setup(1).problem.parameters  # as a resume reads
