"""How curves and dividends are given, and what is refused."""

import json
from pathlib import Path

import numpy as np
import pytest

import stopline
from runner.errors import InputError
from runner.pricing.flat import problem_of
from runner.problems import parse_problem
from tests.support import DESK, command, option_of, solve, write_spec

PUT = {"kind": "put", "spot": 100, "strike": 100, "maturity": 1, "rate": 0.05, "volatility": 0.3, "exercise_dates": 4}
BEST = PUT | {"spot": [100, 100, 100], "underlying": "max", "kind": "call"}


def curve(times, values):
    return {"times": times, "values": values}


RATES, VOLATILITIES = curve([0.25, 0.5, 1], [0.01, 0.03, 0.06]), curve([0.25, 0.5, 1], [0.4, 0.33, 0.28])


def model_of(keys):
    return option_of(problem_of(keys)).model


def test_flat_curves_are_plain_numbers():
    flat = {"rate": curve([0, 0.5, 2], [0.2, 0.05, 0.05]), "volatility": [curve([1], [0.3]), 0.3, 0.3]}
    assert model_of(BEST | flat | {"dividend_yield": curve([1, 2], [0, 0])}) == model_of(BEST)


def test_assets_are_alike_only_on_the_same_curves_and_dividends():
    cash = {"time": 0.5, "amount": 1}
    assert model_of(BEST | {"rate": RATES, "volatility": VOLATILITIES, "dividends": [cash]}).is_exchangeable
    assert not model_of(BEST | {"volatility": [VOLATILITIES, 0.28, 0.28]}).is_exchangeable
    assert not model_of(BEST | {"dividends": [cash | {"asset": 2}]}).is_exchangeable


def test_a_move_shifts_a_whole_curve():
    model = model_of(PUT | {"rate": RATES, "volatility": VOLATILITIES})
    shifted = {
        key: curve(given["times"], [value + 0.01 for value in given["values"]])
        for key, given in (("rate", RATES), ("volatility", VOLATILITIES))
    }
    assert model.moved("rate", 0.01).moved("volatility", 0.01).curves == model_of(PUT | shifted).curves


@pytest.mark.parametrize("today", [-0.1, 0.1, 0.25, 3])
def test_forward_values_keep_their_dates_as_today_moves(today):
    model = model_of(PUT | {"rate": RATES, "volatility": VOLATILITIES})
    for start, end in [(3, 4), (max(today, 0), 3.5)]:
        before, after = model.between(start, end), model.seen_from(today).between(start - today, end - today)
        np.testing.assert_allclose([after.rate, *after.volatilities], [before.rate, *before.volatilities])


@pytest.mark.parametrize(
    "text",
    [
        "time,value\n0.25,0.01\n0.5,0.03\n1,0.06\n",
        "\ufeffDesk curves\r\nYears;Vol (%);Zero rate\r\n0,25;40;1%\r\n0,5;33;3%\r\n1;28;6%\r\n\r\n",
    ],
)
def test_a_curve_is_read_from_a_file_that_is_watched(text):
    Path("rates.csv").write_text(text)
    problem = parse_problem(problem_of(PUT | {"rate": "rates.csv"}), Path.cwd())
    assert problem.option.model == model_of(PUT | {"rate": RATES})
    assert list(problem.file_digests()) == [str(Path("rates.csv").absolute())]


def test_a_run_stores_the_name_of_its_file_and_sees_it_change():
    Path("rates.csv").write_text("time,rate\n0.5,0.02\n1,0.04\n")
    spec = {"problem": problem_of(PUT | {"rate": "rates.csv"}), "methods": [{"kind": "secant"}]}
    arguments = "run", write_spec(spec | {"evaluation": {"paths": 256}}), "--output", "out", "--engine", "inline"
    assert command(*arguments).exit_code == 0
    assert json.loads(Path("out/spec.json").read_text())["problem"]["model"]["rate"] == "rates.csv"
    Path("rates.csv").write_text("time,rate\n0.5,0.03\n1,0.04\n")
    again = command(*arguments, "--continue", "--set", "macroreplications=2")
    assert again.exit_code == 2 and "rates.csv" in again.output


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rate": curve([1, 0.5], [0.01, 0.02])}, "rate.times[1]: found 0.5 after 1; times must increase"),
        ({"rate": curve([1, 2], [0.01])}, "equal length"),
        ({"rate": curve([], [])}, "rate.times"),
        ({"rate": curve([0], [0.01])}, "must end after today"),
        ({"rate": curve([30, 365], [0.01, 0.02])}, "not days"),
        ({"rate": {"times": [1]}}, "rate.values: is missing"),
        ({"dividend_yield": curve([1, 2], [0.01, 2])}, "Write 2% as 0.02"),
        ({"volatility": curve([1, 2], [20, 25])}, "Write 20% as 0.2"),
        ({"volatility": curve([1, 2], [0.4, 0.2])}, "volatility.values[1]: found 0.2, at which the total variance"),
        ({"volatility": "absent.csv"}, "absent.csv"),
        ({"volatility": "falling.csv"}, "falling.csv: row 3, column 'vol': found 0.2, at which the total variance"),
        ({"rate": "falling.csv"}, "has no column"),
        ({"dividends": [{"time": 0.5, "amount": 1, "asset": 2}]}, "dividends[0].asset: found 2"),
        (BEST | {"dividends": [{"time": 0.5, "amount": 200, "asset": 2}]}, "of asset 2"),
        ({"dividend_model": "dropped"}, "Did you mean 'drop'?"),
        (BEST | {"model": "mean-reverting", "long_run_price": 90, "mean_reversion": 1}, "has one"),
    ],
)
def test_bad_input_names_its_cause(keys, words):
    Path("falling.csv").write_text("time,vol\n1,0.4\n2,0.2\n")
    result = command("price", write_spec({"problem": problem_of(PUT | keys)}))
    assert result.exit_code == 2 and words in " ".join(result.output.split())


@pytest.mark.parametrize("name", ["drop/put", "mean-reverting/call"])
@pytest.mark.parametrize("method", ["secant", "tangent", "critical-price", "robbins-monro"])
def test_a_method_that_does_not_fit_names_those_that_do(name, method):
    with pytest.raises(InputError, match=r"Methods that fit: .*longstaff-schwartz"):
        solve(DESK[name]["problem"], method)


def test_hestons_formula_takes_curves_and_escrowed_dividends():
    variance = {"variance": 0.05, "mean_reversion": 2, "long_run_variance": 0.08, "volatility_of_variance": 0.4}
    keys = {"kind": "call", "spot": 100, "strike": 100, "maturity": 1, "rate": 0.06} | variance
    cash = [{"time": 0.5, "amount": 3}, {"time": 1, "amount": 2}]
    quote = stopline.price(problem_of(keys | {"rate": RATES, "dividends": cash}))
    plain = stopline.price(problem_of(keys | {"spot": 100 - 3 * np.exp(-0.015) - 2 * np.exp(-0.06), "strike": 98}))
    assert quote.method == "fourier" and quote.price == pytest.approx(plain.price, abs=1e-9)
