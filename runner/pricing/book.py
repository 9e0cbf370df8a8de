"""A book: a table with an option to a row."""

import datetime
import functools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from runner.checks.cautions import NO_EFFECT, Caution
from runner.errors import Fault, shown
from runner.pricing import flat
from runner.problems import parse_problem
from runner.problems.problem import Problem
from runner.sheets import dates, pairs, reading, times
from runner.sheets.dates import DateOrder, DateReader
from runner.sheets.numbers import NumberReader, Separator, tidy

_OTHER_NAMES = {
    "kind": "type optiontype putcall callput putorcall callorput cp pc right",
    "spot": "s s0 spotprice underlyingprice stockprice",
    "strike": "k strikeprice exerciseprice",
    "maturity": "t expiry expiration expirydate expirationdate maturitydate timetomaturity timetoexpiry tenor years",
    "rate": "r interestrate riskfreerate riskfree",
    "volatility": "vol sigma σ impliedvol impliedvolatility iv",
    "dividend_yield": "q yield divyield",
    "exercise_dates": "exercise exercises style exercisestyle exercisetype dates",
}
_NO_COLUMNS = ("payoff", "step", "factors", "draws", "parameters", "continuous")
_NAMES = {key.replace("_", ""): key for key in flat.KEYS if key not in _NO_COLUMNS}
_NAMES |= {name: key for key, names in _OTHER_NAMES.items() for name in names.split()}
_REQUIRED = ("kind", "spot", "maturity", "rate", "exercise_dates")
_WORDS = ("kind", "model", "underlying", "knock", "dividend_model")
_AMOUNTS = (
    "spot",
    "strike",
    "upper_barrier",
    "lower_barrier",
    "maturity",
    "exercise_dates",
    "fixings",
    "past_time",
    "rebate",
    "refraction",
    "rights",
    "past_fixings",
    "past_average",
    "past_extreme",
    "long_run_price",
)
_SPANS = ("refraction", "past_time")
_TIMES = ("maturity", "exercise_dates", "fixings")
_DATED = (*_TIMES, *pairs.CURVES, "dividends", "valuation_date")
_SHORT = {"p": "put", "c": "call", "a": "american", "am": "american", "e": "european", "eu": "european"}
_UNDERLYINGS = ("spot", "basket", "geometric-basket", "max", "min", "average", "lookback")
_MAY_BE_DATE = re.compile(r"\d{8}|\w[ ,./-]+\w+[ ,./-]+\w|\d[A-Za-z]{3,}\d")  # a quick look, before a slow reading
_NAMED_ROWS = 5  # in a warning; the rest are counted


@dataclass(frozen=True)
class Conventions:
    """What the user says of the file."""

    valuation_date: datetime.date | None = None
    decimal: Separator | None = None
    date_order: DateOrder | None = None


class Book:
    """`defaults` stand in for columns that are missing, and for cells that are empty."""

    def __init__(self, path: Path, defaults: dict[str, Any], conventions: Conventions) -> None:
        self.sheet = sheet = reading.read(path, _NAMES.get, [*_REQUIRED, "strike", "volatility"])
        self._defaults, self._conventions = defaults, conventions
        if "underlying" in sheet.known and not any(
            _word(cell) in _UNDERLYINGS for cell in self._distinct("underlying")
        ):
            del sheet.known["underlying"]  # it holds tickers, and passes through
        if "dividends" in sheet.known and not any(":" in cell for cell in self._distinct("dividends")):
            del sheet.known["dividends"]  # it holds no times, and passes through
        given = {*defaults, *sheet.known}
        needed = [
            *_REQUIRED,
            *(key for key, excuse in (("strike", "underlying"), ("volatility", "variance")) if excuse not in given),
        ]
        sheet.require([name for name in needed if name not in defaults], " Add it, or give --{} for all rows.")
        self._numbers = NumberReader(
            sheet, [name for name in sheet.known if name not in _WORDS], conventions.decimal, "--decimal {}"
        )
        cells = (cell for name in _DATED if name in sheet.known for cell in self._distinct(name))
        parts = (part for cell in cells for part in {cell, *re.split(r"[;|:,\[\]]", cell)})
        self._date_cells = [part for part in parts if _MAY_BE_DATE.search(part) and dates.readings(part) is not None]
        self._dates = DateReader(self._date_cells, conventions.date_order)
        self._cautioned: Counter[Caution] = Counter()
        self._first_lines: dict[Caution, list[int]] = {}

    def __len__(self) -> int:
        return len(self.sheet.lines)

    def _distinct(self, name: str) -> list[str]:
        return list(self.sheet.columns[self.sheet.known[name]].unique().to_pylist())

    def problems(self) -> Iterator[Problem | str]:
        """Each row's option, or what is wrong with it."""
        sheet = self.sheet
        columns = {name: sheet.columns[position].to_pylist() for name, position in sheet.known.items()}
        for row in range(len(self)):
            try:
                if row in sheet.faults:
                    raise Fault("", sheet.faults[row])
                cells = {name: column[row] for name, column in columns.items() if tidy(column[row])}
                today = self._today(cells.pop("valuation_date", None))
                values = {name: self._value(name, cell, today) for name, cell in cells.items()}
                values |= {"valuation_date": today} if today else {}
                if "exercise_dates" not in values | self._defaults:
                    raise Fault("exercise_dates", "is empty; must be a count of dates, 'european' or 'american'")
                problem = parse_problem(flat.problem_of(self._defaults | values), sheet.path.parent)
                self._note(problem, sheet.lines[row])
                yield problem
            except Fault as fault:
                key = flat.key_of(fault)
                unlisted = f", {key}" if key and key not in sheet.known else ""
                yield f"{sheet.place(row, key)}{unlisted}: {fault.problem}"

    def _note(self, problem: Problem, line: int) -> None:
        for caution in (each for each in problem.cautions() if each.asked and each.key != "valuation_date"):
            self._cautioned[caution] += 1
            if self._cautioned[caution] <= _NAMED_ROWS:
                self._first_lines.setdefault(caution, []).append(line)

    def row_warnings(self) -> Iterator[str]:
        """Once the rows are read: a line for each distinct caution, with the rows that it is about."""
        for caution, lines in self._first_lines.items():
            rows = f"{'rows' if len(lines) > 1 else 'row'} {', '.join(map(str, lines))}"
            if more := self._cautioned[caution] - len(lines):
                rows += f" and {more:,} more"
            yield f"{rows}: {flat.key_of(caution)} {caution.text}"

    def idle_flags(self) -> Iterator[Caution]:
        """The defaults and conventions for which no row has a use."""
        for name in self._defaults:
            if name in self.sheet.known and all(map(tidy, self._distinct(name))):
                yield Caution(name, f"{NO_EFFECT}: a flag only fills a book's gaps, and every row has its own {name}")
        if self._conventions.date_order and not self._date_cells:
            yield Caution("date_order", f"{NO_EFFECT}: no time in the book is a date")
        if not self._conventions.valuation_date:
            return
        if "valuation_date" in self.sheet.known and all(map(tidy, self._distinct("valuation_date"))):
            yield Caution("valuation_date", f"{NO_EFFECT}: a flag only fills a book's gaps, and every row has its own")
        elif not self._date_cells and not self._may_hold_dates():
            yield Caution("valuation_date", f"{NO_EFFECT}: no time in the book is a date")

    def _may_hold_dates(self) -> bool:
        """Outside its cells: in a flag, or in a curve's file."""
        cells = (cell for name in pairs.CURVES if name in self.sheet.known for cell in self._distinct(name))
        return any(map(pairs.names_a_file, cells)) or _has_date_or_file(self._defaults)

    def _today(self, cell: str | None) -> datetime.date | None:
        if cell is None:
            return self._conventions.valuation_date
        try:
            if date := self._dates.date(cell):
                return date
        except ValueError as error:
            raise Fault("valuation_date", str(error)) from None
        raise Fault("valuation_date", f"found {shown(tidy(cell))}; must be a date")

    def _value(self, name: str, cell: str, today: datetime.date | None) -> Any:
        text, time = tidy(cell), functools.partial(self._years, name, today)
        number = functools.partial(self._numbers.number, name, percent=name not in (*_AMOUNTS, "dividends"))
        try:
            if name in _WORDS or (name in ("exercise_dates", "fixings") and text.isalpha()):
                return _word(cell)
            if name == "dividends":
                return pairs.dividends(reading.as_typed(cell), time, number)
            if name in pairs.CURVES and pairs.holds_a_curve(cell):
                return pairs.curves(reading.as_typed(cell), time, number, self.sheet.path.parent)
            if name in _SPANS and (span := times.tenor(cell, number)) is not None:
                return span
            if name == "maturity":
                return time(cell)
            if text.startswith("[") or ";" in text or "|" in text:
                parts = re.split(r"[;|]" if re.search(r"[;|]", text) else ",", cell.strip().strip("[]"))
                return list(map(time if name in _TIMES else number, parts))
            if name in _TIMES and (one := times.years(cell, today, self._dates, number)) is not None:
                return [one]
            return number(cell)
        except ValueError as error:
            raise Fault(name, str(error)) from None

    def _years(self, name: str, today: datetime.date | None, cell: str) -> float:
        """From a number of years, a tenor such as 6M, or a date."""
        number = functools.partial(self._numbers.number, name, percent=False)
        found = times.years(cell, today, self._dates, number)
        return number(cell) if found is None else found


def _has_date_or_file(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_date_or_file, value.values() if isinstance(value, dict) else value))
    return dates.readings(str(value)) is not None or pairs.names_a_file(str(value))


def _word(cell: str) -> str:
    word = re.sub(r"[\s_]+", "-", tidy(cell).casefold())
    return _SHORT.get(word, word)
