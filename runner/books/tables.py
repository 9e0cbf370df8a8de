"""A book as a sheet of Arrow columns: from a file, a DataFrame or a dict of arrays and single values."""

import datetime
import json
import numbers
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from runner import limits
from runner.books import headings
from runner.books.guide import Guide
from runner.errors import InputError, shown
from runner.sheets import reading
from runner.sheets.reading import Sheet, plain_heading
from runner.sheets.workbook import NATIVE

STRUCTURE = "\u2064"
"""Marks a cell that holds a list or a table of a spec, in JSON."""

_EXPECTED = ("kind", "spot", "maturity", "rate", "exercise_dates", "strike", "volatility")
_OF_SYMBOLS = re.compile(r"(contract|option)?(symbol|ticker)|instrument(name)?|description|calls|puts")


def from_file(path: Path, guide: Guide) -> Sheet:
    given = {plain_heading(each) for each in (*guide.columns.values(), guide.implied_from or "")}

    def namer(heading: str) -> str | None:
        if not any(map(str.isalpha, heading)):
            return None
        plain, key = plain_heading(heading), headings.meaning(heading).key
        if key or plain in given:
            return key or plain
        return "symbol" if _OF_SYMBOLS.fullmatch(plain) else headings.meaning(headings.side(heading)[1]).key

    sheet = _parquet(path) if path.suffix.lower() == ".parquet" else reading.find(path, namer, _EXPECTED)
    return replace(sheet, headings=headings.made_unique(sheet.headings))


def _parquet(path: Path) -> Sheet:
    from pyarrow import parquet

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with path.open("rb") as source, parquet.ParquetFile(source) as file:
            if file.metadata.num_rows > limits.ROWS:
                raise reading.too_long(path)
            table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: is not a readable Parquet file ({error})") from None
    if not len(table):
        raise InputError(f"{path}: has a header but no rows")
    return Sheet(path, table.column_names, list(map(_plain, table.columns)), np.arange(1, len(table) + 1))


def from_python(table: Any) -> tuple[Sheet, Any, list[str]]:
    """The sheet, a DataFrame of what has a value for each row, and the headings of the single values."""
    import pandas as pd

    singles: dict[Any, Any] = {}
    if isinstance(table, Mapping):
        singles = {name: value for name, value in table.items() if _is_single(name, value)}
        frame = _frame({name: value for name, value in table.items() if name not in singles})
    elif isinstance(table, pd.DataFrame):
        frame = table
    elif _is_records(table):
        frame = pd.DataFrame(table)
    elif hasattr(table, "to_pandas"):
        frame = table.to_pandas()
    else:
        raise InputError(f"A book is a DataFrame, or a dict of arrays and single values; found {shown(table)}")
    levels = _levels(frame, singles)
    labels = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in (*frame, *levels, *singles)
    ]
    names = headings.made_unique(labels)
    columns = [_arrow(column) for _, column in frame.items()]
    columns += [_arrow(frame.index.get_level_values(name).to_series()) for name in levels]
    columns += [pa.repeat(_arrow(pd.Series([value], dtype=object))[0], len(frame)) for value in singles.values()]
    return Sheet(Path.cwd() / "table", names, columns, np.arange(len(frame))), frame, names[len(names) - len(singles) :]


def _is_records(table: Any) -> bool:
    if isinstance(table, np.ndarray):
        return bool(table.dtype.names)
    return isinstance(table, list) and bool(table) and all(isinstance(row, Mapping) for row in table)


def _levels(frame: Any, singles: Any) -> list[str]:
    """Those of the index that name a key which no column does."""
    names = [name for name in frame.index.names if isinstance(name, str) and frame.index.names.count(name) == 1]
    given = {headings.meaning(str(name)).key for name in (*frame, *singles)} | {None, "valuation_date", "underlying"}
    return [name for name in names if headings.meaning(name).key not in given]


def _is_single(name: Any, value: Any) -> bool:
    """A list of tables, or of pairs, is one schedule of dividends."""
    is_listed = isinstance(value, list | tuple) or getattr(value, "ndim", 1) == 2
    if name == "dividends" and is_listed and all(map(is_pair, value)):
        return True
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(entry, Mapping) and "amount" in entry for entry in value)
    return isinstance(value, str | Mapping) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def is_pair(entry: Any) -> bool:
    """Of a time and an amount."""
    is_listed = isinstance(entry, list | tuple | np.ndarray) and len(entry) == 2
    return is_listed and isinstance(entry[1], numbers.Number)


def _frame(arrays: dict[Any, Any]) -> Any:
    """Arrays are matched by position. The index is that of the Series among them."""
    import pandas as pd

    lengths = {name: len(value) for name, value in arrays.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name!r} has {length:,}" for name, length in lengths.items())
        raise InputError(f"The arrays of a book must be of equal length: {found}")
    indexes = [value.index for value in arrays.values() if isinstance(value, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError("The Series of a book must have one index. Join them into a DataFrame first")
    columns = {name: list(value) if getattr(value, "ndim", 1) > 1 else value for name, value in arrays.items()}
    return pd.DataFrame(columns, index=indexes[0] if indexes else None if arrays else range(1), copy=False)


def _arrow(series: Any) -> Any:
    try:
        column = pa.array(series, from_pandas=True) if series.dtype != object or _is_uniform(series) else None
    except (pa.ArrowException, OverflowError, TypeError):
        column = None
    if column is None or is_compound(column):
        cells, texts = series.tolist(), {}
        for cell in cells:  # rows often share one list of dividends
            if id(cell) not in texts:
                texts[id(cell)] = text_of(cell)
        return pa.array([texts[id(cell)] for cell in cells], pa.string())
    return _plain(column)


def is_compound(column: Any) -> bool:
    """Whether its type is one that Arrow's kernels do not take."""
    return bool(pa.types.is_nested(column.type)) or isinstance(column.type, pa.BaseExtensionType)


def _is_uniform(series: Any) -> bool:
    """Arrow would take a number among dates for a date."""
    from pandas.api.types import infer_dtype

    return infer_dtype(series) not in ("mixed", "mixed-integer")


def _plain(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if column.type == pa.float16():
        return column.cast(pa.float64())
    is_text = column.type in (pa.large_string(), pa.string_view(), pa.null())
    return column.cast(pa.string()) if is_text else column


def text_of(value: Any) -> str:
    """A value of any type, as the cell that means it."""
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping | list | tuple | np.ndarray):
        return STRUCTURE + json.dumps(value, default=_in_json) if len(value) else ""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(1):.10f}0d"
    if isinstance(value, numbers.Number) and not isinstance(value, bool):
        return f"{NATIVE}{value}"
    return re.sub(r"[ T]00:00:00(\.0+)?$", "", str(value))


def _in_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if isinstance(value, np.ndarray | np.number) else text_of(value)
