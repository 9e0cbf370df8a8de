"""The two pages that are written from the record: docs/benchmarks.md for users, and targets.md for maintainers."""

import ast
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import record
from benchmarks.record import Record
from benchmarks.rows import Comparison, Fact, Row

GROUPS = (
    "american",
    "books",
    "pricing",
    "baskets",
    "heston",
    "desk",
    "many_assets",
    "own_model",
    "other_peers",
    "testbed",
    "noisy_functions",
    "selection",
    "beyond",
    "engine",
    "search",
    "regression",
    "controls",
    "scaling",
    "kernels",
)
_HERE = Path(__file__).parent

_OPENING = """# Benchmarks

This page sets Stopline beside the tools that you might use instead, one job at a time. The lists below say who wins
what, and each entry leads to its figures."""

_READING = """## How to read the tables

The other tool, the *peer*, gets the best of the engines and settings that its section names. Stopline gets its
defaults, unless the row says otherwise. Unless a section says otherwise, both run in one process on one core, and the
time to compile is left out.

*Lead* is the peer's cost divided by Stopline's, and the cost is time unless the section names another. So 4 × means
that Stopline is four times as fast, and 0.25 × that the peer is. The two take turns for several rounds. The lead is the
median of the rounds' ratios, and its *spread*, in brackets, runs from the least to the greatest. A tool wins if the
whole spread is on its side of 1; otherwise the two are level. Where a lead has no spread, its one figure decides, so
trust it less when it is near 1. A dash is a figure that was not recorded.

The *width* of a price is that of its 95% interval. By default it is 0.1% of the price.

`make bench` measures everything again and rewrites this page, which takes some hours the first time.
`make bench ONLY=pricing` measures one section, and `ONLY=pricing.book` one function of it. The code is in
[`benchmarks/`](../benchmarks)."""

_TARGETS = """# Targets

`make bench` writes this file and [the page for users](../docs/benchmarks.md) from the rows in `measured/`. A figure
that stands on that page is linked, and not repeated. A comparison's target is for its lead: the peer's cost over
Stopline's. Each heading leads to the source, which has the method."""


@dataclass(frozen=True)
class Section:
    """A module of benchmarks. Its docstring is the title and the method."""

    group: str
    title: str
    method: str
    functions: list[str]

    @classmethod
    def of(cls, group: str) -> "Section":
        """The source is read and not imported, so that the pages can be written without the peers."""
        source = ast.parse((_HERE / f"{group}.py").read_text("utf-8"))
        title, _, method = str(ast.get_docstring(source)).partition("\n\n")
        listed = next(line for line in map(ast.unparse, reversed(source.body)) if line.startswith("BENCHMARKS ="))
        return cls(group, title, method, re.findall(r"\w+", listed)[1:])

    @property
    def anchor(self) -> str:
        return "#" + re.sub(r"[^\w -]", "", self.title).lower().replace(" ", "-")

    @property
    def names(self) -> list[str]:
        return [f"{self.group}.{function}" for function in self.functions]

    def rows(self, records: dict[str, Record]) -> list[Row]:
        return [row for name in self.names if name in records for row in records[name].rows]


def cells(row: Row) -> list[str]:
    if isinstance(row, Fact):
        return [row.job, row.measured]
    return [row.job, f"{row.peer}: {row.settings}", row.ours, row.theirs, str(row.lead), f"**{row.winner}**"]


def verdict(row: Row) -> list[str]:
    return [row.target.goal, "met" if row.target.met else "**missed**"] if row.target else ["", ""]


def _table(head: Sequence[str], lines: Sequence[Sequence[str]]) -> list[str]:
    """One paragraph, or none if there are no lines."""
    table = [head, ["---"] * len(head), *lines]
    return ["\n".join(f"| {' | '.join(line)} |" for line in table)] if lines else []


def _guide(comparisons: Sequence[tuple[Section, Comparison]]) -> Iterable[str]:
    """A topic whose jobs end differently stands in each list, with its count there."""
    jobs = Counter((row.peer, row.topic) for _, row in comparisons)
    for side, heading in ((1, "Where Stopline wins"), (-1, "Where a peer wins"), (0, "Where they are level")):
        ended = Counter((row.peer, row.topic, each.anchor) for each, row in comparisons if row.lead.side == side)
        links: dict[str, list[str]] = {}
        for (peer, topic, anchor), count in ended.items():
            share = f" ({count} of {jobs[peer, topic]})" if count < jobs[peer, topic] else ""
            links.setdefault(peer, []).append(f"[{topic}]({anchor}){share}")
        if links:
            yield f"## {heading}"
            yield "\n".join(f"- Against **{peer}**: {'; '.join(topics)}." for peer, topics in links.items())


def for_users(sections: Sequence[Section], records: dict[str, Record]) -> str:
    compared = [(each, row) for each in sections for row in each.rows(records) if isinstance(row, Comparison)]
    machines = sorted({each.machine for each in records.values()})
    parts = [_OPENING, *_guide(compared), _READING, f"Measured on {'; and on '.join(machines)}."]
    for section in sections:
        comparisons = [[cell or "–" for cell in cells(row)] for each, row in compared if each is section]
        facts = [cells(row) for row in section.rows(records) if isinstance(row, Fact) and not row.internal]
        if comparisons or facts:
            parts += [f"## {section.title}", section.method]
            parts += _table(("Job", "Peer and its settings", "Stopline", "Peer", "Lead", "Winner"), comparisons)
            parts += _table(("Job", "Measured"), facts)
    return "\n\n".join(parts) + "\n"


def for_maintainers(sections: Sequence[Section], records: dict[str, Record]) -> str:
    met = [row.target.met for section in sections for row in section.rows(records) if row.target]
    parts = [_TARGETS, f"{sum(met)} of {len(met)} targets are met."]
    for section in sections:
        lines, link = [], f"[figure](../docs/benchmarks.md{section.anchor})"
        for name in section.names:
            if name not in records:
                lines.append([f"`{name}`", "", "not measured yet", "", ""])
                continue
            for row in records[name].rows:
                if isinstance(row, Fact) and row.internal:
                    lines.append([f"`{name}`", *cells(row), *verdict(row)])
                elif row.target:
                    peer = f", beside {row.peer}" if isinstance(row, Comparison) else ""
                    lines.append([f"`{name}`", row.job + peer, link, *verdict(row)])
        if lines:
            parts += [f"## [{section.title}]({section.group}.py)"]
            parts += _table(("Function", "Job", "Measured", "Target", "Verdict"), lines)
    return "\n\n".join(parts) + "\n"


def rendered() -> dict[Path, str]:
    sections, records = list(map(Section.of, GROUPS)), record.load()
    return {
        _HERE.parent / "docs" / "benchmarks.md": for_users(sections, records),
        _HERE / "targets.md": for_maintainers(sections, records),
    }


def write() -> None:
    for path, text in rendered().items():
        path.write_text(text, "utf-8")
