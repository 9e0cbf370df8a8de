"""A book: a table with an option to a row."""

import datetime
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
from runner.sheets import dates, reading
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
_NO_COLUMNS = ("payoff", "dividends", "step", "factors", "draws", "parameters", "continuous")
_NAMES = {key.replace("_", ""): key for key in flat.KEYS if key not in _NO_COLUMNS}
_NAMES |= {name: key for key, names in _OTHER_NAMES.items() for name in names.split()}
_REQUIRED = ("kind", "spot", "maturity", "rate", "exercise_dates")
_WORDS = ("kind", "model", "underlying")
_AMOUNTS = ("spot", "strike", "upper_barrier", "lower_barrier", "maturity", "exercise_dates", "fixings")
_SHORT = {"p": "put", "c": "call", "a": "american", "am": "american", "e": "european", "eu": "european"}
_UNDERLYINGS = ("spot", "basket", "geometric-basket", "max", "min", "average", "lookback")
_A_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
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
        given = {*defaults, *sheet.known}
        needed = [
            *_REQUIRED,
            *(key for key, excuse in (("strike", "underlying"), ("volatility", "variance")) if excuse not in given),
        ]
        sheet.require([name for name in needed if name not in defaults], " Add it, or give --{} for all rows.")
        self._numbers = NumberReader(
            sheet, [name for name in sheet.known if name not in _WORDS], conventions.decimal, "--decimal {}"
        )
        self._maturities = self._distinct("maturity") if "maturity" in sheet.known else []
        self._dates = DateReader(self._maturities, conventions.date_order)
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
                values = {name: self._value(name, cells[row]) for name, cells in columns.items() if tidy(cells[row])}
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
        for caution in (each for each in problem.cautions() if each.asked):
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
        for name in ("valuation_date", "date_order"):
            if getattr(self._conventions, name) and all(dates.readings(cell) is None for cell in self._maturities):
                yield Caution(name, f"{NO_EFFECT}: no maturity in the book is a date")

    def _value(self, name: str, cell: str) -> Any:
        text = tidy(cell)
        try:
            if name in _WORDS or (name == "exercise_dates" and text.isalpha()):
                return _word(cell)
            if name == "maturity":
                return self._years(cell)
            if text.startswith("[") or ";" in text or "|" in text:
                parts = re.split(r"[;|]" if re.search(r"[;|]", text) else ",", cell.strip().strip("[]"))
                return [self._numbers.number(name, part, name not in _AMOUNTS) for part in parts]
            return self._numbers.number(name, cell, name not in _AMOUNTS)
        except ValueError as error:
            raise Fault(name, str(error)) from None

    def _years(self, cell: str) -> float:
        """From a number of years, a tenor such as 6M, or a date."""
        if tenor := re.fullmatch(r"([\d.,]+) ?([dwmy])(ays?|eeks?|onths?|ears?|rs?)?", tidy(cell).casefold()):
            return self._numbers.number("maturity", tenor[1], False) / _A_YEAR[tenor[2]]
        date, today = self._dates.date(cell), self._conventions.valuation_date
        if date is None:
            return self._numbers.number("maturity", cell, False)
        if today is None:
            raise ValueError(f"{shown(tidy(cell))} is a date, which needs --valuation-date")
        if date <= today:
            raise ValueError(f"{date} is not after the valuation date, {today}")
        return (date - today).days / 365


def _word(cell: str) -> str:
    word = re.sub(r"[\s_]+", "-", tidy(cell).casefold())
    return _SHORT.get(word, word)
