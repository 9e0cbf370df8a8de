"""A text table read at once by Arrow, where that gives the cells that reading it row by row would."""

import codecs
from typing import Any

import numpy as np

from tasks.arrays import Array


def below(data: bytes, header_line: int, delimiter: str, width: int) -> tuple[list[Any], Array] | None:
    """The columns under the header and each row's line; None unless every line is one row of this width, or empty.

    `data` is UTF-8, and its lines end in a line feed alone.
    """
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    start, end = 0, len(data)
    for _ in range(header_line):
        start = data.find(b"\n", start) + 1 or end
    while end > start and data[end - 1] == ord("\n"):
        end -= 1
    is_spaced, is_quoted = delimiter != "\t" and data.find(b" ", start) > 0, data.find(b'"', start) > 0
    if width < 2 or start == end or data.startswith(codecs.BOM_UTF8, start):
        return None
    if is_spaced and is_quoted and max(data.find(b' "', start), data.find(b'" ', start)) > 0:
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(memoryview(data)[start:end]),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=is_quoted, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if is_quoted and len(table) != data.count(b"\n", start, end) + 1:
        return None
    columns = [pc.utf8_ltrim(column, " ") for column in table.columns] if is_spaced else table.columns
    is_kept = np.zeros(len(table), bool)
    for column in columns:
        is_kept |= filled(column)
        if is_kept.all():
            return columns, header_line + 1 + np.arange(len(table))
    return [column.filter(is_kept) for column in columns], header_line + 1 + np.flatnonzero(is_kept)


def filled(column: Any) -> Array:
    """Which cells of an Arrow array hold something."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if column.type != pa.string():
        return ~np.asarray(pc.is_null(column, nan_is_null=True))
    return np.asarray(pc.and_not(pc.not_equal(column, ""), pc.utf8_is_space(column)).fill_null(False))
