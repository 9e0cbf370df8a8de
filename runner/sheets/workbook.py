"""The sheets of an .xlsx workbook, as rows of text."""

import datetime
import decimal
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from runner import limits
from runner.errors import InputError

NATIVE = "\u2063"
"""Marks a cell that the workbook holds as a number, so that no decimal mark has to be guessed for it."""

_UNPACKED_BYTES = 512 << 20
_SHEETS = 20


def sheets(data: bytes, path: Path) -> list[Iterator[tuple[int, list[str]]]]:
    """The visible ones, the active one first. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > _UNPACKED_BYTES:  # zipfile reads no more than an entry declares
            raise InputError(
                f"{path}: unpacks to {unpacked >> 20:,} MB; the limit is {_UNPACKED_BYTES >> 20} MB. Save it as CSV"
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parts raise
        raise InputError(f"{path}: is not a readable .xlsx workbook ({error})") from None
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return [_rows(sheet, path) for sheet in sorted(visible, key=lambda sheet: sheet is not book.active)[:_SHEETS]]


def _rows(sheet: Any, path: Path) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs write a wrong size
    width = 0
    try:
        for line, row in enumerate(sheet.iter_rows(), 1):
            if line > 2 * limits.ROWS:
                raise ValueError(f"it has more than {limits.ROWS:,} rows, which is the limit")
            cells = [_text(cell) for cell in row]
            width = max(width, len(cells))
            if any(cells):
                yield line, cells + [""] * (width - len(cells))
    except Exception as error:
        raise InputError(f"{path}: cannot read the sheet {sheet.title!r}: {error}") from None


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    if "%" in cell.number_format:
        return f"{NATIVE}{decimal.Decimal(repr(value)).scaleb(2):f}%"
    if set(cell.number_format) == {"0"} and isinstance(value, int):  # an id shown with leading zeros
        return f"{NATIVE}{value:0{len(cell.number_format)}}"
    return f"{NATIVE}{value!r}"
