"""A book that has been read: each key's values, each row's option, and what there is to say of them."""

import datetime
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from runner.books import cells, headings, rows, units, values
from runner.books.cells import Coded
from runner.books.guide import Guide
from runner.books.layout import Layout
from runner.checks.cautions import NO_EFFECT, Caution
from runner.errors import Fault
from runner.pricing import flat
from runner.problems import parse_problem
from runner.problems.problem import Problem
from runner.sheets import dates, pairs, regular
from runner.sheets.reading import Sheet
from tasks.arrays import Array

_NAMED_ROWS = 5  # in a message; the rest are counted


class Book:
    """Raises `InputError` if a column is missing, or its meaning or unit is in doubt."""

    def __init__(self, table: Sheet, guide: Guide) -> None:
        self.guide, self.rows, self._table = guide, rows.of(table, guide), table
        self._layout = layout = Layout(self.rows, guide)
        self.sheet, self.todays = replace(layout.sheet, known=layout.chosen), layout.reader.todays
        self.defaults = {key: value for key, value in guide.defaults.items() if not self._is_implied(key)}
        self.values = {key: Coded.constant(values.as_value(value), len(self)) for key, value in self.defaults.items()}
        self.values |= {key: values.filled(column, self.defaults.get(key)) for key, column in layout.values.items()}
        self.prices = self.values.pop("implied_from", None)
        self._cautioned: Counter[Caution] = Counter()
        self._first_rows: dict[Caution, list[int]] = {}
        self._doubt_units()

    def __len__(self) -> int:
        return len(self.sheet.lines)

    def _is_implied(self, key: str) -> bool:
        return key == "volatility" and self.guide.implied_from is not None

    @property
    def has_vendors_volatilities(self) -> bool:
        position = self.sheet.known.get("volatility")
        return position is not None and headings.is_implied(self.sheet.headings[position])

    def states_unit(self, key: str) -> bool:
        return key not in self._layout.guessed or "percent" in self._layout.forms[key]

    def __getitem__(self, key: str) -> Coded:
        return self.values.get(key) or Coded.constant(None, len(self))

    def evident_errors(self, is_open: Array) -> dict[int, str]:
        """Of those of these rows that have a bad cell, or lack one that every option needs. A chain may have many."""
        needed = dict.fromkeys(("spot", "maturity", "rate"), "is missing")
        needed["exercise_dates"] = "is empty; must be a count of dates, 'european' or 'american'"
        columns = {"valuation_date": self.todays, **self.values}
        if self.prices is not None:
            columns["implied_from"], needed["implied_from"] = self.prices, "has no price"
        elif "variance" not in columns:
            needed["volatility"] = "is missing"
        found = {row: self.error(row, Fault("", why)) for row, why in self.sheet.faults.items()}
        for key, column in columns.items():
            faults = [Fault(key, needed[key]) if each is None and key in needed else each for each in column.values]
            rows = np.flatnonzero(is_open & replace(column, values=faults).where(lambda each: isinstance(each, Fault)))
            for row, code in zip(rows.tolist(), column.codes[rows].tolist(), strict=True):
                if row not in found:
                    found[row] = self.error(row, faults[code])
        return found

    def keys_at(self, row: int) -> dict[str, Any]:
        """Of a row that has no evident error."""
        found = {key: column.at(row) for key, column in {"valuation_date": self.todays, **self.values}.items()}
        return {key: value for key, value in found.items() if value is not None}

    def parsed(self, keys: dict[str, Any]) -> Problem:
        return parse_problem(flat.problem_of(keys), self.sheet.path.parent)

    def error(self, row: int, fault: Fault) -> str:
        key = flat.key_of(fault)
        if self.sheet.known.get(key, 0) >= len(self.rows.read.columns) and self[key].at(row) is None:
            return f"{self.sheet.place(row, key)}: is not an option's symbol, so the row has no {key}"
        unlisted = f", {key}" if key and key not in self.sheet.known else ""
        is_stated = key in self._layout.forms and key in pairs.CURVES and key not in self._layout.guessed
        problem = fault.problem.partition(". Write ")[0] if is_stated else fault.problem  # that advice is for decimals
        return f"{self.sheet.place(row, key)}{unlisted}: {problem}"

    def note(self, cautions: Iterable[Caution], about: Any) -> None:
        """Of these rows."""
        for caution in (each for each in cautions if each.asked and each.key != "valuation_date" and len(about)):
            self._cautioned[caution] += len(about)
            firsts = [*self._first_rows.get(caution, ()), *about[:_NAMED_ROWS]]
            self._first_rows[caution] = sorted(firsts)[:_NAMED_ROWS]

    def _doubt_units(self) -> None:
        layout = self._layout
        for key in layout.guessed if len(self) else ():
            bare = layout.reader.cells(key, layout.chosen[key])[0].numbers
            for is_odd, text in units.doubts(key, bare, self.guide):
                self.note([Caution(key, text)], np.flatnonzero(is_odd))
        if "strike" in layout.guessed and len(self):
            strikes, spots = self["strike"].numbers, self["spot"].numbers
            if (is_far := (strikes > 0) & (spots > 0) & ((30 * strikes < spots) | (strikes > 30 * spots))).mean() > 0.5:
                self.note(
                    [Caution("strike", "is nowhere near the spot. Are they in one unit?")], np.flatnonzero(is_far)
                )
        if self.has_vendors_volatilities:
            text = "is next to 0, as vendors write it where they have none. It is priced as it stands"
            self.note([Caution("volatility", text)], np.flatnonzero(np.abs(self["volatility"].numbers - 1e-3) <= 1e-3))
        if "maturity" in layout.values:
            found, form = layout.reader.cells("maturity", layout.chosen["maturity"])
            if any(":" in cell for cell in found.others[:100]) or "Unix" in form:
                text = (
                    "is today. A time of day is not counted, so the price is the payoff; give years for a part of a day"
                )
                self.note([Caution("maturity", text)], np.flatnonzero(self["maturity"].numbers == 0))

    def row_warnings(self) -> Iterator[str]:
        """Once the rows are priced: a line for each distinct caution, with the rows that it is about."""
        for caution, firsts in self._first_rows.items():
            listed = _listed(self.sheet.lines[firsts], self._cautioned[caution])
            yield f"{listed}: {flat.key_of(caution)} {caution.text}"

    def notes(self) -> Iterator[str]:
        """How it was read."""
        layout, heading = self._layout, self.sheet.headings
        for what in dict.fromkeys(self.rows.asides.rows.values()):
            skipped = sorted(row for row, each in self.rows.asides.rows.items() if each == what)
            yield f"Skipped as {what}: {_listed(self._table.lines[skipped[:_NAMED_ROWS]], len(skipped))}"
        yield from filter(None, [self.rows.note])
        parts = []
        for key, position in sorted(layout.chosen.items(), key=lambda item: item[1]):
            others = [heading[each] for each, about in layout.rivals.items() if about == key and each != position]
            remarks = [layout.forms.get(key), others and f"not {', '.join(others)}"]
            said = "; ".join(filter(None, remarks))  # type: ignore[arg-type]
            name = "volatility implied" if key == "implied_from" else key
            parts.append(f"{name} from {heading[position]}" + (f" ({said})" if said else ""))
        yield f"Read {', '.join(parts) or 'no column'}"
        aside = [heading[each] for each, about in layout.rivals.items() if about and about not in layout.chosen]
        if aside := aside + [heading[each] for each in sorted(layout.ignored)]:
            yield f"Columns left aside: {', '.join(aside)}"
        if passed := [each for each in layout.passed if each not in aside]:
            yield f"Columns not used for pricing, and passed through: {', '.join(passed)}"

    def warnings(self) -> Iterator[str]:
        yield from self._layout.warnings
        today = self.guide.valuation_date
        for cell in (cell for row in self._table.title for cell in row if today and self._layout.reader.date_cells):
            days = set((dates.readings(headings.date_in_title(cell)) or {}).values())
            if days and today not in days:
                yield f"the title says {cell.strip()[:60]!r}, but the valuation date is {today}, which is used"

    def idle_flags(self) -> Iterator[Caution]:
        """The defaults and conventions for which no row has a use."""
        has_dates, filled = bool(self._layout.reader.date_cells), f"{NO_EFFECT}: a flag only fills a book's gaps"
        for key in self.guide.defaults:
            if self._is_implied(key):
                yield Caution(key, f"{NO_EFFECT}: each row's is implied from its price")
            elif self._is_full(key):
                yield Caution(key, f"{filled}, and every row has its own {key}")
        if self.guide.date_order and not has_dates:
            yield Caution("date_order", f"{NO_EFFECT}: no time in the book is a date")
        if not self.guide.valuation_date:
            return
        days = {day for day in self.todays.others if isinstance(day, datetime.date)}
        if self._is_full("valuation_date") and days != {self.guide.valuation_date}:
            yield Caution("valuation_date", f"{filled}, and every row has its own")
        elif not has_dates and not self._may_hold_dates():
            yield Caution("valuation_date", f"{NO_EFFECT}: no time in the book is a date")

    def _is_full(self, key: str) -> bool:
        return key in self.sheet.known and bool(regular.filled(self.sheet.columns[self.sheet.known[key]]).all())

    def _may_hold_dates(self) -> bool:
        """Outside its cells: in a flag, or in a curve's file."""
        return _has_date_or_file([*self.defaults.values(), *(self[key].others for key in pairs.CURVES)])


def _listed(lines: Array, count: int) -> str:
    more = f" and {count - len(lines):,} more" if count > len(lines) else ""
    return f"{'rows' if count > 1 else 'row'} {', '.join(map(str, lines))}{more}"


def _has_date_or_file(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_date_or_file, value.values() if isinstance(value, dict) else value))
    return isinstance(value, datetime.date) or cells.is_date(str(value)) or pairs.names_a_file(str(value))
