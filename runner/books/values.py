"""A column's cells as the values of a key. Each distinct cell is read once for each valuation date."""

import ast
import datetime
import functools
import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from runner.books import cells, headings, units
from runner.books.cells import Coded, Columns
from runner.books.guide import Guide
from runner.books.tables import STRUCTURE, is_pair
from runner.errors import Fault, shown
from runner.sheets import numbers, pairs, reading, times
from runner.sheets.dates import DateReader
from runner.sheets.numbers import tidy

_SPANS = ("refraction", "past_time")
_TIMES = ("maturity", "dividend_date", "exercise_dates", "fixings")
DATED = (*_TIMES, *pairs.CURVES, "dividends", "valuation_date")
"""The keys whose cells may hold dates."""
_OPPOSITES = {"kind": {"call": "put", "put": "call"}}
_OPPOSITES["exercise_dates"] = {"american": "european", "european": "american"}


class Reader:
    """A value is a number, a word, a list or a table; None for an empty cell; or the `Fault` of a bad one."""

    def __init__(self, columns: Columns, dated: Iterable[tuple[str, int]], guide: Guide) -> None:
        self.columns, self._guide, self._count = columns, guide, len(columns.sheet.lines)
        texts = (cell for key, position in dated for cell in self.cells(key, position)[0].others)
        parts = (part for cell in texts for part in {cell, *re.split(r'[;|:,\[\]"]', cell)})
        self.date_cells = list(filter(cells.is_date, parts))
        self._dates = DateReader(self.date_cells, guide.date_order)
        self.todays = Coded.constant(guide.valuation_date, self._count)

    def cells(self, key: str, position: int) -> tuple[Coded, str]:
        """With text for numbers that are dates, and the form that those had."""
        if key not in (*_TIMES, "valuation_date"):
            return self.columns[position], ""
        has_unit = key in self._guide.units or headings.meaning(self.columns.sheet.headings[position]).unit
        return cells.with_dates(self.columns[position], serials=not has_unit and key not in units.COUNTS)

    def dates(self, position: int) -> Coded:
        """Valuation dates. An empty cell has the user's."""
        found = self.cells("valuation_date", position)[0]
        values = [Fault("valuation_date", "found a number; must be a date"), *map(self._today, found.others)]
        return Coded.of(values, found.codes)

    def _today(self, cell: str) -> datetime.date | Fault | None:
        try:
            if not cell:
                return self._guide.valuation_date
            return self._dates.date(cell) or Fault("valuation_date", f"found {shown(tidy(cell))}; must be a date")
        except ValueError as error:
            return Fault("valuation_date", str(error))

    def values(self, key: str, position: int, divisor: float = 1.0) -> Coded:
        found = self.cells(key, position)[0]
        if (choice := headings.asserted(self.columns.sheet.headings[position]) or "") in _OPPOSITES.get(key, ()):
            return _by_truth(found, key, choice)
        if key == "kind" and (found.numbers == -1).any():
            signs = np.select([found.numbers == -1, found.numbers == 1], [0, 1], -2) + len(found.values)
            codes = np.where(np.abs(found.numbers) == 1, signs, found.codes)
            found = Coded(np.where(codes, np.nan, found.numbers), codes, [*found.values, "put", "call"])
        found = replace(found, numbers=found.numbers / divisor) if divisor != 1 else found
        if not found.others:
            return found
        todays, distinct, places = self.todays.values, np.arange(len(found.values)), found.codes
        if key in DATED and len(todays) > 2:
            distinct, places = np.unique(found.codes.astype(int) * len(todays) + self.todays.codes, return_inverse=True)
            asked = [divmod(pair, len(todays)) for pair in distinct.tolist()]
        else:
            asked = [(code, -1) for code in distinct.tolist()]
        read = functools.partial(self._value, key, position, divisor)
        values = [read(found.values[code], todays[day]) if code else np.nan for code, day in asked]
        return found.with_others(Coded.of(values, places))

    def _value(self, key: str, position: int, divisor: float, cell: str, today: Any) -> Any:
        if not cell or (key in ("dividends", "dividend_amount", "dividend_date") and cells.says_nothing(cell)):
            return None
        if cell.startswith(STRUCTURE):
            return _schedule(json.loads(cell[1:])) if key == "dividends" else json.loads(cell[1:])
        today = today if isinstance(today, datetime.date) else None
        text, is_share = tidy(cell), key not in (*units.AMOUNTS, *units.TIMES, *units.COUNTS)
        count = functools.partial(self.columns.number, position, percent=False)

        def number(part: str) -> float:
            return self.columns.number(position, part, is_share) / (1.0 if numbers.readings(part)[1] else divisor)

        def time(part: str) -> float:
            found = times.years(part, today, self._dates, count)
            return (number if key in units.TIMES else count)(part) if found is None else found

        try:
            if key in units.WORDS or (key in ("exercise_dates", "fixings") and text.isalpha()):
                return cells.word(cell)
            if key == "dividends" and re.match(r"\[[\[({\]]", text):
                return _schedule(_literal(text)) or None
            if key == "dividends":
                return pairs.dividends(reading.as_typed(cell), time, number)
            if key in pairs.CURVES and pairs.holds_a_curve(cell):
                return pairs.curves(reading.as_typed(cell), time, number, self.columns.sheet.path.parent)
            if key in _SPANS and (span := times.tenor(cell, count)) is not None:
                return span
            if key in ("maturity", "dividend_date"):
                if not re.match(r"\W*\d", text) and not cells.is_date(cell):
                    raise ValueError(f"found {shown(text)}; must be a number of years, a tenor such as 30d, or a date")
                return time(cell)
            if key != "implied_from" and (text.startswith("[") or ";" in text or "|" in text):
                parts = re.split(r"[;|]" if re.search(r"[;|]", text) else ",", cell.strip().strip("[]"))
                return list(map(time if key in _TIMES else number, parts))
            if key in _TIMES and (one := times.years(cell, today, self._dates, count)) is not None:
                return [one]
            return number(cell)
        except ValueError as error:
            return Fault(key, str(error))


def _literal(text: str) -> Any:
    """A list as it is saved from a DataFrame or a Parquet file."""
    try:
        return json.loads(json.dumps(ast.literal_eval(text)))
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise ValueError(f"found {shown(text)}; must be DATE:AMOUNT;DATE:AMOUNT") from None


def _schedule(dividends: Any) -> Any:
    """As a spec has it, also from pairs of a time and an amount."""
    if not isinstance(dividends, list):
        return dividends
    return [{"time": each[0], "amount": each[1]} if is_pair(each) else each for each in dividends]


def _by_truth(found: Coded, key: str, choice: str) -> Coded:
    """Of a column such as `is_call`."""
    kinds, wrong = {True: choice, False: _OPPOSITES[key][choice]}, Fault(key, "must be true or false")
    meant = {"": None} | {each: each for each in kinds.values()}
    meant |= {word: kinds[truth] for word, truth in cells.TRUTHS.items()}
    values = [wrong, *(meant.get(cells.word(each), wrong) for each in found.others)]
    codes = np.select([found.numbers == 1, found.numbers == 0], [len(values), len(values) + 1], found.codes)
    return Coded.of([*values, kinds[True], kinds[False]], codes)


def filled(column: Coded, default: Any) -> Coded:
    """With the default in its empty cells."""
    if default is None or None not in column.others:
        return column
    default = as_value(default)
    return column.with_others(Coded.of([default if each is None else each for each in column.values], column.codes))


def as_value(default: Any) -> Any:
    return float(default) if type(default) is int and abs(default) < 2**53 else default


def one_dividend(amounts: Coded, dates: Coded) -> Coded:
    """The `dividends` of a column of amounts and one of their dates."""
    keys = np.nan_to_num([amounts.numbers, amounts.codes, dates.numbers, dates.codes]).T
    _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)

    def dividends(amount: Any, time: Any) -> Any:
        if amount == 0 or (amount is None and time is None):
            return None
        for key, value in (("dividend_amount", amount), ("dividend_date", time)):
            if value is None or isinstance(value, Fault):
                return value or Fault(key, "is empty, and a dividend needs both an amount and a date")
        return [{"time": time, "amount": amount}]

    return Coded.of([dividends(amounts.at(row), dates.at(row)) for row in firsts], places.ravel())
