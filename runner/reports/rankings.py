"""A comparison as text, for terminals and pages alike."""

from collections import defaultdict
from typing import Any

from runner.reports import formats
from runner.reports.comparison import Comparison, Standing
from runner.reports.contenders import COSTS

_MOST_RANKS = 60

Columns = dict[str, list[str]]


def by_point(comparison: Comparison, most: int) -> list[tuple[str, Columns]]:
    """For the first points: a heading with the verdict, and a table."""
    names, shown = formats.short_keys(comparison.keys) | ({"method": "method"} if comparison.by else {}), []
    for standing in comparison.standings[:most]:
        place = ", ".join(
            f"{short} = {formats.text(standing.point[key])[:60]}"
            for key, short in names.items()
            if standing.point.get(key) is not None
        )
        shown.append((f"{place}: {standing.verdict}" if place else standing.verdict, _columns(comparison, standing)))
    return shown


def _columns(comparison: Comparison, standing: Standing) -> Columns:
    rows = standing.rows[:_MOST_RANKS]

    def gap(row: dict[str, Any]) -> str:
        mark = " *" if row["clearly_worse"] else "  "
        if "difference" not in row:
            return mark.rstrip()
        return formats.with_error(row["difference"], row["ci_high"] - row["difference"]) + mark

    columns = {
        "rank": [formats.text(row["rank"]) for row in rows],
        _subject(comparison): [_label(comparison, row) for row in rows],
        "feasible": formats.shares([row["feasible"] for row in rows], [row["trials"] for row in rows]),
        f"{rows[0]['figure'].replace('_', ' ')} ± s.e.": [
            formats.with_error(row["estimate"], row["std_error"]) for row in rows
        ],
        "from the leader": list(map(gap, rows)),
        "pairing": [{True: "paired", False: "unpaired", None: ""}[row.get("paired")] for row in rows],
        **{name: [formats.rough(row[name]) for row in rows] for name in COSTS},
    }
    return {name: cells for name, cells in columns.items() if any(cells)}


def _subject(comparison: Comparison) -> str:
    return "value" if comparison.by else "method"


def _label(comparison: Comparison, row: dict[str, Any]) -> str:
    return f"{row['label']} in {row['run']}" if comparison.runs > 1 else str(row["label"])


def tally(comparison: Comparison) -> Columns:
    """How each fares over the points of a suite. Empty for anything else."""
    if len({standing.point.get("problem") for standing in comparison.standings}) < 2:
        return {}
    counts: dict[str, list[int]] = defaultdict(lambda: [0] * 6)
    for standing in comparison.standings:
        for row in standing.rows:
            leads, is_close = row["rank"] == 1, bool(row["feasible"]) and not row["clearly_worse"]
            marks = (is_close, leads, leads and standing.is_won, 1, row["feasible"], row["trials"])
            label = _label(comparison, row)
            counts[label] = [count + mark for count, mark in zip(counts[label], marks, strict=True)]
    labels = sorted(counts, key=lambda label: counts[label][:3], reverse=True)[:_MOST_RANKS]
    close, leading, won, points, feasible, trials = zip(*map(counts.__getitem__, labels), strict=True)
    figures = {"of": points, "not clearly worse": close, "leads": leading, "wins": won}
    columns = {_subject(comparison): labels} | {
        name: [f"{count:,}" for count in each] for name, each in figures.items()
    }
    return columns | ({"feasible": shares} if any(shares := formats.shares(feasible, trials)) else {})


def footnote(comparison: Comparison) -> str:
    rows = [row for standing in comparison.standings for row in standing.rows]
    note = (
        "The intervals from the leader hold together 95 times in 100; "
        f"* marks a {_subject(comparison)} that is clearly worse."
    )
    if any(row.get("paired") is False for row in rows):
        note += (
            " Unpaired differences have one macroreplication, or different seeds; with "
            "one, they judge the solutions found, not the methods."
        )
    if any(row["feasible"] < row["trials"] for row in rows):
        note += (
            " Ranks go first by the share of answers that are feasible, and an estimate "
            "is of the feasible answers alone, where there are any."
        )
    return note
