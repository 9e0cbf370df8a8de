"""A user's own method: what it is given, what it may spend, and what becomes of its answers and its mistakes."""

import functools
import itertools
import json
import time
from pathlib import Path

import numpy as np
import pytest

import stopline
from cluster.engine import InlineMapper
from runner.scheduling.trial import Attempt, run_trial
from runner.spec.numbering import Numbering
from runner.spec.study import Study
from runner.submission.inputs import Inputs
from runner.trial.context import Context
from tests.projects import CLASHING, write
from tests.support import DATA, PUT, ROOT, ROWS, changed, command, solve, write_spec


def bowl(x, rng, replications, sign=1):
    return sign * (50 + (x[0] - 1) ** 2 + 3 * (x[1] - 20) ** 2 + rng.standard_normal(replications))


BOWL = {"kind": "python", "function": bowl, "bounds": [[-5, 5], [10, 40]]}
PROBLEMS = {
    "function": BOWL,
    "put": PUT,
    "average": changed(PUT, underlying="average"),
    "inventory": ROWS["zhang/case-3"]["problem"],
    "credit": {"kind": "credit", "portfolio": str(DATA / "credit-portfolio.csv")},
}
COMPASS = f"{ROOT / 'examples' / 'compass.py'}:solve"


def own(function, **keys):
    return {"kind": "python", "function": function, **keys}


def trial(method, problem=BOWL, past=(), post=lambda report: None):
    study = Study.load({"problem": problem, "methods": [method], "evaluation": {"paths": 256}})
    (first,) = study.trials(Numbering(study.source.data))
    return run_trial(Attempt(first, list(past), at_risk=True), InlineMapper(), post)


def greedy(search, points=3, replications=100):
    """It scores one sample for ever, and handles every error."""
    while True:
        try:
            cloud = search.rng.uniform(search.lower, search.upper, (points, len(search.start)))
            search.recommend(cloud[search.score(cloud, replications)[0].argmin()])
        except Exception:
            continue


def careful(search):
    assert np.isfinite([search.lower, search.upper]).all()
    assert (search.lower <= search.start).all() and (search.start <= search.upper).all()
    while search.remaining >= 3 * 100:
        before = search.remaining
        search.score([search.lower, search.start, search.upper], 100)
        assert 100 <= before - search.remaining <= 300
    return search.upper


@pytest.mark.parametrize("sign", [1, -1])
def test_it_searches_a_function_in_the_users_coordinates(sign):
    problem = BOWL | {"parameters": {"sign": sign}, "sense": "minimize" if sign > 0 else "maximize"}
    outcome = trial(own(COMPASS, parameters={"replications": 20}, start=[-4, 33.3]), problem)
    steps = [columns for _, columns in outcome.datasets["iterations"]]
    assert outcome.row["solution"] == pytest.approx([1, 20], abs=0.1) == steps[-1]["solution"][0]
    assert outcome.row["own_estimate"] == pytest.approx(sign * 50, abs=4 / 20**0.5) == steps[-1]["score"]
    assert steps[0]["solution"].tolist() == [[-4, 33.3]]
    assert [(step["iteration"], step["simulations"]) for step in steps] == [(k, 100 * k) for k in range(len(steps))]
    assert 20 * sum(rows for rows, _ in outcome.datasets["candidates"]) == outcome.row["simulations"]
    assert not outcome.warnings


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_uses_its_budget_and_no_more(name):
    outcome = trial(own(greedy, budget=10_000), PROBLEMS[name])
    assert 9000 < outcome.row["simulations"] <= 10_000


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_loop_on_remaining_ends_by_itself(name):
    outcome = trial(own(careful, budget=10_000), PROBLEMS[name])
    assert outcome.row["status"] == "ok" and not outcome.warnings  # it reached its `return`


def test_the_bermudans_of_an_american_option_share_the_budget():
    outcome = trial(own(greedy, budget=50_000), changed(PUT, exercise_dates="american"))
    assert outcome.row["simulations"] == 400 * (16 + 32 + 64)
    assert len(outcome.row["solution"]) == 63 and outcome.row["own_estimate"] > 0


@pytest.mark.parametrize(("name", "replications"), [*itertools.product(PROBLEMS, [1001]), ("function", 9000)])
def test_errors_are_the_spread_of_means_between_samples(name, replications):
    (setup,) = Study.load({"problem": PROBLEMS[name], "methods": [own(greedy)]}).setups()
    objective, samples = setup.problem.objective(Context(), paper=False), 100
    box = objective.box(None)
    solutions = box.solutions(box.centre[None])
    means, errors = np.array([objective.scores_with_errors(solutions, k, replications) for k in range(samples)])[
        ..., 0
    ].T
    error = np.sqrt(np.mean(errors**2))
    assert means.std(ddof=1) / error == pytest.approx(1, abs=4 / np.sqrt(2 * samples))
    assert abs(means.mean() - objective.scores(solutions, -1, 2**18)[0]) < 4 * error * np.sqrt(1 / samples + 1 / 29)


def compares_samples(search):
    pair = [search.start, (search.start + search.upper) / 2]
    first, again, other = (search.score(pair, 500, sample)[0] for sample in (3, np.int64(3), 4))
    assert (first == again).all() and (first != other).all()
    assert search.score(pair[1], 500, 3)[0] == pytest.approx(first[1], rel=1e-6)
    means, errors = search.score(pair, 1)
    assert np.isfinite(means).all() and (errors > 0).all()


@pytest.mark.parametrize("name", PROBLEMS)
def test_one_sample_is_the_same_numbers_and_one_replication_claims_no_certainty(name):
    assert trial(own(compares_samples), PROBLEMS[name]).row.get("error") is None


def test_it_sees_the_numbers_that_a_built_in_search_sees():
    def at_the_centre(search):
        search.score([search.start], 32, sample=1)
        return search.start

    flat = BOWL | {"bounds": [[1, 1], [20, 20]]}
    built_in = solve(flat, {"kind": "spsa", "paths": 32, "max_iterations": 1})
    assert solve(flat, own(at_the_centre)).answer.own_estimate == built_in.rows("candidates")[0]["score"][0]


def shares_out_the_rest(search):
    search.recommend([2, 30])
    while True:
        search.score([search.start] * 7, min(100, search.remaining // 7))


def changes_what_it_holds(search):
    point = search.start
    search.recommend(point)
    point += 1
    search.upper[:] = search.lower


@pytest.mark.parametrize(
    ("function", "solution", "warning"),
    [
        (lambda search: None, [0, 25], "recommended no point"),
        (lambda search: search.score([search.start], 10**9), [0, 25], "ran out of `budget` before"),
        (lambda search: [2, 30], [2, 30], None),
        (lambda search: search.recommend([2, 30]) or {"best": 1}, [2, 30], "returned a dict that is no point"),
        (lambda search: search.recommend([9, 30]), [5, 30], "outside `search.lower` and `search.upper`"),
        (lambda search: search.score([1, 20 + np.random.random()], 1) and [2, 30], [2, 30], "global generator"),
        (shares_out_the_rest, [2, 30], None),
        (changes_what_it_holds, [0, 25], None),
    ],
)
def test_the_last_answer_stands_and_what_was_mended_is_said(function, solution, warning):
    outcome = trial(own(function))
    assert outcome.row["solution"] == solution
    assert [warning in each for each in outcome.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("raise SystemExit", "SystemExit"),
        ("search.score([[1, 2, 3]], 1)", "points: found the shape (1, 3); must have the shape (points, 2)"),
        ("search.score([[1, float('nan')]], 1)", "points: found NaN"),
        ("search.score([[1, 20], [1]], 1)", "must be an array of numbers"),
        ("search.score([[1, 20]], 0)", "replications: found 0; must be at least 1"),
        ("search.score([[1, 20]], 1, 0.5)", "sample: found 0.5; must be a whole number"),
        ("search.recommend([[1, 20]])", "point: found the shape (1, 2)"),
        ("ThreadPoolExecutor().submit(search.score, [[1, 20]], 1).result()", "for the method's own thread"),
    ],
)
def test_a_mistake_fails_the_trial_with_the_users_traceback(line, words):
    head = "from concurrent.futures import ThreadPoolExecutor\ndef solve(search):\n    search.score([[1, 20]], 7)\n"
    Path("mine.py").write_text(f"{head}    {line}\n")
    row = trial(own("mine.py:solve")).row
    assert row["error"].startswith("mine.py:solve failed after 7 simulations\n") and row["simulations"] == 7
    assert 'mine.py", line 4' in row["error"] and words in row["error"] and str(ROOT / "runner") not in row["error"]


def test_the_problems_error_is_not_the_methods_to_handle():
    row = trial(own(greedy), BOWL | {"function": lambda x, rng, replications: 1 / 0}).row
    assert row["error"].startswith("<<lambda>> failed at x = ")


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ({"kind": "python"}, "methods.python.function: is missing"),
        (own("absent.py:solve"), "absent.py"),
        (own(lambda: None), r"it must take \(search, \*\*parameters\)"),
        (own(greedy, parameters={"point": 1}), "parameters.point: .* Did you mean 'points'"),
        (own(greedy, budget=5), "budget: found 5; must be at least 6"),
        (own(greedy, start=[90]), "start: has length 1"),
    ],
)
def test_a_bad_table_stops_at_the_door(method, words):
    with pytest.raises(stopline.InputError, match=words):
        stopline.run({"problem": PUT, "methods": [method]})


def counted(x, rng, replications):
    with open("calls", "a") as file:
        file.write(".")
    return bowl(x, rng, replications)


def broken_off(method):
    """(a whole trial, the same resumed from half of its journal, the calls that the second made)"""
    entries, problem = [], BOWL | {"function": counted}
    whole = trial(method, problem, post=lambda report: entries.extend(report.entries))
    Path("calls").unlink()
    return whole, trial(method, problem, entries[: len(entries) // 2]), len(Path("calls").read_text())


def test_a_resumed_trial_reads_its_scores_back(monkeypatch):
    monkeypatch.setattr("runner.trial.journal._REPORT_SHARE", 0)
    whole, resumed, calls = broken_off(own(greedy, budget=30_000))
    assert repr((whole.datasets, whole.row | {"seconds": 0})) == repr((resumed.datasets, resumed.row | {"seconds": 0}))
    assert calls < 200 and not resumed.warnings


def test_a_method_that_takes_another_way_is_not_given_its_old_scores(monkeypatch):
    def unseeded(search):
        for _ in range(50):
            point = np.random.default_rng().uniform(search.lower, search.upper)
            assert abs(search.score([point], 100)[0][0] - bowl(point, search.rng, 100).mean()) < 2
            search.recommend(point)

    monkeypatch.setattr("runner.trial.journal._REPORT_SHARE", 0)
    _, resumed, _ = broken_off(own(unseeded))
    assert resumed.row["status"] == "ok" and "chose other points when it was resumed" in resumed.warnings[0]


def test_modules_of_one_name_stay_apart_and_all_go_with_a_job():
    files, spec = CLASHING
    write(".", files)
    assert stopline.run(spec, engine="inline").trials["solution"].map(list).tolist() == [[2], [3]]
    assert set(Inputs.load(write_spec(spec), []).files) == set(files)


def test_a_new_method_extends_a_run_and_a_changed_one_is_noticed():
    files, spec = CLASHING
    write(".", files)
    go_on = functools.partial(stopline.run, output="out", engine="inline", continue_=True)
    go_on(spec | {"methods": spec["methods"][:1]})
    assert len(go_on(spec).trials) == 2
    write(".", {"second/helper.py": "LEVEL = 4"})
    with pytest.raises(stopline.InputError, match=r"second/helper\.py has changed"):
        go_on(spec | {"macroreplications": 2})


def test_a_change_to_either_of_two_callables_of_one_name_is_noticed():
    def go_on(level, macroreplications):
        methods = [own(lambda search: [level, 20], name="first"), own(lambda search: [0, 20], name="second")]
        spec = {"problem": BOWL, "methods": methods, "macroreplications": macroreplications}
        return stopline.run(spec, "out", engine="inline", continue_=True)

    assert go_on(1, 1).spec["methods"][0]["function"] == "<<lambda>>"
    go_on(1, 2)
    with pytest.raises(stopline.InputError, match="has changed"):
        go_on(2, 3)


def test_the_timeout_ends_a_method_that_never_scores():
    def idle(search):
        while True:
            try:
                time.sleep(1)
            except Exception:
                continue

    run = stopline.run({"problem": BOWL, "methods": [own(idle)], "timeout": 0.2}, engine="inline")
    assert "timeout of 0.2 seconds" in run.trials["error"][0]


def test_the_example_is_compared_and_drawn_as_a_built_in_method_is():
    arguments = ["--engine", "inline", "-o", "out", "--set", "macroreplications=2", "--set", "evaluation.paths=4096"]
    assert command("run", ROOT / "examples" / "compass.toml", *arguments).exit_code == 0
    run = stopline.load("out")
    assert run.measure("regret").max() < 0.01
    assert sum("compass" in name for name in stopline.compare(run)["method"]) == 2
    for name in ("progress", "solvability", "boundary"):
        figure = run.figure(name)
        assert any("compass" in text.get_text() for text in figure.findobj(lambda each: hasattr(each, "get_text")))


def test_the_schema_and_the_package_name_it():
    assert json.loads(command("schema").stdout)["$defs"]["UserMethod"]["required"] == ["kind", "function"]
    assert {"start", "lower", "upper", "rng", "remaining", "score", "recommend"} <= set(dir(stopline.Search))
