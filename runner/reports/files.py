"""Columns written as CSV, JSON lines, Parquet or a workbook. Arrow makes the text, a block of rows at a time."""

import functools
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from runner.books.tables import is_compound
from runner.errors import InputError
from runner.reports import export
from runner.sheets.workbook import NATIVE

Columns = Mapping[str, Any]
"""Arrow arrays; numpy arrays, in which NaN is no value; or lists."""

_BLOCK = 1 << 13  # rows
_SHEET_ROWS = 1_048_575
_DECIMAL = r"^(-?(0|[1-9][0-9]{0,10})(\.[0-9]{1,17})?)?$"  # no id that a workbook would round, or strip of its zeros


def check_target(path: Path) -> None:
    """Before the work, so that none is lost for want of a place to write."""
    if path.suffix.lower() not in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"--output: {path} must end in .csv, .parquet or .xlsx")
    if path.exists():
        raise InputError(f"--output: {path} exists already, and is not overwritten. Choose another name")
    if not os.access(path.absolute().parent, os.W_OK):
        raise InputError(f"--output: the folder {path.parent} does not exist, or cannot be written")


def check_rows(path: Path, count: int) -> None:
    if path.suffix.lower() == ".xlsx" and count > _SHEET_ROWS:
        raise InputError(f"--output: a workbook holds {_SHEET_ROWS:,} rows, and there are {count:,}. Write .csv")


def write(columns: Columns, path: Path, threads: int) -> None:
    """A write that fails leaves no file."""
    table, ending = pa.table({name: _arrow(each) for name, each in columns.items()}), path.suffix.lower()
    try:
        if ending == ".csv":
            _write_csv(table, path, threads)
        else:
            (_write_parquet if ending == ".parquet" else _write_workbook)(table, path)
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def _arrow(column: Any) -> Any:
    if isinstance(column, list):
        try:
            return pa.array(column)
        except (pa.ArrowException, OverflowError):
            return pa.array([each if isinstance(each, str) else export.json_text(each) for each in column])
    if isinstance(column, np.ndarray):
        return pa.array(column, from_pandas=True)
    return pc.utf8_ltrim(column, NATIVE) if column.type == pa.string() and _may_hold(column, NATIVE) else column


def _may_hold(texts: Any, characters: str) -> bool:
    """A look at the bytes, which is far quicker than one at each cell."""
    for chunk in getattr(texts, "chunks", [texts]):
        data = _bytes(chunk)
        if any(character.encode() in data for character in characters):
            return True
    return False


def _bytes(texts: Any) -> bytes:
    _, offsets, data = texts.buffers()
    if not len(texts) or data is None:
        return b""
    first, last = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)[[0, -1]].tolist()
    return bytes(data[first:last])


def _each_distinct(column: Any, text: Callable[[Any], str]) -> Any:
    if isinstance(column, list) or is_compound(column):
        return pa.array(map(text, column if isinstance(column, list) else column.to_pylist()), pa.string())
    coded = pc.dictionary_encode(column, null_encoding="encode")
    return pa.array(map(text, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _block(columns: list[Any], first: int, text: Callable[[Any], Any]) -> list[Any]:
    """The cells' texts from this row on. A price often has the figures of its bounds, and they are then spelt once."""
    done: list[tuple[Any, Any]] = []
    for column in (each[first : first + _BLOCK] for each in columns):
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        same = [texts for other, texts in done if type(other) is type(column) and other == column]
        done.append((column, same[0] if same else text(column)))
    return [texts for _, texts in done]


def _is_number(column: Any) -> bool:
    return not isinstance(column, list) and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type))


def _spelt(numbers: Any) -> Any:
    """Arrow's shortest digits that read back the same. They are slow, and a column often holds one number."""
    if len(numbers) > 1 and numbers[1:] == numbers[:-1]:
        return pa.repeat(numbers[:1].cast(pa.string())[0], len(numbers))
    return numbers.cast(pa.string())


def _csv_cell(value: Any) -> str:
    text = "" if value is None else str(export.inert(value))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"\r\n]', text) else text


def _csv_texts(column: Any) -> Any:
    if _is_number(column):
        return _spelt(column)
    if column.type != pa.string():
        return _each_distinct(column, _csv_cell)
    if _may_hold(column, '=+@-\t\r,"\n'):
        is_odd = pc.match_substring_regex(column, r'^[\s\pZ\x0b\x1c-\x1f\x85]*[=+@-]|^[\t\r]|[,"\r\n]')
        is_odd = pc.and_not(is_odd, pc.match_substring_regex(column, r"^-[0-9.]+$")) if is_odd.true_count else is_odd
        if is_odd.true_count:
            return pc.replace_with_mask(
                column, is_odd.fill_null(False), _each_distinct(column.filter(is_odd), _csv_cell)
            )
    return column


def _write_csv(table: Any, path: Path, threads: int) -> None:
    """With letters beyond ASCII it gets a byte-order mark, without which Excel misreads them."""
    header = ",".join(map(_csv_cell, table.column_names)) + "\n"
    texts = (chunk for column in table.columns if column.type == pa.string() for chunk in column.chunks)
    is_ascii = header.isascii() and all(_bytes(each).isascii() for each in texts)
    with path.open("wb") as file, ThreadPoolExecutor(threads) as pool:
        file.write(header.encode("utf-8" if is_ascii else "utf-8-sig"))
        file.writelines(pool.map(functools.partial(_csv_rows, table.columns), range(0, len(table), _BLOCK)))


def _csv_rows(columns: list[Any], first: int) -> Any:
    """Arrow's writer is the quicker, but it quotes all text or none."""
    cells = _block(columns, first, _csv_texts)
    rows, options = pa.BufferOutputStream(), csv.WriteOptions(include_header=False, quoting_style="none")
    try:
        csv.write_csv(pa.record_batch(cells, [""] * len(cells)), rows, options)
        return rows.getvalue()
    except pa.ArrowInvalid:  # a cell has quotes
        *firsts, last = (each.fill_null("") for each in cells)
        return _bytes(pc.binary_join_element_wise(*firsts, pc.binary_join_element_wise(last, "\n", ""), ","))


def _json_texts(column: Any) -> Any:
    if _is_number(column) and pc.all(pc.is_finite(column)).as_py() is not False:
        texts = _spelt(column)
        if pa.types.is_floating(column.type) and pc.any(is_whole := pc.equal(pc.floor(column), column)).as_py():
            is_whole = pc.and_not(is_whole, pc.match_substring(texts, "e"))
            texts = pc.if_else(is_whole, pc.binary_join_element_wise(texts, ".0", ""), texts)
        return texts.fill_null("null")
    is_text = not isinstance(column, list) and column.type == pa.string()
    if is_text and not pc.match_substring_regex(column, r'[^ -~]|["\\]').true_count:
        return pc.binary_join_element_wise('"', column, '"', "").fill_null("null")
    return _each_distinct(column, export.json_text)


def json_lines(columns: Columns) -> Iterator[str]:
    labels = [f"{', ' if place else '{'}{json.dumps(name)}: " for place, name in enumerate(columns)]
    arrays = [each if isinstance(each, list) else _arrow(each) for each in columns.values()]
    for first in range(0, len(arrays[0]), _BLOCK):
        parts = [part for pair in zip(labels, _block(arrays, first, _json_texts), strict=True) for part in pair]
        yield _bytes(pc.binary_join_element_wise(*parts, "}\n", "")).decode()


def _write_parquet(table: Any, path: Path) -> None:
    from pyarrow import parquet

    with path.open("wb") as file:
        parquet.write_table(table, file)


def _write_workbook(table: Any, path: Path) -> None:
    """A column of plain decimals becomes numbers. Other text stays text, also where it looks like a formula."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Prices")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if isinstance(value, list | dict | bytes) or getattr(value, "tzinfo", None):
            value = export.json_text(value).strip('"')
        if not isinstance(value, str):
            return value
        written = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        written.data_type = "s"
        return written if value else None

    def numbers(column: Any) -> Any:
        if column.type != pa.string() or not pc.all(pc.match_substring_regex(column, _DECIMAL)).as_py():
            return column
        return pc.if_else(pc.equal(column, ""), None, column).cast(pa.float64())

    for place, name in enumerate(table.column_names, 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(place)].width = min(max(len(name) + 2, 13), 40)
    sheet.append(list(map(cell, table.column_names)))
    for block in pa.table(list(map(numbers, table.columns)), table.column_names).to_batches(_BLOCK):
        for row in zip(*(column.to_pylist() for column in block.columns), strict=True):
            sheet.append(list(map(cell, row)))
    book.save(path)
