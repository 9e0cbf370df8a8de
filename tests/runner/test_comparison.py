import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from scipy.stats import binom

import stopline
from tasks.options import quadrature
from tasks.options.policies import Thresholds
from tests.support import DATA, PUT, ROWS, changed, command, fixed, option_of, sized

BEST = ROWS["zhang-fu/put-100"]["thresholds"]


def run_of(policies, output=None, problem=PUT, **rest):
    methods = [fixed(solution) | {"name": name} for name, solution in policies.items()]
    return stopline.run(
        {
            "problem": problem,
            "methods": methods,
            "evaluation": {"paths": 2048, "sampling": "pseudo"},
        }
        | rest,
        output,
        "inline",
    )


def test_pairing_finds_a_real_difference_that_is_smaller_than_the_noise():
    noisy = {"paths": 2048, "sampling": "pseudo", "control": "european"}
    run = run_of({"worse": [x - 2 for x in BEST], "best": BEST}, macroreplications=30, evaluation=noisy)
    leader, other = stopline.compare(run).to_dict("records")
    assert (leader["method"], leader["verdict"], other["paired"]) == ("best", "best wins", True)
    assert other["ci_low"] < -other["regret"] < other["ci_high"] < 0
    assert other["regret"] < run.trials["std_error"].min()


@pytest.mark.parametrize("studies", sized(60, 400))
@pytest.mark.parametrize("macroreplications", [1, 4])
def test_between_solutions_of_equal_value_a_winner_is_claimed_no_more_than_the_level_allows(studies, macroreplications):
    problem = changed(PUT, exercise_dates=2)

    def value(threshold):
        return quadrature.value(option_of(problem), Thresholds(np.array([threshold]))).value

    twin = scipy.optimize.brentq(lambda threshold: value(threshold) - value(95), 60, 85)
    runs = (
        run_of({"high": [95], "low": [twin]}, problem=problem, seed=seed, macroreplications=macroreplications)
        for seed in range(studies)
    )
    claims = sum(stopline.compare(run)["verdict"][0] != "no clear winner" for run in runs)
    assert claims <= binom.ppf(0.99, studies, 0.05)


def test_a_comparison_and_the_summary_give_one_standard_error():
    for seed in range(6):  # on some, two macroreplications agree so well that their own errors decide
        run = run_of({"a": BEST, "b": [70] * 5}, macroreplications=2, seed=seed)
        compared, summary = (table.set_index("method")["std_error"] for table in (stopline.compare(run), run.summary()))
        assert compared.to_dict() == pytest.approx(summary.to_dict(), rel=1e-9)


def test_more_comparisons_widen_the_intervals():
    policies = {"a": BEST, "b": [70] * 5}
    alone, swept = (
        stopline.compare(run_of(policies, macroreplications=5, sweep={"problem.model.spot": spots})).iloc[1]
        for spots in ([100], [100, 90, 95, 105])
    )
    assert alone["difference"] == swept["difference"] and swept["ci_low"] < alone["ci_low"]


def test_runs_are_matched_by_their_problem_and_paired_only_on_one_seed():
    run_of({"best": BEST}, "first", macroreplications=4, sweep={"problem.model.spot": [90, 100]})
    run_of({"never": [0] * 5}, "second", macroreplications=4)
    run_of({"never": [0] * 5}, "third", macroreplications=4, seed=9)
    rows = [json.loads(line) for line in command("compare", "first", "second", "third", "--json").stdout.splitlines()]
    assert {row["run"]: row["paired"] for row in rows if row["problem.model.spot"] == 100} == {
        "first": None,
        "second": True,
        "third": False,
    }
    assert [row["verdict"] for row in rows[:2]] == ["only one method", "best in first wins"]
    assert "unpaired" in command("compare", "first", "third").stdout


def test_a_loss_is_ranked_from_the_least():
    run = run_of({"far": [0, 500, 30], "near": [61, 254, 40]}, problem=ROWS["zhang/case-3"]["problem"])
    assert stopline.compare(run)["verdict"][0] == "near wins"


@pytest.mark.parametrize("name", ["show", "compare"])
def test_users_names_stay_text_in_the_terminal_and_in_csv(name):
    run_of({"=SUM(A1)": BEST, "[bold]$x^\x1b[2J": [70] * 5}, "out")
    printed = command(name, "out").stdout
    assert "[bold]$x^\\x1b[2J" in printed and "\x1b" not in printed
    assert "'=SUM(A1)" in [row["method"] for row in csv.DictReader(io.StringIO(command(name, "out", "--csv").stdout))]
    assert json.loads(command(name, "out", "--json").stdout.splitlines()[0])["method"] == "=SUM(A1)"


def simulate(x, rng, replications, **parameters):
    return x[0] + rng.random(replications)


def python_run(output, solution, sweep=None, **keys):
    problem = {"kind": "python", "function": simulate} | keys
    return run_of({output: [solution]}, output, problem, macroreplications=2, sweep=sweep or {})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {}),
        ({}, {"parameters": {}}),
        ({"parameters": {"a": {}, "b": [], "c": None}}, {"parameters": {"c": None, "b": [], "a": {}}}),
        ({"parameters": {"a": [[1, 2], {"b": 3}]}}, {"parameters": {"a": [[1.0, 2.0], {"b": 3.0}]}}),
        ({"parameters": {"a": 1}}, {"sweep": {"problem.parameters.a": [1]}}),
        ({"parameters": {"a": 1}}, {"sweep": {"problem.parameters": [{"a": 1}]}}),
        ({"parameters": {"a": [1, 2]}}, {"parameters": {"a": [1, 9]}, "sweep": {"problem.parameters.a.1": [2]}}),
    ],
)
def test_two_spellings_of_one_problem_are_one_point(first, second):
    python_run("low", 0, **first)
    python_run("high", 1, **second)
    ranking = stopline.compare("high", "low")
    assert ranking["verdict"].tolist() == ["low in low wins"] * 2
    assert ranking["difference"][1] == pytest.approx(1)


def test_runs_of_different_problems_are_ranked_apart_in_every_format():
    python_run("bare", 0)
    python_run("number", 0, parameters={"a": 1, "b": [100.0000001]})
    python_run("nearby", 0, parameters={"a": 1, "b": [100.0000002]})
    python_run("mixed", 0, sweep={"problem.parameters.a": ["one", False, None, {}]})
    run_of({"put": BEST}, "put")
    run_of({"stock": [61, 254, 40]}, "stock", ROWS["zhang/case-3"]["problem"])
    run_of({"loans": [1]}, "loans", {"kind": "credit", "portfolio": str(DATA / "credit-portfolio.csv")})
    run_of({"failed": []}, "failed", {"kind": "python", "function": lambda x, rng, replications: 1 / 0})
    folders = ("bare", "number", "nearby", "mixed", "put", "stock", "loans", "failed")
    for flags in ([], ["--json"], ["--csv"]):
        assert command("compare", *folders, *flags).stdout.count("only one method") == 10


def test_a_file_that_changed_between_runs_is_named():
    for output, body in (("before", "rng.random(n)"), ("after", "rng.random(n) - 1")):
        Path("mine.py").write_text(f"def f(x, rng, n): return {body}")
        run_of({"same": []}, output, {"kind": "python", "function": "mine.py:f"})
    assert "mine.py is not the same in these runs" in command("compare", "before", "after").stderr


def test_two_macroreplications_that_agree_by_chance_claim_no_less_error_than_their_samples_have():
    run = run_of({"best": BEST}, macroreplications=2, sweep={"problem.model.spot": list(range(80, 120, 3))})
    by_spot = run.trials.groupby("problem.model.spot")
    least, scatter = by_spot["std_error"].mean() / 2**0.5, by_spot["estimate"].sem()
    assert (scatter < least).any()
    assert run.summary()["std_error"].to_numpy() == pytest.approx(np.maximum(scatter, least))
