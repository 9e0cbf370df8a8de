"""A curve in a CSV file or a workbook: a column of times, and one of values."""

import functools
import re
from pathlib import Path

from runner.checks.table import T
from runner.errors import Fault, InputError
from runner.problems.option.dating import Dating
from runner.sheets import reading
from runner.sheets.dates import DateReader
from runner.sheets.numbers import NumberReader

_TIMES = ("time", "times", "t", "year", "years", "maturity", "expiry", "tenor", "term", "date", "dates")
_VALUES = {
    "rate": ("rate", "rates", "zerorate", "zerorates", "zero", "interestrate"),
    "dividend_yield": ("dividendyield", "dividendyields", "divyield", "yield", "yields"),
    "volatility": ("volatility", "volatilities", "vol", "vols", "blackvol", "impliedvol", "impliedvolatility"),
}
"""One file may hold all three, each under a heading of its own."""


def _column_of(key: str, heading: str) -> str | None:
    return "times" if heading in _TIMES else "values" if heading in ("value", "values", *_VALUES[key]) else None


def _times(sheet: reading.Sheet, numbers: NumberReader, dating: Dating) -> list[float]:
    """Each is a number of years, a tenor or a date."""
    cells, found = sheet.columns[sheet.known["times"]].to_pylist(), []
    dates, number = DateReader(cells, None, has_flag=False), functools.partial(numbers.number, "times", percent=False)
    for row, cell in enumerate(cells):
        try:
            found.append(number(cell) if (time := dating.years(cell, dates, number)) is None else time)
        except ValueError as error:
            raise InputError(f"{sheet.path}: {sheet.place(row, 'times')}: {error}") from None
    return found


def read(path: Path, key: str, kind: type[T], dating: Dating) -> T:
    """Raises `InputError`, which names the row."""
    sheet = reading.read(path, functools.partial(_column_of, key), ("time", key))
    sheet.require(["times", "values"], f" The headings are `time`, and `{key}` or `value`.")
    for row, fault in sheet.faults.items():
        raise InputError(f"{path}: {sheet.place(row)}: {fault}")
    numbers = NumberReader(sheet, sheet.known, None, "with a decimal {}; add a 0 to its end if so")
    times, values = _times(sheet, numbers, dating), numbers.column("values", percent=True).tolist()
    try:
        return kind.parse({"times": times, "values": values})
    except Fault as fault:
        cell = re.fullmatch(r"(\w+)\[(\d+)]", fault.key)
        place = sheet.place(int(cell[2]), cell[1]) if cell else fault.key
        raise InputError(f"{path}: {place}: {fault.problem}") from None
