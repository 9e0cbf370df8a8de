"""From a table as it was saved to one with an option in each row."""

from dataclasses import dataclass, field, replace

import numpy as np

from runner.books import asides, claims, headings, sides
from runner.books.cells import Columns
from runner.books.guide import Guide
from runner.errors import InputError, shown, suggestion
from runner.sheets.reading import Sheet, plain_heading
from tasks.arrays import Array


@dataclass(frozen=True)
class Rows:
    shown: Sheet  # what stands beside the results
    read: Sheet  # the same, without the other side's columns where one side is priced
    sources: Array  # each row's place in the table
    asides: asides.Asides
    renamed: dict[str, str] = field(default_factory=dict)  # the heading that a side's column now has
    note: str = ""

    def position(self, heading: str, setting: str) -> int:
        """Of a heading that the user gave."""
        names = dict(zip(self.read.headings, range(len(self.read.headings)), strict=True))
        names |= {old: names[new] for old, new in self.renamed.items()}
        if heading in names:
            return names[heading]
        if len(alike := {names[name] for name in names if plain_heading(name) == plain_heading(heading)}) == 1:
            return alike.pop()
        raise InputError(f"{setting}: there is no column {shown(heading)}. {suggestion(heading, list(names)[:60])}")


def of(table: Sheet, guide: Guide) -> Rows:
    given = {plain_heading(heading): key for key, heading in guide.columns.items()}
    keys = (given.get(plain_heading(each)) or headings.meaning(each).key for each in table.headings)
    aside = asides.find(table, {position: key for position, key in enumerate(keys) if key})
    sources = np.arange(len(table.lines))
    if aside.rows:
        sources = np.delete(sources, list(aside.rows))
        table = table.take(sources)
    if "kind" in guide.columns or not (pairs := sides.pairs(table)) or _has_kinds(table):
        return Rows(table, table, sources, aside)
    renamed = {table.headings[position]: pair.name for pair in pairs for position in pair[1:]}
    if kind := guide.defaults.get("kind"):
        own, other = ({pair[side] for pair in pairs} for side in ((1, 2) if kind == "call" else (2, 1)))
        kept = [position for position in range(len(table.headings)) if position not in other]
        names = [renamed[table.headings[each]] if each in own else table.headings[each] for each in kept]
        read = replace(table, headings=headings.made_unique(names), columns=[table.columns[each] for each in kept])
        note = f"Each row has a call and a put. The {kind}s are priced, as asked; without that flag, both are."
        return Rows(table, read, sources, aside, renamed, note)
    both, (_, call, put) = sides.unfolded(table, pairs), pairs[0]
    where = "left" if call < put else "right"
    note = f"Each row has a call, on the {where}, and a put. It gives a row for each."
    return Rows(both, both, np.repeat(sources, 2), aside, renamed, note)


def _has_kinds(table: Sheet) -> bool:
    columns = Columns(table, (), None, "")
    found = (claims.claim(columns, position) for position in range(len(table.headings)))
    return any(claim and claim.key == "kind" and claim.rank < claims.UNFIT for claim in found)
