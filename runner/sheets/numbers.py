"""Numbers as people type them. Where "1,234" could be either, the rest of the file decides, or the user does."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from runner.errors import InputError, shown
from runner.sheets.workbook import NATIVE
from tasks.arrays import Array

if TYPE_CHECKING:
    from runner.sheets.reading import Sheet

Separator = Literal["point", "comma"]

_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|SEK|NOK|DKK|HKD|SGD|NZD|Fr\.)"
_SHAPE = re.compile(
    rf"(?P<before>[+-]?) ?{_CURRENCY}? ?(?P<sign>[+-]?)(?P<digits>[\d.,][\d.,' "
    rf"]*?)(?P<power>[eE][+-]?\d{{1,3}})? ?(?P<unit>%|bps?|{_CURRENCY})?(?P<after>-?)"
)
_FORMS = {
    "point": re.compile(r"(\d+|[1-9]\d{0,2}(?:([,' ])\d{3})(?:\2\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3}|(?=\.\d))(\.\d*)?"),
    "comma": re.compile(r"(\d+|[1-9]\d{0,2}(?:([.' ])\d{3})(?:\2\d{3})*|(?=,\d))(,\d*)?"),
}

CLEAN = r"^-?[0-9]{1,30}(\.[0-9]*)?([eE][+-]?[0-9]{1,2})?$"
"""A number as a program writes it."""
_DOUBTFUL = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"
_FIRST_LOOK = 256  # cells


def tidy(cell: str) -> str:
    """Without what spreadsheets and word processors put around a value."""
    cell = unicodedata.normalize("NFKC", cell[:200]).translate(
        {0x2212: "-", 0x2013: "-", 0x2019: "'", 0x200B: "", 0x200E: "", 0xFEFF: ""}
    )
    cell = cell.strip().removeprefix(NATIVE).removeprefix("'")
    return (cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell).strip()


def readings(cell: str) -> tuple[dict[str, str], int]:
    """The cell as a plain decimal under each mark that fits it, and the power of ten of a % or bp."""
    text = tidy(cell)
    bracketed = text.startswith("(") and text.endswith(")")  # an accountant's minus
    shape = _SHAPE.fullmatch(text[1:-1].strip() if bracketed else text)
    signs = ("-" if bracketed else "") + "".join(shape.group("before", "sign", "after")) if shape else ""
    if not shape or len(signs) > 1:
        return {}, 0
    found = {}
    for mark in ["point"] if cell.startswith(NATIVE) else _FORMS:
        if parts := _FORMS[mark].fullmatch(shape["digits"]):
            found[mark] = (
                f"{signs}{re.sub(r'[^0-9]', '', parts[1]) or 0}.{(parts[3] or '')[1:]}e{(shape['power'] or 'e0')[1:]}"
            )
    return found, {"%": 2, "bp": 4, "bps": 4}.get(shape["unit"], 0)


def _shows_a_point(clean: Any) -> bool:
    import pyarrow.compute as pc

    return bool(pc.any(pc.and_not(pc.match_substring(clean, "."), pc.match_substring_regex(clean, _DOUBTFUL))).as_py())


class NumberReader:
    """`flag` is how the user can name the decimal mark, with {} for it. A % in a heading counts if `by_heading`."""

    def __init__(
        self, sheet: "Sheet", names: Iterable[str], decimal: Separator | None, flag: str, by_heading: bool = True
    ) -> None:
        self._sheet = sheet
        self._by_heading = by_heading
        self._names = [name for name in names if name in sheet.known]
        self._decimal = decimal
        self._flag = flag
        self._marks: dict[str, set[str]] = {}

    def _shown_marks(self, name: str) -> set[str]:
        """The marks that a column's unambiguous cells use."""
        import pyarrow as pa
        import pyarrow.compute as pc

        column = self._sheet.columns[self._sheet.known[name]]
        if name not in self._marks and column.type == pa.string():
            cells = column.unique()
            is_clean = pc.match_substring_regex(cells, CLEAN)
            others = cells.filter(pc.invert(is_clean)).to_pylist()
            fits = (readings(cell)[0] for cell in others if ("." in cell or "," in cell) and cell[0] != NATIVE)
            self._marks[name] = {mark for found in fits if len(found) == 1 for mark in found}
            self._marks[name] |= {"point"} if _shows_a_point(cells.filter(is_clean)) else set()
        return self._marks.get(name, set())

    def has_points(self, name: str, clean: Any, is_all: bool) -> bool:
        """Whether these clean numbers, which may be all of the column's cells, mean what they would to a program."""
        import pyarrow.compute as pc

        if self._decimal:
            return self._decimal == "point"
        if is_all and _shows_a_point(clean[:_FIRST_LOOK]):
            return True
        return not pc.any(pc.match_substring_regex(clean, _DOUBTFUL)).as_py() or self._mark(name, "") == "point"

    def _mark(self, name: str, cell: str) -> str | None:
        marks = self._shown_marks(name) or set().union(*map(self._shown_marks, self._names))
        if not marks and self._sheet.comma_separated and "," not in cell:
            return "point"
        return next(iter(marks)) if len(marks) == 1 else None

    def number(self, name: str, cell: str, percent: bool) -> float:
        """Raises `ValueError` with what is wrong. `percent` says whether the column may hold percentages."""
        found, power = readings(cell)
        if not found:
            raise ValueError(f"found {shown(tidy(cell))}; must be a number" if tidy(cell) else "is empty")
        if power and not percent:
            raise ValueError(f"found {shown(tidy(cell))}; must be an amount, not a percentage")
        mark: str | None = next(iter(found))
        if self._decimal and not cell.startswith(NATIVE):
            if (mark := self._decimal) not in found:
                raise ValueError(f"found {shown(tidy(cell))}, which does not have a decimal {mark}")
        elif len(set(found.values())) > 1:
            mark = self._mark(name, cell)
        if mark is None:
            ways = " or ".join(f"{float(plain):g} ({self._flag.format(mark)})" for mark, plain in found.items())
            raise ValueError(f"{shown(tidy(cell))} is ambiguous: it may be {ways}")
        digits, _, exponent = found[mark].partition("e")
        value = float(
            f"{digits}e{int(exponent) - (power or 2 * (percent and self._in_percent(name)))}"
        )  # exact, as if typed so
        if not math.isfinite(value):
            raise ValueError(f"found {shown(tidy(cell))}; must be a finite number")
        return value

    def _in_percent(self, name: str) -> bool:
        return self._by_heading and "%" in self._sheet.headings[self._sheet.known[name]]

    def column(self, name: str, percent: bool) -> Array:
        """Raises `InputError` at the first bad cell. A clean column is converted at once."""
        import pyarrow as pa
        import pyarrow.compute as pc

        sheet, cells = self._sheet, self._sheet.columns[self._sheet.known[name]]
        is_clean = pc.all(pc.match_substring_regex(cells, CLEAN)).as_py()
        if is_clean and not self._in_percent(name) and self.has_points(name, cells, is_all=True):
            return np.array(pc.cast(cells, pa.float64()))
        encoded = cells.combine_chunks().dictionary_encode()
        rows, values = np.array(encoded.indices), []
        for index, cell in enumerate(encoded.dictionary.to_pylist()):
            try:
                values.append(self.number(name, cell, percent))
            except ValueError as error:
                raise InputError(f"{sheet.path}: {sheet.place(int(np.argmax(rows == index)), name)}: {error}") from None
        return np.array(values)[rows]
