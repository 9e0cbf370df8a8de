"""Books and portfolios as people save them."""

import csv
import datetime
import io
import json
import time
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from runner.errors import InputError
from runner.problems.credit import portfolio
from runner.sheets import reading
from runner.sheets.numbers import NumberReader
from tests.support import DATA, ROWS, command

BOOK = [
    ["id", "kind", "spot", "strike", "maturity", "rate", "volatility", "exercise_dates"],
    ["007", "put", "100", "100", "3", "0.05", "0.2", "6"],
    ["Zoë, €", "call", "1250.5", "1200", "0.25", "-0.005", "0.35", "american"],
    ["=SUM(A1)", "put", "3600000", "4000000", "1.125", "0.06", "0.215", "european"],
]
PORTFOLIO = [row[:12] for row in csv.reader((DATA / "credit-portfolio.csv").read_text().splitlines()[:4])]
for cells, name, exposure in zip(PORTFOLIO[1:], ["007", "Zoë, €", "x"], ["1250.5", "4000000", "1200"], strict=True):
    cells[:2] = name, exposure
MONEY, SHARES = {"spot", "strike", "exposure"}, {"rate", "volatility", "default_probability", "lgd_mean"}


def saved(rows, delimiter=",", ending="\n", encoding="utf-8", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    return text.getvalue().encode(encoding)


def rewritten(rows, change, columns=None):
    return [
        rows[0],
        *(
            [
                change(cell) if name in (columns or rows[0][1:]) else cell
                for name, cell in zip(rows[0], row, strict=True)
            ]
            for row in rows[1:]
        ),
    ]


def grouped(rows):
    return rewritten(rows, lambda cell: f"{float(cell):,}".removesuffix(".0"), MONEY)


def continental(rows):
    return rewritten(rows, lambda cell: cell.translate(str.maketrans(".,", ",.")))


def workbook(rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes come first"])
    sheet = book.create_sheet()
    for row in [["Positions"], [], *rewritten(rows, lambda cell: cell if cell.isalpha() else float(cell))]:
        sheet.append([None, *row])
    for cell in sheet["B"]:
        cell.data_type = "s"  # an id that looks like a formula is text
    for cell in sheet["G"]:
        cell.number_format = "0.0%"
    book.save(data)
    return data.getvalue()


FORMS = {
    "byte-order mark": lambda rows: saved(rows, encoding="utf-8-sig"),
    "utf-16": lambda rows: saved(rows, "\t", "\r\n", "utf-16"),
    "utf-16 unmarked": lambda rows: saved(rows, encoding="utf-16-be"),
    "windows-1252": lambda rows: saved(rows, ending="\r\n", encoding="cp1252"),
    "old mac endings": lambda rows: saved(rows, ending="\r"),
    "semicolons": lambda rows: b"sep=;\n" + saved(rows, ";"),
    "all quoted": lambda rows: saved(rows, quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: saved(continental(rows), ";"),
    "quoted decimal commas": lambda rows: saved(continental(rows)),
    "thousands": lambda rows: saved(grouped(rows)),
    "continental thousands": lambda rows: saved(continental(grouped(rows)), ";"),
    "spaced thousands": lambda rows: saved(rewritten(grouped(rows), lambda cell: cell.replace(",", "\u202f"))),
    "percent": lambda rows: saved(
        rewritten(rows, lambda cell: f"{float(cell) * 100:.10g} %".replace("-", "−"), SHARES)
    ),
    "percent in the heading": lambda rows: saved(
        [
            [f"{name} (%)" if name in SHARES else name for name in rows[0]],
            *rewritten(rows, lambda cell: f"{float(cell) * 100:.10g}", SHARES)[1:],
        ]
    ),
    "currency": lambda rows: saved(
        rewritten(grouped(rows), lambda cell: f"${cell}" if "." in cell else f"{cell} EUR", MONEY)
    ),
    "case and spacing": lambda rows: saved(
        [
            [rows[0][0], *(f" {name.replace('_', ' ').title()} " for name in rows[0][1:])],
            *rewritten(rows, lambda cell: f" {cell.upper()} ")[1:],
        ]
    ),
    "title": lambda rows: b'Positions, "as of" today\n\nrate,0.05\n' + saved(rows),
    "empty rows and columns": lambda rows: saved([line for row in rows for line in ([*row, "", ""], [], [""] * 9)]),
    "workbook": workbook,
}


def priced(data, *flags):
    name = "book.xlsx" if data.startswith(b"PK") else "book.csv"
    Path(name).write_bytes(data)
    result = command("price", name, "--json", *flags)
    return result, [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.parametrize("form", FORMS)
def test_a_book_gives_the_clean_files_prices(form):
    (result, lines), (_, clean) = priced(FORMS[form](BOOK)), priced(saved(BOOK))
    assert result.exit_code == 0 and "passed through: id\n" in result.stderr
    assert [(line["id"], line["price"]) for line in lines] == [
        (row[0], line["price"]) for row, line in zip(BOOK[1:], clean, strict=True)
    ]
    assert lines[0]["price"] == pytest.approx(ROWS["zhang-fu/put-100"]["value"], abs=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_a_portfolio_gives_the_clean_files_numbers(form):
    Path("saved").write_bytes(FORMS[form](PORTFOLIO))
    exposure, *others, loadings = portfolio.read(Path("saved").absolute(), None).columns
    assert [[*row[:-1], *row[-1]] for row in zip(exposure, *others, loadings, strict=True)] == [
        list(map(float, row[1:])) for row in PORTFOLIO[1:]
    ]


@given(
    st.lists(
        st.tuples(
            st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=9),
            st.integers(-(10**11), 10**11),
            st.integers(0, 4),
        ),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from([(".", ""), (".", ","), (",", "."), (",", " "), (".", "'"), (",", "")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_the_reader_gives_the_number_meant_or_says_that_it_cannot_tell(
    tmp_path_factory, rows, delimiter, marks, encoding
):
    texts = [f"{digits / 10**places:,.{places}f}" for _, digits, places in rows]
    typed = [text.translate({ord("."): marks[0], ord(","): marks[1]}) for text in texts]
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_bytes(
        saved(
            [["name", "amount"], *zip([name for name, _, _ in rows], typed, strict=True)],
            delimiter,
            encoding=encoding,
        )
    )
    sheet = reading.read(path, {"name": "name", "amount": "amount"}.get, ["amount"])
    meant = [float(text.replace(",", "")) for text in texts]
    assert sheet.columns[0].to_pylist() == [name for name, _, _ in rows]
    assert (
        NumberReader(sheet, ["amount"], "point" if marks[0] == "." else "comma", "{}").column("amount", False).tolist()
        == meant
    )
    if (delimiter, marks) != (",", (",", ".")):  # there, a lone 1.234 is what a clean file holds
        try:
            assert NumberReader(sheet, ["amount"], None, "{}").column("amount", False).tolist() == meant
        except InputError as error:
            assert "ambiguous" in str(error)


def test_the_usual_other_names_and_dates_are_understood():
    text = "Underlying,Type,S,K,Expiry,r,q,sigma,Style\nACME,P,100,100,{},5%,0,20%,E\n"
    prices = {
        priced(text.format(expiry).encode(), "--valuation-date", "2027-01-15")[1][0]["price"]
        for expiry in (
            "2028-01-15",
            "15/01/2028",
            "1/15/28",
            "15-Jan-2028",
            '"Jan 15, 2028"',
            "20280115",
            "1",
            "12M",
            "365d",
        )
    }
    assert len(prices) == 1 and prices.pop() == pytest.approx(5.573526, abs=1e-5)
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in (
        ["type", "spot", "K", "T", "vol", "exercise"],
        ["P", 100, 100, datetime.date(2028, 1, 15), 0.2, 1],
    ):
        book.active.append(row)
    book.save(data)
    assert priced(data.getvalue(), "--valuation-date", "2027-01-15", "--rate", 0.05)[1][0]["price"] == pytest.approx(
        5.573526, abs=1e-5
    )


@pytest.mark.parametrize(
    ("row", "words", "flags"),
    [
        (
            "put;1,234;1200;1;5%;20%;1",
            ["row 2, column 'spot'", "'1,234' is ambiguous", "--decimal"],
            ["--decimal", "point"],
        ),
        (
            "put;1.234;1200;1;5%;20%;1",
            ["row 2, column 'spot'", "'1.234' is ambiguous"],
            ["--decimal", "comma"],
        ),
        (
            "put;1234;1200;03/04/2027;5%;20%;1",
            ["column 'maturity'", "ambiguous", "--date-order"],
            ["--date-order", "dmy"],
        ),
    ],
)
def test_what_is_ambiguous_names_its_cell_and_the_flag_that_settles_it(row, words, flags):
    data, today = f"{';'.join(BOOK[0][1:])}\n{row}\n".encode(), ["--valuation-date", "2026-04-03"]
    result, (line,) = priced(data, *today)
    assert result.exit_code == 1 and line["price"] is None and all(word in line["error"] for word in words)
    assert (
        priced(data, *today, *flags)[1][0]["price"]
        == priced(saved([BOOK[0][1:], ["put", 1234, 1200, 1, 0.05, 0.2, 1]]))[1][0]["price"]
    )


def test_a_bad_row_gets_its_error_and_the_others_their_prices():
    bad = {
        "a,put,100,100,3,0.05,20,6": "20% as 0.2",
        "b,putt,100,100,3,0.05,0.2,6": "Did you mean 'put'",
        "c,put,100,,3,0.05,0.2,6": "column 'strike': is missing",
        "d,put,1,000,100,3,0.05,0.2,6": "9 cells under 8 headings",
        "e,put,100,100,2027-01-01,0.05,0.2,6": "--valuation-date",
        "f,put,100,95%,3,0.05,0.2,6": "not a percentage",
        "g,put,100,100,3,0.05,0.2,": "is empty",
        "h,put,100,100,3,0.05": "6 cells under 8 headings",
    }
    result, lines = priced(saved(BOOK[:2]) + "\n".join(bad).encode())
    assert result.exit_code == 1 and lines[0]["price"] and lines[0]["error"] is None
    for number, (line, words) in enumerate(zip(lines[1:], bad.values(), strict=True), 3):
        assert line["price"] is None and f"row {number}" in line["error"] and words in line["error"]


def test_written_books_keep_the_users_cells_as_text():
    Path("book.csv").write_bytes(
        saved([[*row, extra] for row, extra in zip(BOOK, ["price", "1", "2", "3"], strict=True)])
    )
    assert [
        command("price", "book.csv", "--output", name).exit_code
        for name in ("out.csv", "out.parquet", "out.csv", "book.csv")
    ] == [0, 0, 2, 2]
    written, stored = pd.read_csv("out.csv", dtype=str), pd.read_parquet("out.parquet")
    assert written["id"].tolist() == ["007", "Zoë, €", "'=SUM(A1)"] and written["rate"][1] == "-0.005"
    assert stored["id"].tolist() == [row[0] for row in BOOK[1:]] and stored["price (input)"].tolist() == [
        "1",
        "2",
        "3",
    ]
    assert written["price"].map(float).tolist() == stored["price"].tolist()


def bomb():
    data = io.BytesIO()
    with (
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w", force_zip64=True) as entry,
    ):
        for _ in range(2048):
            entry.write(bytes(2**20))
    return data.getvalue()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: saved(BOOK[:1]) + saved(BOOK[1:2]) * 1_200_000, "more than 1,000,000 rows"),
        (bomb, "unpacks to 2,048 MB"),
        (lambda: b"PK\x03\x04 not a workbook", "not a readable .xlsx"),
        (lambda: saved(BOOK[:1]), "no rows"),
        (lambda: b"", "found no header"),
        (lambda: saved([row[:3] + row[4:] for row in BOOK]), "no column 'strike'"),
        (
            lambda: saved([[*row, row[6]] if index else [*row, "vol"] for index, row in enumerate(BOOK)]),
            "both mean 'volatility'",
        ),
        (lambda: saved(BOOK[:1]) + b'"' + saved(BOOK[1:2]) * 3, "quote is not closed"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_a_book_is_refused_at_once(make, words):
    data = make()
    started, (result, _) = time.monotonic(), priced(data)
    assert result.exit_code == 2 and words in result.stderr and time.monotonic() - started < 10
