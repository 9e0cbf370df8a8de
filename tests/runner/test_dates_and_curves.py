"""Dates, tenors and curves as users type them give the bits that years and tables give."""

import datetime
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import stopline
from runner.errors import InputError, InputWarning
from stopline.commands import main

TODAY = "2027-01-15"
CURVE = {"times": [73 / 365, 1.0], "values": [0.01, 0.03]}
PLAIN = {"kind": "put", "spot": 100, "strike": 100, "volatility": 0.2, "rate": 0.05}
FLAGS = "--put --spot 100 --strike 100 --volatility 0.2"
SPEC = f"""
[problem]
valuation_date = {TODAY}
model = {{ spot = 100, rate = 0.05, volatility = 0.2, dividends = [{{ time = 2027-03-29, amount = 2 }}] }}
contract = {{ kind = "put", strike = 100, maturity = 2028-01-15, exercise_dates = ["30d", "2027-06-10"] }}
[[methods]]
kind = "quadrature"
[evaluation]
paths = 64
"""
IN_YEARS = PLAIN | {"maturity": 1, "exercise_dates": [30 / 365, 0.4], "dividends": [{"time": 0.2, "amount": 2}]}


def command(line, status=0):
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == status, result.output
    return result


def prices(line):
    result = command(f"price {line} --json --engine inline --width 1")
    assert "Warning" not in result.stderr
    return [json.loads(row)["price"] for row in result.stdout.splitlines()]


def price_of(keys):
    return stopline.price(keys, width=1, engine="inline").price


def test_flags_a_spec_and_a_book_take_dates_and_tenors():
    Path("put.toml").write_text(SPEC)
    Path("book.csv").write_text(
        "kind,spot,strike,rate,vol,expiry,exercise,dividends,valuation date\n"
        f"put,100,100,5%,20%,15 Jan 2028,30d;10/06/2027,29/03/2027:2,{TODAY}\n"
    )
    typed = "--rate 5% --maturity 1Y --exercise-dates 30d,2027-06-10 --dividends 2027-03-29:2"
    for line in (f"{FLAGS} {typed} --valuation-date {TODAY}", "put.toml", "book.csv"):
        assert prices(line) == [price_of(IN_YEARS)]


def test_a_stored_spec_keeps_its_dates_and_a_sweep_of_them_can_be_continued():
    Path("put.toml").write_text(SPEC + '[sweep]\n"problem.valuation_date" = [2027-01-15, 2027-01-20]\n')
    command("run put.toml --engine inline -o out")
    stored = json.loads(Path("out/spec.json").read_text())
    assert stored["problem"]["contract"]["maturity"] == "2028-01-15"
    first, later = prices("out/spec.json")
    assert first == price_of(IN_YEARS) != later
    assert prices("put.toml --valuation-date 2027-01-20") == [later]
    assert prices("put.toml --set problem.valuation_date=2027-01-20") == [later]
    Path("put.toml").write_text(Path("put.toml").read_text().replace("01-20]", "01-20, 2027-02-01]"))
    command("run put.toml --engine inline -o out --continue")
    assert stopline.load("out").trials["status"].tolist() == ["ok"] * 3


def test_a_curve_is_the_same_in_a_flag_a_cell_and_a_file():
    Path("zero.csv").write_text("Date;Zero rate (%)\n29.03.2027;1,0\n15.01.2028;3,0\n")
    Path("book.csv").write_text(
        'kind,spot,strike,vol,expiry,exercise,rate\nput,100,100,0.2,1,1,"73d:1%,1:0.03"\n'
        "put,100,100,0.2,1,1,2027-03-29:0.01;1Y:300bp\nput,100,100,0.2,1,1,zero.csv\n"
    )
    wanted = price_of(PLAIN | {"maturity": 1, "rate": CURVE})
    first, *others = prices(f"book.csv --valuation-date {TODAY}")
    assert others == [first] * 2 and first == pytest.approx(wanted, abs=1e-5)  # a book has a solver of its own
    assert prices(f"{FLAGS} --maturity 1 --rate 73d:1%,1:0.03") == [wanted]
    assert prices(f"{FLAGS} --maturity 1 --rate zero.csv --valuation-date {TODAY}") == [wanted]


def test_a_quote_states_each_assets_curve_and_dividends():
    typed = "--spot 100,90 --vol 0.5:0.2,1:0.3 --vol 0.25 --dividends |0.5:2 --dividend-model drop --underlying max"
    line = command(f"price --call --strike 100 --rate 0 --maturity 1 --width 1 {typed}").stdout.splitlines()[0]
    assert "volatility curve 0.5:0.2 1:0.3 | 0.25" in line and "2 at 0.5 on asset 2, dividend model drop" in line


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"maturity": "2028-01-15"}, "needs a `valuation_date`"),
        ({"maturity": "soon"}, "a tenor such as"),
        ({"maturity": "03/04/2028", "valuation_date": TODAY}, "ambiguous"),
        ({"maturity": "2028-02-30", "valuation_date": TODAY}, "is not a date"),
        ({"maturity": datetime.datetime(2028, 1, 15, 16), "valuation_date": TODAY}, "no time of day"),
        ({"valuation_date": 20}, "must be a date"),
        ({"dividends": [{"time": "2027-01-14", "amount": 1}], "valuation_date": TODAY}, "before the valuation date"),
        ({"exercise_dates": 4, "rights": 2, "refraction": "2027-02-15", "valuation_date": TODAY}, "a tenor such as"),
    ],
)
def test_a_time_that_cannot_be_read_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        stopline.price(PLAIN | {"maturity": 1} | keys)


@pytest.mark.parametrize("curve", ["1:0.01,0.5:0.02", "0.5:0.01,1", "0.5:x,1:0.01", "missing.csv", "1:"])
def test_a_bad_curve_in_a_flag_names_the_flag(curve):
    assert "--rate: " in command(f"price {FLAGS} --maturity 1 --rate {curve}", status=2).stderr


def test_a_valuation_date_with_no_dates_is_said_to_be_idle():
    with pytest.warns(InputWarning, match="valuation_date has no effect"):
        stopline.price(PLAIN | {"maturity": "30d", "valuation_date": TODAY})
