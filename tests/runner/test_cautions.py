"""Warnings reach the user from every entry, once each, and only for what was asked; a quote states its terms."""

import json
import warnings
from pathlib import Path

import pytest

import stopline
from runner import studies
from runner.methods import METHODS
from runner.problems import parse_problem
from runner.reports import terms
from runner.spec.keys import with_value
from runner.spec.study import Study
from tests.key_cases import CASES, EUROPEAN, FILES, GBM, MERTON, PUT, option, spec_of
from tests.support import black_scholes, command, write_spec

CALL = ["--call", "--spot", 100, "--strike", 100, "--rate", 0.05, "--volatility", 0.2, "--maturity", 1]
TUNED_GAIN = {"kind": "robbins-monro", "gain": 2, "paths": 64, "max_iterations": 2}


def said_of(spec):
    with warnings.catch_warnings(record=True, action="always") as caught:
        Study.load(spec)
    return [str(each.message) for each in caught if each.category is stopline.InputWarning]


def warned(*arguments, status=0):
    done = command(*arguments)
    assert done.exit_code == status, done.stderr
    return [line.removeprefix("Warning: ") for line in done.stderr.splitlines() if line.startswith("Warning: ")]


def subjects(messages):
    return [message.partition(" has no effect: ")[0] for message in messages]


@pytest.mark.parametrize("name", studies.names())
def test_a_built_in_study_and_its_stored_spec_do_not_warn(name):
    assert said_of(name) == []
    if name != "queue" and "credit" not in name:  # these name files beside them
        assert said_of(Study.load(name).filled) == []


@pytest.mark.parametrize(
    "problem", [EUROPEAN, option(kind="call"), option(MERTON | {"jump_rate": 0, "jump_volatility": 0})]
)
def test_defaults_are_no_request_even_when_a_stored_spec_spells_them_out(problem):
    spec = {
        "problem": problem,
        "methods": [{"kind": kind} for kind in METHODS if kind not in ("fixed", "select", "python")],
    }
    assert said_of(spec) == said_of(Study.load(spec).filled) == []


def test_run_and_submit_warn_before_any_work():
    spec = write_spec(spec_of(PUT, TUNED_GAIN))
    assert subjects(warned("run", spec, "--engine", "inline", "--workers", 2, "-o", "out")) == [
        "methods.robbins-monro.gain",
        "workers",
    ]
    assert subjects(warned("submit", spec, "--output", "relative", status=2)) == ["methods.robbins-monro.gain"]
    assert warned("show", "out") == warned("compare", "out") == []


def test_python_gets_input_warnings():
    with pytest.warns(stopline.InputWarning, match="gain has no effect: .*preset = 'paper'"):
        stopline.run(spec_of(PUT, TUNED_GAIN), engine="inline")
    with pytest.warns(stopline.InputWarning, match="dividends has no effect: every dividend falls after maturity"):
        stopline.price(option(GBM | {"dividends": [{"time": 90, "amount": 1}]}))


def test_a_sweep_warns_once_and_not_of_a_key_that_counts_at_some_of_its_points():
    def swept(sweep):
        return said_of(spec_of(PUT, TUNED_GAIN) | {"sweep": sweep})

    presets = {"methods.robbins-monro.preset": ["tuned", "paper"]}
    assert len(swept({"problem.model.spot": list(range(80, 120))})) == 1
    assert swept(presets) == []
    [message] = swept(presets | {"methods.robbins-monro.gain": [1, 2, 3]})
    assert message.endswith("(at 3 of 6 sweep points)")


@pytest.mark.parametrize("flags", [["--lower-barrier", 90], ["--underlying", "average"]], ids=["barrier", "average"])
def test_a_european_option_that_watches_maturity_alone_keeps_its_value_and_names_fixings(flags):
    done = command("price", *CALL, *flags, "--json")
    quote = json.loads(done.stdout)
    assert abs(quote["price"] - black_scholes(1, 100, 100, 1, 0.05, 0.2)) <= 4 * quote["std_error"]
    assert done.stderr.startswith("Warning: --fixings is not given")
    assert warned("price", *CALL, *flags, "--fixings", 1) == []


def test_a_european_lookback_names_fixings_and_a_bermudan_does_not():
    lookback = {"underlying": "lookback", "strike": None}
    [message] = said_of(spec_of(option(exercise_dates=1, **lookback)))
    assert message.startswith("problem.contract.fixings is not given, so the lookback")
    assert said_of(spec_of(option(**lookback))) == []


def test_an_odd_count_of_units_is_not_rounded_in_silence():
    assert said_of(spec_of(PUT, {"kind": "fitted-value", "units": 6})) == []
    [message] = said_of(spec_of(PUT, {"kind": "fitted-value", "units": 7}))
    assert message.startswith("methods.fitted-value.units is odd")


def test_a_barrier_that_is_touched_today_is_named():
    [message] = warned("price", *CALL, "--fixings", 4, "--lower-barrier", 105, "--upper-barrier", 130)
    assert message.startswith("--lower-barrier is touched already")


def test_a_schedule_of_dividends_may_outlast_the_option_but_not_by_decades():
    done = command("price", *CALL, "--dividends", "0.5:1,1.5:1")
    assert done.stderr == "" and "dividend 1 at 0.5, 1 dividend after maturity ignored" in done.stdout
    [message] = warned("price", *CALL, "--dividends", "0.5:1,180:1")
    assert "years, not days" in message


@pytest.mark.parametrize(
    ("flags", "subject"),
    [
        (["--decimal", "comma"], "--decimal"),
        (["--date-order", "dmy"], "--date-order"),
        (["--valuation-date", "2027-01-15"], "--valuation-date"),
        (["--correlation", 0.5], "--correlation"),
        (["--set", "seed=3"], "--set seed"),
        (["--set", "problem.model.spot=90"], "The flag for problem.model.spot"),
        (["--set", "problem.model.dividend_yield=0.01"], None),
    ],
)
def test_a_flag_that_a_price_drops_is_named(flags, subject):
    assert subjects(warned("price", *CALL, *flags)) == ([subject] if subject else [])


def test_a_price_names_what_it_ignores_of_a_spec_unless_the_spec_is_also_a_study():
    study = spec_of(PUT) | {"seed": 4}
    assert warned("price", write_spec(study), "--set", "sweep.problem.model.spot=[90,110]") == []
    typed = ["--set", "evaluation.paths=10", "--set", "problem.model.spot=90", "--spot", 80]
    assert subjects(warned("price", write_spec(study), *typed)) == [
        "--set evaluation.paths",
        "--set problem.model.spot",
    ]
    alone = {"problem": option(GBM | {"correlation": 0.5}), "seed": 4, "sweep": {"problem.model.spot": [90, 110]}}
    assert subjects(warned("price", write_spec(alone))) == ["seed", "problem.model.correlation"]


def test_a_book_says_each_warning_once_with_its_rows():
    rows = ["put,100,100,1,0.05,0.2,1,", *["put,100,100,1,,0.2,1,80"] * 8, "put,-1,100,1,0.05,0.2,1,"]
    Path("book.csv").write_text("\n".join(["kind,spot,strike,maturity,rate,vol,exercise,lower_barrier", *rows]))
    flags = ["--rate", 0.03, "--volatility", 0.3, "--valuation-date", "2027-01-15"]
    *idle, barriers = warned("price", "book.csv", *flags, status=1)
    assert subjects(idle) == ["--volatility", "--valuation-date"]
    assert barriers.startswith("rows 3, 4, 5, 6, 7 and 3 more: fixings is not given")


def line_of(problem):
    return terms.line(parse_problem(problem, Path.cwd()))


def test_every_term_that_moves_a_price_changes_the_first_line_of_its_quote():
    Path("own.py").write_text(FILES["own.py"])
    terms_that_count = [
        case
        for case in CASES
        if case.outcome == "counts" and case.key.startswith(("problem.model", "problem.contract"))
    ]
    assert terms_that_count
    for case in terms_that_count:
        assert line_of(case.spec["problem"]) != line_of(with_value(case.spec, case.key, case.value)["problem"]), case


def test_the_first_line_stays_short_for_a_thousand_assets():
    model = GBM | {"spot": list(range(50, 1050)), "correlation": 0.3, "dividend_yield": 0.01}
    assert line_of(option(model, underlying="basket", weights=[0.001] * 1000, upper_barrier=900)) == (
        "Bermudan knock-out put on the basket of 1,000 assets, strike 100, 1 year, 3 dates, weights 0.001, "
        "upper barrier 900, fixings on the exercise dates, "
        "gbm (spot 50 to 1,049, rate 0.05, dividend yield 0.01, volatility 0.25, correlation 0.3)"
    )
