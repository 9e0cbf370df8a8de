"""Chains that have a strike's call and put in one row."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from runner.books import cells, headings, symbols
from runner.books.cells import Columns
from runner.books.tables import text_of
from runner.sheets.reading import Sheet, plain_heading

_QUOTES = re.compile(r"(bid|ask|last|ltp|mid|mark)(price|sale)?")


class Pair(NamedTuple):
    name: str
    call: int
    put: int


def pairs(sheet: Sheet) -> list[Pair]:
    """The columns that each side has: by `Call IV` and `Put IV`, or by headings that come twice."""
    marked: dict[str, dict[str, int]] = {}
    repeats: dict[str, list[int]] = {}
    for position, heading in enumerate(sheet.headings):
        side, rest = headings.side(heading)
        if side:
            marked.setdefault(plain_heading(rest), {}).setdefault(side, position)
        else:
            repeats.setdefault(plain_heading(re.sub(r" \(again\)$|(?<=\D)\.1$", "", heading)), []).append(position)
    found = [
        Pair(headings.side(sheet.headings[each["call"]])[1], each["call"], each["put"])
        for each in marked.values()
        if len(each) == 2
    ]
    twice = [Pair(sheet.headings[each[0]], *each) for each in repeats.values() if len(each) == 2]
    if not twice or (first := _first_side(sheet, found, twice)) is None:
        return found
    return found + [pair if first == "call" else Pair(pair.name, pair.put, pair.call) for pair in twice]


def _first_side(sheet: Sheet, marked: list[Pair], twice: list[Pair]) -> str | None:
    """By a label, a symbol or the run of the prices. Failing those, calls are to the left of the strike."""
    if marked:
        return "call" if marked[0].call < marked[0].put else "put"
    for row in sheet.title[::-1][:2]:
        if sorted(labels := [each for each in map(cells.word, row) if each in ("call", "put")]) == ["call", "put"]:
            return labels[0]
    strikes = [place for place, heading in enumerate(sheet.headings) if headings.meaning(heading).key == "strike"]
    columns = Columns(sheet, (), None, "")
    for name, left, right in twice:
        if symbols.share(sheet.columns[left]) > 0.5:
            return cells.word(symbols.terms(sheet.columns[left])["kind"].drop_null()[0].as_py())
        if strikes and _QUOTES.fullmatch(plain_heading(name)):
            strike, gap = columns[strikes[0]].numbers, columns[left].numbers - columns[right].numbers
            strike, gap = (each[np.isfinite(strike + gap)] for each in (strike, gap))
            if len(set(strike)) > 1 and len(set(gap)) > 1 and abs(slope := np.corrcoef(strike, gap)[0, 1]) > 0.8:
                return "call" if slope < 0 else "put"
    is_mirrored = strikes and len(twice) > 1 and all(left < strikes[0] < right for _, left, right in twice)
    return "call" if is_mirrored else None


def unfolded(sheet: Sheet, found: list[Pair]) -> Sheet:
    """Two rows for each, the call's and then the put's, with a column that says which."""
    count = len(sheet.lines)
    order = np.arange(2 * count).reshape(2, count).T.ravel()
    doubled, by_first = sheet.take(order % count), {min(pair[1:]): pair for pair in found}
    names, columns = ["kind"], [pa.array(["call", "put"]).take(order // count)]
    for position, heading in enumerate(sheet.headings):
        if pair := by_first.get(position):
            names.append(pair.name)
            columns.append(_joined(sheet.columns[pair.call], sheet.columns[pair.put]).take(order))
        elif not any(position in pair[1:] for pair in found):
            names.append(heading)
            columns.append(doubled.columns[position])
    ragged = {row: (0, why) for row, (_, why) in doubled.ragged.items()}
    return replace(doubled, headings=headings.made_unique(names), columns=columns, ragged=ragged)


def _joined(*both: Any) -> Any:
    if all(map(cells.is_numeric, both)) and both[0].type != both[1].type:
        both = tuple(each.cast(pa.float64(), safe=False) for each in both)
    elif both[0].type != both[1].type:
        both = tuple(pa.array(map(text_of, each.to_pylist()), pa.string()) for each in both)
    return pa.chunked_array([chunk for each in both for chunk in getattr(each, "chunks", [each])])
