import csv
import io
import json

import numpy as np
import pytest
import scipy.optimize
from scipy.stats import binom

import stopline
from runner.reports import reproduction
from tasks.options import quadrature
from tasks.options.policies import Thresholds
from tests.support import PUT, ROWS, changed, command, fixed, option_of, sized, subset

BEST = ROWS["zhang-fu/put-100"]["thresholds"]


def run_of(policies, output=None, problem=PUT, **rest):
    methods = [fixed(solution) | {"name": name} for name, solution in policies.items()]
    return stopline.run(
        {"problem": problem, "methods": methods, "evaluation": {"paths": 2048, "sampling": "pseudo"}} | rest,
        output,
        "inline",
    )


def test_pairing_finds_a_real_difference_that_is_smaller_than_the_noise():
    run = run_of({"worse": [x - 2 for x in BEST], "best": BEST}, macroreplications=30)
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


@pytest.mark.parametrize("name", subset(reproduction.names(), 100))
def test_every_published_figure_gets_ours_and_a_verdict(name):
    result = command("reproduce", name, "--engine", "inline")
    assert result.exit_code == 0 and "our trials failed" not in result.stdout
    assert all(figure.label in result.stdout for figure in reproduction.table(name).figures)
    assert name in command("reproduce").stdout


def test_a_published_price_above_the_optimum_is_called_impossible():
    spsa = next(figure for figure in reproduction.table("zhang-fu-call").figures if figure.label == "spot 100, SPSA")
    assert reproduction.verdict(spsa, 13.55, 0.001, spsa.true, spsa.accuracy, 1).startswith("cannot be right")
    assert reproduction.verdict(spsa, 13.70, 0.001, 13.75, 0, 1) == "reproduced"
    assert reproduction.verdict(spsa, 13.90, 0.001, 13.91, 0, 1) == "ours is closer"
