"""Numbers as people type them. Where "1,234" could be either, the rest of the file decides, or the user does."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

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


class NumberReader:
    """`flag` is how the user can name the decimal mark, with {} for it."""

    def __init__(self, sheet: "Sheet", names: Iterable[str], decimal: Separator | None, flag: str) -> None:
        self._sheet = sheet
        self._names = [name for name in names if name in sheet.known]
        self._decimal = decimal
        self._flag = flag
        self._marks: dict[str, set[str]] = {}

    def _shown_marks(self, name: str) -> set[str]:
        """The marks that a column's unambiguous cells use."""
        if name not in self._marks:
            cells = self._sheet.columns[self._sheet.known[name]].unique().to_pylist()
            fits = (readings(cell)[0] for cell in cells if ("." in cell or "," in cell) and not cell.startswith(NATIVE))
            self._marks[name] = {mark for found in fits if len(found) == 1 for mark in found}
        return self._marks[name]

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
        return "%" in self._sheet.headings[self._sheet.known[name]]

    def column(self, name: str, percent: bool) -> Array:
        """Raises `InputError` at the first bad cell. A clean column is converted at once."""
        import pyarrow as pa
        import pyarrow.compute as pc

        sheet, cells = self._sheet, self._sheet.columns[self._sheet.known[name]]
        clean = pc.all(pc.match_substring_regex(cells, r"^-?[0-9]{1,30}(\.[0-9]*)?([eE][+-]?[0-9]{1,2})?$")).as_py()
        if clean and self._decimal != "comma" and not self._in_percent(name):
            doubtful = pc.match_substring_regex(cells, r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$")
            if not pc.any(doubtful).as_py() or self._decimal or self._mark(name, "") == "point":
                return np.array(pc.cast(cells, pa.float64()))
        encoded = cells.combine_chunks().dictionary_encode()
        rows, values = np.array(encoded.indices), []
        for index, cell in enumerate(encoded.dictionary.to_pylist()):
            try:
                values.append(self.number(name, cell, percent))
            except ValueError as error:
                raise InputError(f"{sheet.path}: {sheet.place(int(np.argmax(rows == index)), name)}: {error}") from None
        return np.array(values)[rows]
