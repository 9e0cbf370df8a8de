"""The rows of a book that are not meant as options: units, totals, remarks and repeats of the header."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runner.books import cells, headings, symbols
from runner.books.tables import text_of
from runner.sheets import regular
from runner.sheets.numbers import tidy
from runner.sheets.reading import Sheet
from tasks.arrays import Array

_TOTAL = r"(?i)^\W*(sum|summe|gesamt|(.* )?(sub)?-?totals?|(sub)?totals? .*)\W*$"
_UNIT = re.compile(r"(?i)\W*(%.*|[$€£¥]|usd|eur|gbp|chf|jpy|ccy|currency|date|y{2,4}\W.*|[dm]{2}\W.*|text|p\.a\.)\W*")
_DEFINING = ("kind", "strike", "maturity")
_LAST_ROWS = 10_000  # among which a total is sought though it has no gaps


class Asides(NamedTuple):
    rows: dict[int, str]  # what each is
    units: dict[str, str]  # by heading, from a row of them
    sections: set[str]  # the keys that some row gives for those below it


def find(sheet: Sheet, named: dict[int, str]) -> Asides:
    """`named` has the key that each known heading seems to give."""
    found, count = Asides({}, {}, set()), len(sheet.lines)
    texts = [position for position, column in enumerate(sheet.columns) if column.type == pa.string()]
    if not count or not texts:
        return found
    first = [tidy(text_of(column[0].as_py())) for column in sheet.columns]
    if count > 1 and (not any(map(str.isalnum, "".join(first))) or _are_units([first[each] for each in named])):
        found.rows[0] = "a row of units"
        found.units.update(zip(sheet.headings, first, strict=True))
    defining = [position for position, key in named.items() if key in _DEFINING]
    has_gap = np.zeros(count, bool)
    for position in defining or range(len(sheet.columns)):
        has_gap |= ~regular.filled(sheet.columns[position])
    kinds = (text_of(sheet.columns[each][-1].as_py()) for each, key in named.items() if key == "kind")
    has_gap[-1] |= not {"put", "call"} & set(map(cells.word, kinds))  # a total may have a sum in every column
    for position in set(defining) & set(texts):
        last = sheet.columns[position][max(count - _LAST_ROWS, 0) :]
        has_gap[-_LAST_ROWS:] |= _is_total(last) | np.asarray(pc.is_in(last, pa.array(["-", "--"])))
    if (rows := np.flatnonzero(has_gap)).size:
        _among_gaps(sheet.take(rows), rows, texts, found)
    if len(known := [position for position in named if position in texts][:2]) == 2:
        same = [pc.equal(sheet.columns[each], sheet.headings[each]).fill_null(False) for each in known]
        found.rows.update(dict.fromkeys(np.flatnonzero(pc.and_(*same)).tolist(), "the header again"))
    return found


def _is_total(column: Any) -> Array:
    return np.asarray(pc.match_substring_regex(column, _TOTAL).fill_null(False))


def _is_remark(cell: str) -> bool:
    """A sentence, or a rule of dashes."""
    return (" " in cell and len(re.findall(r"[^\W\d]{2,}\b", cell)) > 3) or not any(map(str.isalnum, cell))


def _are_units(row: list[str]) -> bool:
    if any(re.search(r"\d", cell.replace("1000", "")) or cells.word(cell) in ("put", "call") for cell in row):
        return False
    return any(_UNIT.fullmatch(cell) or headings.meaning(cell).unit for cell in row)


def _among_gaps(gaps: Sheet, rows: Array, texts: list[int], found: Asides) -> None:
    is_alone = (sum(map(regular.filled, gaps.columns)) == 1) & (len(gaps.columns) > 2)
    for position in texts:
        column = gaps.columns[position]
        for place in np.flatnonzero(is_alone & regular.filled(column)).tolist():
            cell, row = tidy(column[place].as_py()), int(rows[place])
            if cells.word(cell) in ("put", "call") or cells.is_date(re.sub(r"\(.*|^\w+:", "", cell).strip()):
                found.rows[row] = "a heading"
                found.sections.add("kind" if cell.isalpha() else "maturity")
            elif _is_remark(cell) and not symbols.share(column[place : place + 1]):
                found.rows[row] = "a remark"
        found.rows.update(dict.fromkeys(rows[_is_total(column)].tolist(), "a total"))
