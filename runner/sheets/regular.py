"""A text table read at once by Arrow, where that gives the cells that reading it row by row would."""

from typing import Any

import numpy as np

from tasks.arrays import Array


def below(content: str, header_line: int, delimiter: str, width: int) -> tuple[list[Any], Array] | None:
    """The columns under the header and each row's line; None unless every line is one row of this width, or empty."""
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    start = 0
    for _ in range(header_line):
        start = content.find("\n", start) + 1 or len(content)
    body = content[start:].rstrip("\n").encode()
    is_spaced = delimiter != "\t" and b" " in body
    if width < 2 or not body or body.startswith(b"\xef\xbb\xbf") or (is_spaced and (b' "' in body or b'" ' in body)):
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != body.count(b"\n") + 1:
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
