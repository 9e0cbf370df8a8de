"""What `show`, `compare` and the report say of a simulation's answers. Every mean here is known exactly."""

import json
import time

import numpy as np
import pytest

import stopline
from runner.reports.figures import progress
from tests.support import PUT, command, fixed


def clinic(x, rng, n, wage=1.0, pause=()):
    """Five nurses are the fewest that are late less than 0.22 of the time."""
    time.sleep(sum(pause))
    if x["nurses"] == 1:
        raise stopline.Infeasible
    noise = 0.01 * rng.standard_normal((2, n))
    return {"cost": wage * x["nurses"] + noise[0], "late": 1 / x["nurses"] + noise[1]}


FREE = {
    "kind": "python",
    "function": clinic,
    "objective": "cost",
    "variables": {"nurses": {"low": 1, "high": 20, "integer": True, "start": 20}},
    "budget": 100,
}
CLINIC = FREE | {"constraints": [{"output": "late", "at_most": 0.22}]}


def staff(nurses, name=None):
    return {"kind": "fixed", "solution": {"nurses": nurses}, "name": name or str(nurses)}


def walk(search, route):
    """It holds each of these in turn, for an equal share of the budget."""
    share = search.remaining // len(route)
    for nurses in route:
        search.score([[nurses]], share)
        search.recommend([nurses])


def walker(name, *route):
    return {"kind": "python", "function": walk, "name": name, "parameters": {"route": route}}


def run(methods, output="out", **rest):
    spec = {"methods": methods, "macroreplications": 3} | ({} if "problems" in rest else {"problem": CLINIC})
    return stopline.run(spec | rest, output, "inline")


def test_an_infeasible_answer_never_leads_however_cheap():
    found = run([staff(1), staff(3), staff(8), staff(5)])
    ranking = stopline.compare(found)
    assert ranking[["method", "feasible"]].values.tolist() == [["5", 3], ["8", 3], ["3", 0], ["1", 0]]
    assert set(ranking["verdict"]) == {"5 wins"} and ranking["difference"][1] == pytest.approx(3)
    assert found.summary()["feasible"].tolist() == [0, 0, 3, 3]
    assert "0 of 3" in command("compare", "out").stdout and "0 of 3" in found.report().read_text()


def test_where_nothing_is_feasible_nothing_has_a_rank():
    ranking = stopline.compare(run([staff(1), staff(3)]))
    assert ranking["rank"].isna().all() and set(ranking["verdict"]) == {"no feasible answer"}
    assert "no feasible answer" in command("compare", "out").stdout and command("report", "out").exit_code == 0


def gamble(search):
    search.recommend([5 if search.rng.random() < 0.5 else 2])


def test_a_method_that_is_feasible_only_at_times_is_judged_by_those_answers_and_does_not_win():
    gambler = {"kind": "python", "function": gamble, "name": "gambler"}
    found = run([gambler, staff(8)], macroreplications=6)
    lucky = sum(solution[0] == 5 for solution in found.trials["solution"])
    first, second = stopline.compare(found).to_dict("records")
    assert 1 < lucky < 6 and (first["method"], first["verdict"], second["feasible"]) == ("8", "no clear winner", lucky)
    assert second["estimate"] == pytest.approx(5, abs=0.01)
    assert stopline.compare(run([gambler, staff(8)], "many", macroreplications=30))["verdict"][0] == "8 wins"
    alone = stopline.compare(run([gambler, staff(3)], "alone", macroreplications=6))
    assert alone["verdict"][0] == "none is always feasible"


def test_by_ranks_the_values_of_a_key_for_each_method_and_other_point():
    sweep = {"methods.own.solution.nurses": [3, 7, 5], "problem.parameters.wage": [1, -1]}
    found = run([staff(9, "own"), staff(6)], sweep=sweep)
    ranking = stopline.compare(found, by="nurses")
    assert ranking["methods.own.solution.nurses"].tolist() == [5, 7, 3, 7, 5, 3] and set(ranking["method"]) == {"own"}
    assert ranking["verdict"].unique().tolist() == ["nurses = 5 wins", "nurses = 7 wins"]
    assert ranking.equals(stopline.compare(found, by="methods.own.solution.nurses"))
    assert "wage = 1, method = own: nurses = 5 wins" in command("compare", "out", "--by", "solution.nurses").stdout
    rows = [json.loads(line) for line in command("compare", "out", "--by", "wage", "--json").stdout.splitlines()]
    assert [(row["problem.parameters.wage"], row["difference"]) for row in rows if row["method"] == "6"] == [
        (-1, None),
        (1, pytest.approx(12)),
    ]
    refused = command("compare", "out", "--by", "nurse")
    assert refused.exit_code == 2 and "Did you mean 'nurses'? Allowed: method, nurses, wage" in refused.stderr


def test_by_gathers_values_from_several_runs():
    for output, wages in (("low", [1, 2]), ("high", [3])):
        run([staff(5)], output, sweep={"problem.parameters.wage": wages})
    ranking = stopline.compare("high", "low", by="wage")
    assert ranking["problem.parameters.wage"].tolist() == [1, 2, 3] and ranking["verdict"][0] == "wage = 1 in low wins"


def test_each_problem_of_a_suite_is_ranked_in_its_own_sense_and_tallied():
    problems = [CLINIC | {"name": "<i>least"}, CLINIC | {"name": "most", "sense": "maximize"}, FREE | {"name": "free"}]
    found = run([staff(3), staff(5), staff(8)], problems=problems)
    leaders = stopline.compare(found).query("rank == 1")
    assert leaders[["problem", "method"]].values.tolist() == [["<i>least", "5"], ["most", "8"], ["free", "3"]]
    tally = command("compare", "out").stdout.partition("Across the problems")[2].splitlines()
    assert ["3", "3", "1", "1", "1", "3", "of", "9"] in [line.split() for line in tally]
    assert command("show", "out", "--csv").stdout.startswith("problem,method,")
    assert "<i>" not in found.report().read_text()
    assert list(stopline.compare(found, found).columns[:2]) == ["problem", "rank"]
    refused = command("compare", "out", "--by", "problem")
    assert refused.exit_code == 2 and "in one sense" in refused.stderr


def test_simopt_problems_are_named_by_their_ids_and_have_their_own_senses():
    pytest.importorskip("simopt")
    methods = [fixed([value]) | {"name": str(value)} for value in (0.2, 2.5)]
    ids, rest = ["CNTNEWS-1", "MM1-1"], {"evaluation": {"paths": 20}, "macroreplications": 1}
    listed = run(methods, problems=[{"kind": "simopt", "id": each.lower()} for each in ids], **rest)
    swept = run(methods, "swept", problem={"kind": "simopt", "id": ids[0]}, sweep={"problem.id": ids}, **rest)
    assert listed.trials["problem"].unique().tolist() == ids
    for found in (listed, swept):  # a newsvendor's profit, and a queue's cost
        assert stopline.compare(found).query("rank == 1")["method"].tolist() == ["0.2", "2.5"]


def test_show_gives_the_answer_by_name_its_outputs_and_what_evaluation_spent():
    found = run([staff(5), staff(3)], macroreplications=1, evaluation={"paths": 400})
    lines = [" ".join(line.split()) for line in command("show", "out").stdout.splitlines()]
    assert {"Trial 0 (5): nurses = 5", "Trial 1 (3): nurses = 3 (not feasible)"} <= set(lines)
    late = next(line for line in lines if line.startswith("5 late")).split()
    assert float(late[2]) == pytest.approx(0.2, abs=0.002) and float(late[4]) == pytest.approx(0.0005, rel=0.2)
    assert "evaluation" in lines[2]
    assert found.summary()["evaluation_simulations"].tolist() == [416, 416]  # 16 are run again, to check the `rng`
    run([staff(5)], "many", problem=FREE, macroreplications=9)
    printed = command("show", "many").stdout
    assert "(5, best of 9): nurses = 5" in printed and "feasible" not in printed


def test_an_output_is_not_taken_for_an_options_measure_of_the_same_name():
    names = ("regret", "true_price", "policy_value", "time_step_error", "extrapolation_error")

    def simulate(x, rng, n):
        return {"cost": 0.01 * rng.standard_normal(n)} | dict.fromkeys(names, np.full(n, 77.0))

    mine = {"name": "mine", "kind": "python", "function": simulate, "objective": "cost"}
    found = run([fixed([80] * 5)], problems=[mine, PUT | {"name": "put"}], evaluation={"paths": 64})
    own, put = found.summary().to_dict("records")
    assert np.isnan(own["regret"]) and own["std_error"] < 0.01 and 0 < put["regret"] < 1
    assert np.isnan(put["evaluation_simulations"]) and not found.figure("estimates").legends
    shown = [line.split() for line in command("show", "out").stdout.splitlines()]
    assert [line[2] for line in shown if line[-1:] == ["77"]] == list(names)


WALKERS = [walker("quick", 5, 5, 5, 5), walker("slow", 15, 10, 5, 5), walker("cheat", 10, 3, 3, 3), staff(12)]


def drawn(figure):
    """The values at 0, 25, 50, 75 and 100% of the budget, by method."""
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    lines = [line for line in figure.axes[0].lines if len(line.get_xdata()) == 21]
    return {name: line.get_ydata()[::5].tolist() for name, line in zip(names, lines, strict=True)}


def test_a_suite_has_a_progress_curve_for_each_problem_and_a_profile_in_which_only_the_feasible_solve():
    problems = [CLINIC | {"name": "limited"}, FREE | {"name": "free", "budget": 400}]
    figures = run(WALKERS, problems=problems).figures()
    for name in ("limited", "free"):
        assert drawn(figures[f"progress-{name}"])["slow"] == pytest.approx([20, 15, 10, 5, 5], abs=0.01)
    # Within a tenth of the way from 20 to the best: 5 nurses under the limit, and 3 without it.
    assert drawn(figures["solvability"]) == {
        "quick": [0, 0.5, 0.5, 0.5, 0.5],
        "slow": [0, 0, 0, 0.5, 0.5],
        "cheat": [0, 0, 0.5, 0.5, 0.5],
        "12": [0] * 5,
    }
    assert [text.get_text() for text in figures["iterations"].legends[0].get_texts()] == ["nurses"]


def test_a_function_that_hangs_is_given_up_and_every_method_is_drawn_from_stored_scores(monkeypatch):
    class Pause:
        seconds = 0

        def __iter__(self):
            yield self.seconds

    monkeypatch.setattr(progress, "SECONDS", 1)
    found = run(WALKERS, problem=CLINIC | {"parameters": {"pause": Pause()}})
    Pause.seconds = 3600
    ends = {name: values[-1] for name, values in drawn(found.figure("progress")).items()}
    assert ends == pytest.approx({"quick": 5, "slow": 5, "cheat": 3, "12": 12}, abs=0.01)
    solved = {name: values[-1] for name, values in drawn(found.figure("solvability")).items()}
    assert solved == {"quick": 1, "slow": 1, "cheat": 0, "12": 0}
    assert "own stored scores" in found.report().read_text()
