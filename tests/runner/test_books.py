"""`price_book`, and the files that a book's prices come from and go to."""

import csv
import datetime
import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stopline
from runner.books import pricing
from runner.sheets import reading, regular
from tests import truth
from tests.support import command

PUT = {"kind": "put", "spot": 100, "strike": 100, "maturity": 182 / 365, "rate": 0.04, "volatility": 0.25}
PUT |= {"exercise_dates": "american"}
WORTH = 6.19719  # by QuantLib
DIVIDENDS = [{"time": 0.2, "amount": 1.5}, {"time": 0.45, "amount": 1.5}]
CURVE = {"times": [0.25, 1.0], "values": [0.02, 0.05]}
MIXED = [
    PUT,
    PUT | {"kind": "call", "dividend_yield": 0.06, "strike": 90},
    PUT | {"exercise_dates": "european"},
    PUT | {"exercise_dates": 4},
    PUT | {"dividends": DIVIDENDS},
    PUT | {"kind": "call", "dividends": DIVIDENDS, "dividend_model": "drop"},
    PUT | {"rate": CURVE},
    PUT | {"rate": -0.01, "dividend_yield": -0.03},
    PUT | {"volatility": {"times": [0.25, 1.0], "values": [0.3, 0.25]}},
    PUT | {"lower_barrier": 70, "exercise_dates": 1, "fixings": "continuous"},
]


def price_book(table, **arguments):
    return stopline.price_book(table, engine="inline", **arguments)


def test_a_chain_has_quantlibs_prices_and_no_row_is_parsed_by_itself(monkeypatch):
    monkeypatch.setattr(pricing, "_problems", None)
    generator = np.random.default_rng(1)
    chain = PUT | {"kind": generator.choice(["put", "call"], 20), "strike": generator.uniform(80, 120, 20)}
    found = price_book(chain | {"dividend_yield": 0.03}, width=1e-3)
    for row in found.itertuples():
        wanted = truth.american(PUT | {"kind": row.kind, "strike": row.strike, "dividend_yield": 0.03})
        assert abs(row.price - wanted) < 4 * row.std_error + 1e-5
    assert found["width_met"].all() and found["error"].isna().all() and (found["width"] == 1e-3).all()


def test_a_mixed_book_has_each_options_own_quote():
    found = price_book(pd.DataFrame(MIXED), greeks=True)
    for keys, (_, row) in zip(MIXED, found.iterrows(), strict=True):
        quote = stopline.price(keys, engine="inline", greeks=True).record()
        assert quote.keys() - {"d_dividend"} <= set(row.dropna().index)
        assert abs(row["price"] - quote["price"]) <= 4 * (row["std_error"] + quote["std_error"])
        for name in ("delta", "gamma", "vega", "rho", "theta"):
            assert abs(row[name] - quote[name]) <= 4 * (row[f"{name}_std_error"] + quote[f"{name}_std_error"]) + 1e-9


def test_implied_volatility_is_the_one_that_made_the_price_or_a_reason():
    book = pd.DataFrame([*MIXED[:8], *[PUT | {"strike": 150}] * 4])
    prices = price_book(book, width=1e-4)["price"].to_numpy(copy=True)
    prices[-4:] = 49, 50, 151, np.nan
    found = price_book(book.assign(price=prices, volatility=0.7), implied_from="price")
    assert (abs(found["implied_volatility"] - 0.25) < 4 * found["implied_volatility_std_error"] + 1e-5)[:8].all()
    assert found[["implied_volatility", "price"]][8:].isna().all(axis=None)
    assert found["price (input)"].tolist()[:-1] == prices.tolist()[:-1]
    for error, words in zip(
        found["error"][8:], ("as low as", "does not settle", "as high as", "no price"), strict=True
    ):
        assert words in error


EXPIRY = pd.Timestamp("2027-07-16")


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype(str),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.assign(maturity=EXPIRY.tz_localize("Asia/Tokyo"), valuation_date="2027-01-15"),
        lambda frame: frame.assign(maturity=[EXPIRY.date(), "182d", 1], valuation_date=datetime.date(2027, 1, 15)),
        lambda frame: frame.assign(maturity=pd.Timedelta(days=182), dividend_yield=np.nan, upper_barrier=None),
        lambda frame: frame.assign(note=[object(), {1}, None], month=pd.period_range("2027", periods=3, freq="M")),
    ],
)
def test_a_frame_of_any_types_keeps_its_index_and_is_left_as_it_was(change):
    frame = change(pd.DataFrame(PUT | {"spot": [100, 100, -1]}, index=["b", "a", "a"]))
    before, found = frame.copy(), price_book(frame)
    assert found["price"].tolist() == pytest.approx([WORTH, WORTH, np.nan], abs=3e-4, nan_ok=True)
    assert found["error"].isna().tolist() == [True, True, False] and "row 2, column 'spot'" in found["error"].iloc[2]
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(found[frame.columns], before)


def test_single_values_and_empty_tables():
    for more in ({"dividends": DIVIDENDS}, {"rate": CURVE}, {"dividends": []}):
        rows = price_book(pd.DataFrame([PUT | more] * 2))["price"].tolist()
        assert price_book(PUT | more | {"spot": [100, 100]})["price"].tolist() == rows
        assert price_book(PUT | more)["price"].tolist() == rows[:1]
    empty = price_book(pd.DataFrame([PUT])[:0], greeks=True)
    assert len(empty) == 0 and {"price", "delta", "error", *PUT} <= set(empty)
    with pytest.raises(stopline.InputError, match="equal length"):
        price_book(PUT | {"spot": [1, 2], "strike": [1, 2, 3]})


def test_dividends_as_pairs_records_and_keys_in_the_index():
    pairs = [(each["time"], each["amount"]) for each in DIVIDENDS]
    book = PUT | {"spot": [100] * len(pairs)}
    paying = price_book(book | {"dividends": DIVIDENDS})["price"].tolist()
    for form in (pairs, np.array(pairs), [pairs] * len(pairs)):
        assert price_book(book | {"dividends": form})["price"].tolist() == paying
    frame = pd.DataFrame(PUT | {"dividend_yield": [0.0, 0.03]})
    prices = price_book(frame)["price"].tolist()
    for form in (frame.set_index(["strike", "dividend_yield"]), frame.to_records(), frame.to_dict("records")):
        assert price_book(form)["price"].tolist() == prices


def test_python_is_asked_in_its_own_words_and_keeps_a_row_for_a_total():
    frame = pd.DataFrame({"Call IV": [25, None], "Strike": ["100", "Total"], "Put IV": [25, None]}, index=["x", "y"])
    frame = frame.assign(px=100, rate=0.04, expiry="2027-07-16", style="A")
    settings = {"columns": {"spot": "px"}, "valuation_date": "2027-01-15"}
    with pytest.raises(stopline.InputError, match=r"units=\{'volatility': 'percent'}"):
        price_book(frame, **settings)
    found = price_book(frame, **settings, units={"volatility": "percent"})
    assert found.index.tolist() == ["x", "x", "y"] and "a total" in found["error"]["y"]
    assert found["price"]["x"].tolist() == pytest.approx([7.9958, WORTH], abs=3e-4)
    assert "volatility from IV (percent)" in found.attrs["reading"]


def test_plain_rows_have_the_cautions_and_errors_of_a_spec():
    book = PUT | {"maturity": [0.1, 1, 0.15, 1, 1e-8], "spot": [100, 100, 100, 2, 100], "dividends": DIVIDENDS}
    with pytest.warns(stopline.InputWarning, match="rows 0, 2: dividends has no effect") as caught:
        errors = price_book(book)["error"]
    assert len(caught) == 1 and errors[:3].isna().all()
    assert "not less than the spot" in errors[3] and "at least 1e-06" in errors[4]


def test_every_format_holds_the_same_rows_and_text_stays_text():
    names = ["007", "=SUM(A1)", 'Zoë, "Z"\nsecond line', "-1", "@x"]
    book = pd.DataFrame(PUT | {"id": names, "strike": [100, 100.5, 90, 110, None], "maturity": EXPIRY})
    book.to_parquet("book.parquet")
    flags = ["price", "book.parquet", "--valuation-date", "2027-01-15", "--engine", "inline"]
    assert [command(*flags, "-o", f"out.{form}").exit_code for form in ("csv", "xlsx", "parquet")] == [1] * 3
    printed = pd.DataFrame(map(json.loads, command(*flags, "--json").stdout.splitlines()))
    tables = [printed, pd.read_parquet("out.parquet"), pd.read_excel("out.xlsx", dtype={"id": str})]
    written = pd.read_csv("out.csv", dtype={"id": str})
    assert written["id"].tolist() == ["007", "'=SUM(A1)", names[2], "-1", "'@x"]
    assert all(table["id"].tolist() == names for table in tables)
    for table in (*tables, written):
        assert list(table) == list(printed) and table["error"][4].startswith("row 5, column 'strike'")
        assert table["price"].tolist() == pytest.approx(printed["price"].tolist(), rel=1e-12, nan_ok=True)
    assert printed["price"][0] == pytest.approx(WORTH, abs=3e-4)
    columns = {column[0].value: column[1:] for column in openpyxl.load_workbook("out.xlsx").active.columns}
    assert {cell.data_type for cell in columns["id"]} == {"s"} and columns["price"][0].data_type == "n"


def test_a_book_of_many_blocks_is_written_in_order():
    book = pd.DataFrame(PUT | {"id": [f"a{row}" for row in range(20_000)], "spot": np.linspace(80, 120, 20_000)})
    book.loc[19_000, "id"] = "with, a comma"
    book.to_csv("book.csv", index=False)
    assert command("price", "book.csv", "--engine", "inline", "-o", "out.csv").exit_code == 0
    written = pd.read_csv("out.csv")
    assert written["id"].tolist() == book["id"].tolist()
    assert written["price"].tolist() == pytest.approx(price_book(book)["price"].tolist(), abs=1e-9)


@given(st.lists(st.lists(st.text('a1 ",;\n#', max_size=3), min_size=2, max_size=3), max_size=4), st.booleans())
def test_arrow_reads_the_cells_and_lines_that_the_lenient_reader_does(tmp_path_factory, rows, is_quoted):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    body = text.getvalue() if is_quoted else "\n".join(map(",".join, rows))
    path = Path(tmp_path_factory.mktemp("table"), "table.csv")
    path.write_text(f"A title\nname,amount\n x, 1\n\n{body}")

    def read():
        try:
            sheet = reading.read(path, {"name": "name", "amount": "amount"}.get, ["amount"])
        except stopline.InputError as error:
            return str(error)
        return [column.to_pylist() for column in sheet.columns], sheet.lines.tolist(), sheet.faults

    at_once = read()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(regular, "below", lambda *arguments: None)
        assert read() == at_once
