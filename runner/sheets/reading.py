"""Finding the table in a text file or workbook. Cells stay text, as typed."""

import bisect
import csv
import difflib
import functools
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from runner import limits, text
from runner.errors import InputError, shown
from runner.sheets import regular, workbook
from tasks.arrays import Array

FILE_BYTES = 1 << 30
_HEADER_LINES = 100  # a title may take this many lines
_MOST_COLUMNS = 16_384
_CHUNK_CELLS = 200_000

Rows = Iterator[tuple[int, list[str]]]  # each with its line number
Namer = Callable[[str], str | None]  # from a heading without case, spaces or marks, to the name of a known column


def plain_heading(heading: str) -> str:
    """ "Vol (%)" and " vol" are both "vol". A unit that changes the meaning, such as days, is not dropped."""
    heading = unicodedata.normalize("NFKC", heading).casefold()
    harmless = r"[(\[]\s*(%|in %|years?|yrs?|y|usd|eur|gbp|chf|jpy|[$€£¥])\s*[)\]]"
    return re.sub(r"[\W_]+", "", re.sub(harmless, "", heading))


def is_like(heading: str, name: str) -> bool:
    return bool(
        difflib.get_close_matches(plain_heading(heading).rstrip("0123456789")[:60], [name.replace("_", "")], 1, 0.8)
    )


@dataclass(frozen=True)
class Sheet:
    path: Path
    headings: list[str]
    columns: list[Any]  # Arrow arrays: of text, unless the source has types
    lines: Array  # of each row, in the file
    known: dict[str, int] = field(default_factory=dict)  # the position of each column that was recognised
    ragged: dict[int, tuple[int, str]] = field(default_factory=dict)  # a row's first column in doubt, and why
    comma_separated: bool = True
    title: Sequence[list[str]] = ()  # the rows above the header

    @property
    def unused(self) -> list[str]:
        return [heading for position, heading in enumerate(self.headings) if position not in self.known.values()]

    @functools.cached_property
    def faults(self) -> dict[int, str]:
        """The rows whose shape leaves a known column in doubt."""
        last = max(self.known.values(), default=0)
        return {row: why for row, (first, why) in self.ragged.items() if first <= last}

    def take(self, rows: Array) -> "Sheet":
        places = np.flatnonzero(np.isin(rows, list(self.ragged))).tolist()
        ragged = {place: self.ragged[rows[place]] for place in places}
        return replace(self, columns=[each.take(rows) for each in self.columns], lines=self.lines[rows], ragged=ragged)

    def cell(self, name: str, row: int) -> str:
        return as_typed(self.columns[self.known[name]][row].as_py())

    def place(self, row: int, name: str | None = None) -> str:
        column = f", column {shown(self.headings[self.known[name]])}" if name in self.known else ""
        return f"row {self.lines[row]}{column}"

    def require(self, names: Iterable[str], advice: str = "") -> None:
        for name in names:
            if name not in self.known:
                guesses = [
                    f" Did you mean it by {shown(heading)}?" for heading in self.unused if is_like(heading, name)
                ]
                found = ", ".join(self.headings[:20])
                raise InputError(
                    f"{self.path}: has no column "
                    f"{name!r}.{''.join(guesses[:1])}{advice.format(name.replace('_', '-'))} Its columns are: {found}"
                )


def as_typed(cell: str) -> str:
    return cell.removeprefix(workbook.NATIVE)


def read(path: Path, namer: Namer, expected: Sequence[str]) -> Sheet:
    """A table in which each known column is known by its heading alone."""
    sheet = find(path, lambda heading: namer(plain_heading(heading)), expected)
    known: dict[str, int] = {}
    for position, heading in enumerate(sheet.headings):
        if (name := namer(plain_heading(heading))) and known.setdefault(name, position) != position:
            raise InputError(
                f"{path}: the columns {shown(sheet.headings[known[name]])} and "
                f"{shown(heading)} both mean {name!r}. Rename one"
            )
    return replace(sheet, known=known)


def find(path: Path, namer: Callable[[str], str | None], expected: Sequence[str]) -> Sheet:
    """The header is the line, among the first, in which `namer` knows most of the headings as they are typed."""
    data = text.read_bytes(path, FILE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old .xls workbook, or has a password. Save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        readings = [("", rows) for rows in workbook.sheets(data, path)]
        data = b""
    else:
        content, most = text.decode(data, path), limits.ROWS + _HEADER_LINES
        if content.count("\n") > most and sum(1 for _ in re.finditer(r"(?m)^[ \t,;\"]*+[^\n]", content)) > most:
            raise too_long(path)
        data = data if data.isascii() and len(data) == len(content) and b"\r" not in data else content.encode()
        readings = [(delimiter, _text_rows(content, delimiter, path)) for delimiter in ",;\t|"]
    best: tuple[int, str, list[list[str]], Rows] = (0, "", [], iter(()))
    namer = functools.cache(namer)
    for delimiter, rows in readings:
        head: list[tuple[int, list[str]]] = []
        try:
            head.extend(itertools.islice(rows, _HEADER_LINES))
            rest: Iterable[tuple[int, list[str]]] = rows
        except InputError as error:  # perhaps only because this is not the delimiter
            rest = _raising(error)
        for index, (_, cells) in enumerate(head):
            count = len({namer(cell[:100]) for cell in cells[:_MOST_COLUMNS]} - {None})
            if count > best[0]:
                best = count, delimiter, [cells for _, cells in head[:index]], itertools.chain(head[index:], rest)
    if not best[0]:
        raise InputError(
            f"{path}: found no header. One of the first lines must name the columns: {', '.join(expected)}"
        )
    return replace(_sheet(path, best[3], data, best[1]), title=best[2])


def too_long(path: Path) -> InputError:
    return InputError(f"{path}: has more than {limits.ROWS:,} rows, which is the limit")


def _raising(error: Exception) -> Rows:
    yield from ()
    raise error


def _text_rows(content: str, delimiter: str, path: Path) -> Rows:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", content))
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"), 1
    try:
        for cells in reader:
            if reader.line_num > line:  # a quote that never closes would swallow the rows after it
                _check_quotes(cells, delimiter, path, line)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}: row {line}: cannot be read, perhaps for a quote that is not closed ({error})"
        ) from None


def _check_quotes(cells: list[str], delimiter: str, path: Path, line: int) -> None:
    if any(part.count(delimiter) >= 3 for cell in cells for part in cell.split("\n")[1:]):
        raise InputError(f"{path}: row {line}: a quote is not closed, so the rows after it run together")


def _sheet(path: Path, rows: Rows, data: bytes, delimiter: str) -> Sheet:
    line, header = next(rows)
    if len(header) > _MOST_COLUMNS:
        raise InputError(f"{path}: has more than {_MOST_COLUMNS:,} columns, which is the limit")
    at_once = None if "\n" in "".join(header) else regular.below(data, line, delimiter, len(header))
    header = [as_typed(cell).strip() for cell in header]
    while not header[-1] and not (at_once and regular.filled(at_once[0][len(header) - 1]).all()):
        header.pop()
    width, counts = len(header), dict[int, int]()
    if at_once and not any(regular.filled(column).any() for column in at_once[0][width:]):
        columns, lines = at_once
    else:
        columns, lines, counts = _row_by_row(path, rows, width)
    if len(lines) > limits.ROWS:
        raise too_long(path)
    if not len(lines):
        raise InputError(f"{path}: has a header but no rows")
    used = [position for position in range(width) if header[position] or regular.filled(columns[position]).any()]
    ragged = {
        row: (0, f"has {count} cells under {width} headings. A number that holds the separator needs quotes")
        if count > width
        else (bisect.bisect_left(used, count), f"has {count} cells under {width} headings")
        for row, count in counts.items()
    }
    headings = [header[position] or f"column {position + 1}" for position in used]
    return Sheet(path, headings, [columns[position] for position in used], lines, {}, ragged, delimiter == ",")


def _row_by_row(path: Path, rows: Rows, width: int) -> tuple[list[Any], Array, dict[int, int]]:
    """The columns, each row's line, and how many cells each row has that has too many or too few."""
    import pyarrow as pa

    lines: list[int] = []
    counts: dict[int, int] = {}
    chunks: list[list[Any]] = [[] for _ in range(width)]
    while batch := list(itertools.islice(rows, max(_CHUNK_CELLS // width, 1))):
        kept = []
        for line, cells in batch:
            if not any(map(str.strip, cells)) or (len(cells) == 1 and cells[0].startswith("#")):
                continue
            if len(cells) < width or any(map(str.strip, cells[width:])):
                counts[len(lines)] = len(cells)
            lines.append(line)
            kept.append(cells[:width] + [""] * (width - len(cells)))
        if len(lines) > limits.ROWS:
            raise too_long(path)
        for chunk, column in zip(chunks, zip(*kept, strict=True), strict=False):
            chunk.append(pa.array(column, pa.string()))
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], np.array(lines), counts
