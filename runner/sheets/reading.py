"""Finding the table in a text file or workbook. Cells stay text, as typed."""

import csv
import difflib
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from runner import limits, text
from runner.errors import InputError, shown
from runner.sheets import workbook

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
    columns: list[Any]  # Arrow arrays of text
    lines: list[int]  # of each row, in the file
    known: dict[str, int]  # the position of each column that was recognised
    faults: dict[int, str]  # rows whose shape is wrong
    comma_separated: bool

    @property
    def unused(self) -> list[str]:
        return [heading for position, heading in enumerate(self.headings) if position not in self.known.values()]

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
    """The header is the line, among the first, in which most of the headings are known."""
    data = text.read_bytes(path, FILE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old .xls workbook, or has a password. Save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        readings = [(False, rows) for rows in workbook.sheets(data, path)]
    else:
        content = text.decode(data, path)
        if (
            content.count("\n") > limits.ROWS
            and sum(1 for _ in re.finditer(r"(?m)^[ \t,;\"]*+[^\n]", content)) > limits.ROWS + _HEADER_LINES
        ):
            raise InputError(f"{path}: has more than {limits.ROWS:,} rows, which is the limit")
        readings = [(delimiter == ",", _text_rows(content, delimiter, path)) for delimiter in ",;\t|"]
    del data
    best: tuple[int, bool, Rows] = (0, False, iter(()))
    for comma, rows in readings:
        head: list[tuple[int, list[str]]] = []
        try:
            head.extend(itertools.islice(rows, _HEADER_LINES))
            rest: Iterable[tuple[int, list[str]]] = rows
        except InputError as error:  # perhaps only because this is not the delimiter
            rest = _raising(error)
        for index, (_, cells) in enumerate(head):
            count = len({namer(plain_heading(cell[:100])) for cell in cells[:_MOST_COLUMNS]} - {None})
            if count > best[0]:
                best = count, comma, itertools.chain(head[index:], rest)
    if not best[0]:
        raise InputError(
            f"{path}: found no header. One of the first lines must name the columns: {', '.join(expected)}"
        )
    return _sheet(path, best[2], namer, best[1])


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


def _sheet(path: Path, rows: Rows, namer: Namer, comma: bool) -> Sheet:
    import pyarrow as pa

    line, header = next(rows)
    if len(header) > _MOST_COLUMNS:
        raise InputError(f"{path}: has more than {_MOST_COLUMNS:,} columns, which is the limit")
    header = [as_typed(cell).strip() for cell in header]
    while not header[-1]:
        header.pop()
    known: dict[str, int] = {}
    for position, heading in enumerate(header):
        if (name := namer(plain_heading(heading))) and known.setdefault(name, position) != position:
            raise InputError(
                f"{path}: row {line}: the columns {shown(header[known[name]])} and "
                f"{shown(heading)} both mean {name!r}. Rename one"
            )
    width, needed, faults = len(header), max(known.values()) + 1, {}
    lines: list[int] = []
    chunks: list[list[Any]] = [[] for _ in header]
    while batch := list(itertools.islice(rows, max(_CHUNK_CELLS // width, 1))):
        kept = []
        for line, cells in batch:
            if not any(map(str.strip, cells)) or (len(cells) == 1 and cells[0].startswith("#")):
                continue
            if any(map(str.strip, cells[width:])):
                faults[len(lines)] = (
                    f"has {len(cells)} cells under {width} headings. A number that holds the separator needs quotes"
                )
            elif len(cells) < needed and len(cells) < width:
                faults[len(lines)] = f"has {len(cells)} cells under {width} headings"
            lines.append(line)
            kept.append(cells[:width] + [""] * (width - len(cells)))
        if len(lines) > limits.ROWS:
            raise InputError(f"{path}: has more than {limits.ROWS:,} rows, which is the limit")
        for chunk, column in zip(chunks, zip(*kept, strict=True), strict=False):
            chunk.append(pa.array(column, pa.string()))
    if not lines:
        raise InputError(f"{path}: has a header but no rows")
    columns = [pa.chunked_array(chunk) for chunk in chunks]
    used = [
        position
        for position in range(width)
        if header[position] or any(map(str.strip, columns[position].unique().to_pylist()))
    ]
    headings = [header[position] or f"column {position + 1}" for position in used]
    known = {name: used.index(position) for name, position in known.items()}
    return Sheet(path, headings, [columns[position] for position in used], lines, known, faults, comma)
