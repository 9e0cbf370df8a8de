"""One rule judges every published figure, only like is compared with like, and every table agrees."""

import dataclasses
import itertools
import math
import re
import tomllib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import stopline
from runner import studies
from runner.errors import InputError
from runner.reports import reproduction, subjects, verdicts
from runner.reports.figures import papers
from runner.reports.verdicts import Row, verdict
from runner.spec.study import Study
from tests.support import ROOT, command, fixed, solve

NEAR = 0.005  # a search or a fit stops short of the optimum, by no more than this share of it

# The paper's error is 0.025 + 0.005 and ours 0.04, so the margin is 0.05.
PRICE = Row("10.00", 0.025, ours=10.0, our_error=0.04, true=10.5, sign=1)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"ours": 10.049}, "reproduced"),
        ({"ours": 9.951}, "reproduced"),
        ({"ours": 10.051}, "ours is closer"),
        ({"ours": 9.949}, "the paper's is closer"),
        ({"ours": 10.96}, "differs"),  # nearer the truth, but by less than the margin
        ({"ours": 10.4, "true": None}, "differs"),
        ({"ours": 10.4, "our_error": None}, "differs"),  # one random run may be nearer by luck
        ({"ours": 10.4, "stated_error": None}, "differs"),
        ({"ours": 10.0, "difference": "tuned"}, "not like for like: tuned"),
        ({"ours": 10.5, "difference": "tuned"}, "not like for like: tuned"),
        ({"ours": 9.0, "difference": "tuned"}, "not like for like: tuned"),
        ({"true": 9.971}, "reproduced"),
        ({"true": 9.969}, "cannot be right: above"),
        ({"true": 9.969, "difference": "tuned"}, "cannot be right: above"),
        ({"true": 9.969, "accuracy": 0.002}, "reproduced"),
        ({"true": 9.9, "stated_error": None}, "reproduced"),
        ({"true": 10.031, "sign": -1}, "cannot be right: below"),
        ({"true": 10.031, "sign": -1, "is_upper_bound": True}, "cannot be right: an upper bound below"),
        ({"ours": float("nan")}, "our trials failed"),
    ],
)
def test_the_rule_on_made_up_rows(changes, expected):
    assert verdict(dataclasses.replace(PRICE, **changes)).startswith(expected)


@pytest.mark.parametrize(
    ("printed", "inside", "outside"),
    [("1.15", 1.146, 1.009), ("1.15", 1.154, 1.156), ("5.0", 5.04, 5.06), ("5.00", 5.004, 5.04), ("2.1e2", 214, 216)],
)
def test_a_figure_with_no_stated_error_is_held_to_its_printed_digits(printed, inside, outside):
    assert [verdict(Row(printed, None, ours, None)) for ours in (inside, outside)] == ["reproduced", "differs"]


def differences(name, settings=()):
    spec, table = Study.load(studies.path(name), settings).filled, reproduction.table(name)
    return {figure.label: reproduction.difference(spec, table, figure) for figure in table.figures}


def test_a_tuned_method_and_a_shortened_search_are_not_like_for_like():
    label = "σ 0.2, K 90, 2 dates, {}".format
    usual = differences("zhang-asian")
    assert usual[label("MRAS")] is None and "--full" in usual[label("SPSA")]
    assert "--full" in usual[label("PASA")] and usual[label("DP")] is None
    other = differences("zhang-asian", ["methods.spsa-paper.max_iterations=10000", "methods.mras-paper.preset=tuned"])
    assert other[label("SPSA")] is None and other[label("MRAS")] == "our method is tuned"


def test_each_reason_is_a_footnote_that_its_rows_share():
    given = ["not like for like: tuned", "reproduced", "cannot be right: above", "not like for like: short"]
    figure, found = reproduction.Figure("price", "mras", "1.0"), reproduction.Found(1.0)
    lines = [reproduction.Line(figure, found, found, "", text) for text in (*given, given[0])]
    assert reproduction.columns(lines, reproduction.table("zhang-fu-put"))["verdict"] == [
        *("not like for like [1]", "reproduced", "cannot be right [2]"),
        *("not like for like [3]", "not like for like [1]"),
    ]
    assert reproduction.footnotes(lines) == [f"[1] {given[0]}.", f"[2] {given[2]}.", f"[3] {given[3]}."]


def test_the_list_of_tables_fits_a_terminal():
    listed = command("reproduce").stdout
    assert max(map(len, listed.splitlines())) <= 120
    assert re.search(r'ludkovski-designs +Ludkovski, "Effect of Design"', listed)


def tally(output):
    counts = re.search(r"^Verdict: (.*)\.$", output, re.MULTILINE)[1]
    return {kind: int(count) for kind, count in (part.rsplit(", ", 1) for part in counts.split("; "))}


def test_the_command_prints_four_columns_explains_its_blanks_and_names_its_images(monkeypatch):
    """The portfolio is not the paper's, so no row counts. `--full` is given smaller sizes here."""
    small = {"macroreplications": 1, "evaluation.paths": 4096, "sweep.methods.cross-entropy-paper.start": [[5]]}
    small |= {"sweep.methods.robbins-monro-paper.start": [[1]], "methods.robbins-monro-paper.max_iterations": 30}
    table = dataclasses.replace(reproduction.table("zhang-credit"), full=small)
    monkeypatch.setattr(reproduction, "table", lambda name: table)
    output = command("reproduce", "zhang-credit", "--full", "--engine", "inline", "-o", "run").stdout
    assert tally(output) == {"not like for like": 10} and all(differences("zhang-credit-tail").values())
    assert output.count(table.other_problem) == 1 and max(map(len, output.partition("Verdict:")[0].splitlines())) <= 125
    cells = re.search(r"^best scale, robbins-monro(.*)not like", output, re.MULTILINE)[1].split()
    assert list(map(float, cells)) == pytest.approx([1.5, 1.48, 1.48, 1.48], abs=0.1)
    assert table.blanks["tuned"] in " ".join(output.split()) and "true column is empty" not in output
    files = re.findall(r"^Drew (.*?): ", output, re.MULTILINE)
    assert [Path(file).name for file in files] == ["table.png", "robbins-monro.png", "cross-entropy.png"]
    assert all(Path(file).read_bytes().startswith(b"\x89PNG") for file in files)
    for text in (output, (ROOT / "docs" / "results.md").read_text().replace("\n> ", "\n")):
        assert verdicts.RULE in " ".join(text.split())

    run = stopline.load("run")
    lines = reproduction.lines(run, table)
    path, true, *_ = papers.plotted(run, table.plots[0], lines).figure.axes[0].lines
    (trial, _), steps = run.trials["trial"][run.trials["method"] == "robbins-monro-paper"], run.iterations
    assert list(path.get_ydata()) == [solution[0] for solution in steps["solution"][steps["trial"] == trial]]
    assert true.get_ydata()[0] == 1.48
    published = papers.tabled(table, lines).figure.axes[0].containers[0].lines[0].get_xdata()
    assert published[0] == pytest.approx(100 * (0.005534 / 0.00567782 - 1))
    with pytest.raises(InputError, match=r"cannot be written.*--figures"):
        papers.write(run, table, lines, Path(files[0], "inside-a-file"))


@pytest.mark.parametrize("name", reproduction.names())
def test_a_table_names_only_what_its_study_has(name):
    table, spec = reproduction.table(name), tomllib.loads(studies.path(name).read_text("utf-8"))
    methods = {method.get("name", method["kind"]) for method in spec["methods"]}
    assert table.tuned and {*table.tuned, *table.tuned.values()} <= methods
    assert {table.gap(figure) for figure in table.figures} >= set(table.gaps)
    for plot in table.plots:
        for row, column in itertools.product(plot.rows, plot.columns):
            panel = papers.Panel.merged(plot.every, row, column)
            assert set(panel.methods) <= methods
            assert set(panel.at) <= {key.rpartition(".")[2] for key in spec["sweep"]}


def test_a_real_table_has_the_verdicts_that_its_figures_call_for():
    """The true price is 13.55473: the paper has 13.56 for the secant method, and 13.69 ± 0.04 for SPSA."""
    from runner.scheduling import driver

    study = Study.load(
        studies.path("zhang-fu-call"),
        [
            "sweep.problem.model.spot=[100]",
            "sweep.methods.mras-paper.start=[[108, 106, 104, 102, 100]]",
            "evaluation.paths=4096",
            "macroreplications=1",
            "methods.spsa-paper.max_iterations=100",
            "methods.robbins-monro-paper.max_iterations=100",
        ],
    )
    run = driver.start(study, None, driver.Placement("inline"))
    found = {line.figure.label: line.verdict for line in reproduction.lines(run, reproduction.table("zhang-fu-call"))}
    assert found["spot 100, MRAS from 110"] == found["spot 100, tangent"] == "reproduced"
    assert found["spot 100, SPSA"].startswith("cannot be right: above")
    assert found["spot 100, DP"] == "ours is closer"


def payoff_deviation(run, found):
    """Of one path's raw payoff."""
    trial = run.trials.set_index("trial").loc[found.trials[0]]
    return trial["std_error"] * math.sqrt(run.spec["evaluation"]["paths"] * trial["variance_reduction"])


def deviations(name, run, lines, line):
    """The standard errors of the published figure and of the preset's.

    A figure with no stated error is one run, which scatters as the rows from other starts do, or as our runs do.
    Ludkovski's errors leave out that of the 100,000 paths on which he values all his runs.
    """

    def apart_from_the_start(figure):
        return figure.method, figure.of, {key: at for key, at in figure.at.items() if not key.endswith(".start")}

    alike = [each for each in lines if apart_from_the_start(each.figure) == apart_from_the_start(line.figure)]
    theirs, ours = (
        np.std([(float(each.figure.printed), each.preset.value) for each in alike], axis=0, ddof=1)
        if len(alike) > 1
        else (0, 0)
    )
    ours = ours if line.preset.error is None else line.preset.error / 2
    if line.figure.stated_error is None:
        theirs = max(theirs, ours * math.sqrt(run.spec["macroreplications"]))
    else:
        theirs = line.figure.stated_error / 2
    if name.startswith("ludkovski") and line.figure.of == "estimate":
        theirs = math.hypot(theirs, payoff_deviation(run, line.preset) / math.sqrt(100_000))
    return theirs, ours


def misses(name, run):
    """Each way in which a row fails to agree, as text."""
    table = reproduction.table(name)
    lines, (judged, sense) = reproduction.lines(run, table), subjects.goal(run, {})
    for line in lines:
        figure, gap = line.figure, table.gap(line.figure)
        published, (theirs, ours) = float(figure.printed), deviations(name, run, lines, line)
        rounding = 10.0 ** Decimal(figure.printed).as_tuple().exponent / 2
        margin, preset = 4 * math.hypot(theirs, ours) + rounding, line.preset.value
        lies = "at the truth" if table.other_problem else gap.lies if gap else "at the published figure"
        checks = {"the preset has a figure": math.isfinite(preset)}
        if lies == "at the published figure":
            checks[f"the preset is within {margin:.2g} of the published figure"] = abs(preset - published) <= margin
        if figure.true is not None:
            side = {"estimate": sense, "upper": -sense}.get(figure.of, 0) * (judged == "estimate")
            for who, value, error in (
                ("preset", preset, ours),
                ("tuned", line.tuned.value, (line.tuned.error or 0) / 2),
            ):
                noise = 4 * error + figure.accuracy
                if not math.isnan(value):
                    checks[f"{who} does not beat the optimum"] = side * (value - figure.true) <= noise
                if (lies == "at the truth") if who == "preset" else (figure.method in table.tuned):
                    checks[f"{who} is at the truth"] = abs(value - figure.true) <= noise + NEAR * abs(figure.true)
        if lies == "between":
            low, high = sorted([published, figure.true])
            checks["the preset is between the published figure and the truth"] = low - margin <= preset <= high + margin
        row = f"{figure.label}: {figure.printed}, preset {line.preset}, tuned {line.tuned}, true {line.true}"
        yield from (f"{row}: {check}?" for check, holds in checks.items() if not holds)
    if run.spec["problem"]["kind"] == "inventory":
        yield from worse_policies(run, lines)


def worse_policies(run, lines):
    """The loss is too flat to fix s and S, so the preset's policy is also held to the published one's long-run loss."""
    for loss in (line for line in lines if line.figure.of == "estimate"):
        case = loss.figure.method, loss.figure.at
        policy = [float(each.figure.printed) for each in lines if (each.figure.method, each.figure.at) == case][:-1]
        if len(policy) == 3:  # one s is misprinted
            theirs = solve(run.setup(loss.preset.trials[0]).problem.model_dump(), fixed(policy), paths=2**20)
            noise = 4 * math.hypot(theirs.std_error, loss.preset.error / 2)
            if loss.preset.value > theirs.estimate + noise + NEAR * abs(theirs.estimate):
                yield f"{loss.figure.label}: the preset's {loss.preset} is worse than the paper's {theirs.estimate:.1f}"


HELD_ELSEWHERE = ("ehrlichman-henderson-", "zhang-asian")  # in test_average_and_basket_tables.py


@pytest.mark.full
@pytest.mark.parametrize("name", [name for name in reproduction.names() if not name.startswith(HELD_ELSEWHERE)])
def test_every_table_agrees_with_its_paper_or_with_the_truth(name):
    """The preset meets the published figure, unless the table explains a gap; our tuned method meets the truth."""
    result = command("reproduce", name, "--engine", "inline", "-o", "run")
    table, output = reproduction.table(name), " ".join(result.stdout.split())
    assert result.exit_code == 0 and sum(tally(result.stdout).values()) == len(table.figures)
    assert not list(misses(name, stopline.load("run")))
    assert all(gap.why in output for gap in table.gaps) and name in command("reproduce").stdout
    assert len(list(Path("run", "figures").glob("*.png"))) == 1 + len(table.plots)
