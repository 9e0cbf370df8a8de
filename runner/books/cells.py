"""A column as its bare numbers and its distinct other cells, so that Python reads no row by itself."""

import contextlib
import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runner.books.tables import STRUCTURE, is_compound, text_of
from runner.sheets import dates, numbers
from runner.sheets.numbers import NumberReader, Separator, tidy
from runner.sheets.reading import Sheet
from tasks.arrays import Array

_SAMPLE = 1000  # rows, from which a column's nature is judged
_SHORT = {"p": "put", "c": "call", "a": "american", "am": "american", "e": "european", "eu": "european"}
_SHORT |= {"puts": "put", "calls": "call", "pe": "put", "ce": "call", "amer": "american", "euro": "european"}
_POSITION = re.compile(r"(?:(?:long|short|buy|sell|equity|index|vanilla)-)?(put|call)(?:-option)?")
TRUTHS = dict.fromkeys(("true", "yes", "y", "t"), True) | dict.fromkeys(("false", "no", "n", "f"), False)
_MAY_BE_DATE = re.compile(r"\d{8}|\w[ ,./-]+\w+[ ,./'-]+\w|\d[A-Za-z]{3,}\d")  # a quick look, before a slow reading
_NOTHING = ("", "-", "--", "n/a", "na", "nan", "none", "null", "#n/a")
_SERIALS = (30_000, 80_000)  # the days by which a spreadsheet counts from 1982 to 2119


@dataclass(frozen=True)
class Coded:
    """A row holds a number where its code is 0, and otherwise the value at its code."""

    numbers: Array  # NaN where the code is not 0
    codes: Array
    values: list[Any]  # the first stands for the numbers, and is NaN

    @classmethod
    def of(cls, values: list[Any], codes: Array) -> Self:
        """From values of any kind, and each row's place among them."""
        is_number = np.array([isinstance(value, float) for value in values], bool)
        found = np.array([value if isinstance(value, float) else np.nan for value in values])
        others = [value for value in values if not isinstance(value, float)]
        return cls(found[codes], (np.cumsum(~is_number, dtype=np.int32) * ~is_number)[codes], [np.nan, *others])

    @classmethod
    def constant(cls, value: Any, count: int) -> Self:
        one = cls.of([value], np.zeros(1, int))
        return cls(np.broadcast_to(one.numbers, count), np.broadcast_to(one.codes, count), one.values)

    @property
    def others(self) -> list[Any]:
        return self.values[1:]

    def where(self, test: Callable[[Any], Any]) -> Array:
        """The rows that hold no number, but a value that passes."""
        passes = np.array([False, *map(test, self.others)], bool)
        return passes[self.codes] if passes.any() else np.zeros(len(self.codes), bool)

    def at(self, row: int) -> Any:
        return self.values[self.codes[row]] if self.codes[row] else float(self.numbers[row])

    def with_others(self, found: Self) -> Self:
        """Its own numbers, and what `found` has in the other rows."""
        is_own = self.codes == 0
        return replace(found, numbers=np.where(is_own, self.numbers, found.numbers), codes=found.codes * ~is_own)


class Columns:
    """The cells of a sheet. `numeric` are the columns that tell its decimal mark."""

    def __init__(self, sheet: Sheet, numeric: Iterable[int], decimal: Separator | None, flag: str) -> None:
        self.sheet, self._cells = sheet, dict[int, Coded]()
        by_position = replace(sheet, known={str(position): position for position in range(len(sheet.columns))})
        self._reader = NumberReader(by_position, map(str, numeric), decimal, flag, by_heading=False)

    def number(self, position: int, cell: str, percent: bool) -> float:
        return self._reader.number(str(position), cell, percent)

    def __getitem__(self, position: int) -> Coded:
        """The values are texts. An empty cell is ""."""
        if position not in self._cells:
            self._cells[position] = self._read(position)
        return self._cells[position]

    def _read(self, position: int) -> Coded:
        column = self.sheet.columns[position]
        if (found := self._at_once(position)) is not None:
            is_finite = np.isfinite(found)
            if is_finite.all():
                return Coded(found, np.broadcast_to(np.int32(0), len(found)), [np.nan])
            if column.type != pa.string() and not np.isinf(found).any():
                return Coded(found, (~is_finite).astype(np.int32), [np.nan, ""])
        distinct, codes = encoded(column)
        values: list[Any] = distinct.to_pylist()
        if column.type != pa.string():
            return Coded.of([self._bare(position, text_of(value)) for value in values], codes)
        is_clean = np.array(pc.match_substring_regex(distinct, numbers.CLEAN).fill_null(False))
        is_clean &= self._reader.has_points(str(position), distinct.filter(is_clean), is_all=False)
        pairs = zip(values, is_clean.tolist(), strict=True)
        return Coded.of([float(cell) if clean else self._bare(position, cell or "") for cell, clean in pairs], codes)

    def _at_once(self, position: int) -> Array | None:
        column = self.sheet.columns[position]
        if is_numeric(column):
            return np.asarray(column.cast(pa.float64(), safe=False))
        if column.type == pa.string() and not column.null_count:
            with contextlib.suppress(pa.ArrowInvalid):
                column[:_SAMPLE].cast(pa.float64())  # a cast that fails is slow
                found = np.asarray(column.cast(pa.float64()))
                return found if self._reader.has_points(str(position), column, is_all=True) else None
        return None

    def _bare(self, position: int, cell: str) -> float | str:
        try:
            return self.number(position, cell, percent=False)
        except ValueError:
            return cell if tidy(cell) else ""


def is_numeric(column: Any) -> bool:
    return bool(pa.types.is_integer(column.type) or pa.types.is_floating(column.type))


def encoded(column: Any) -> tuple[Any, Array]:
    """An Arrow array of its distinct cells, and each row's place in it."""
    if is_compound(column):
        column = pa.array(map(text_of, column.to_pylist()), pa.string())
    found = pc.dictionary_encode(column, null_encoding="encode")
    found = found.combine_chunks() if isinstance(found, pa.ChunkedArray) else found
    return found.dictionary, np.asarray(found.indices)


def sample(column: Any) -> list[str]:
    """The distinct cells that say something, of rows from all over the column."""
    if len(column) > _SAMPLE:
        column = column.take(np.random.default_rng(0).integers(len(column), size=_SAMPLE))
    return [cell for cell in map(text_of, encoded(column)[0].to_pylist()) if not says_nothing(cell)]


def says_nothing(cell: str) -> bool:
    return cell.strip().casefold() in _NOTHING


def word(cell: str) -> str:
    found = re.sub(r"[\s_]+", "-", tidy(cell).casefold())
    return kind[1] if (kind := _POSITION.fullmatch(found)) else _SHORT.get(found, found)


def is_date(cell: str) -> bool:
    return bool(_MAY_BE_DATE.search(cell)) and not cell.startswith(STRUCTURE) and dates.readings(cell) is not None


def with_dates(cells: Coded, serials: bool) -> tuple[Coded, str]:
    """With text for the numbers that are dates, and their form: 20270716, a Unix time, or a spreadsheet's count."""
    rows = np.flatnonzero(cells.numbers >= _SERIALS[0])
    if not rows.size:
        return cells, ""
    distinct, places = np.unique(cells.numbers[rows], return_inverse=True)
    serials &= bool(np.nanmin(cells.numbers) >= _SERIALS[0])
    found, forms = zip(*(_date_of(number, serials) for number in distinct.tolist()), strict=True)
    codes = cells.codes.copy()
    codes[rows] = len(cells.values) + places
    dated = Coded.of([*cells.values, *found], codes)
    return replace(cells, codes=codes).with_others(dated), max(forms)


def _date_of(number: float, serials: bool) -> tuple[float | str, str]:
    if number.is_integer() and dates.readings(f"{number:.0f}") is not None:
        return f"{number:.0f}", ""
    if serials and number < _SERIALS[1]:
        return str(datetime.date(1899, 12, 30) + datetime.timedelta(int(number))), "a spreadsheet's day numbers"
    for ticks in (1, 1e3, 1e6, 1e9):
        if 6e8 < number / ticks < 6e9:
            return text_of(datetime.datetime(1970, 1, 1) + datetime.timedelta(0, number // ticks)), "Unix times, in UTC"
    return number, ""
