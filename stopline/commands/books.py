"""`stopline price` on a book or a sweep: many options, as rows."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from runner.checks.cautions import Caution
from runner.errors import warn
from stopline.commands.option_flags import flag
from stopline.commands.terminal import FAILED, Progress, print_table, printable

if TYPE_CHECKING:
    from runner.pricing.request import Request

_SHOWN_ROWS = 200


def warn_of_flags(cautions: Iterable[Caution]) -> None:
    from runner.pricing import flat

    for caution in cautions:
        if caution.asked:
            warn(f"{flag(flat.key_of(caution))} {caution.text}")


def price_book(
    path: Path,
    defaults: dict[str, Any],
    request: "Request",
    conventions: tuple[Any, ...],
    as_json: bool,
    output: Path | None,
) -> None:
    from runner.pricing.book import Book, Conventions
    from runner.sheets.reading import as_typed

    book = Book(path.expanduser(), defaults, Conventions(*conventions))
    warn_of_flags(book.idle_flags())
    if book.sheet.unused:
        click.echo(
            printable(f"Columns not used for pricing, and passed through: {', '.join(book.sheet.unused)}"),
            err=True,
        )
    columns: dict[str, list[Any]] = {}
    for heading, cells in zip(book.sheet.headings, book.sheet.columns, strict=True):
        while heading in columns:
            heading += " (again)"
        columns[heading] = [as_typed(cell) for cell in cells.to_pylist()]
    try:
        price_rows(columns, book.problems(), len(book), request, as_json, output)
    finally:  # also when a row has no price
        for message in book.row_warnings():
            warn(message)


def price_rows(
    columns: dict[str, list[Any]],
    problems: Any,
    count: int,
    request: "Request",
    as_json: bool,
    output: Path | None,
) -> None:
    from runner.pricing.many import price_all
    from runner.reports import export, quotes

    if output:
        export.check_target(output)
    with Progress("options") as progress:
        progress.count(count)
        results = price_all(problems, count, request, progress.advance)
    records = quotes.records(columns, results)
    if output:
        export.write_table(records, output)
        click.echo(printable(f"Wrote {count:,} rows to {output}"), err=True)
    if as_json:
        click.echo(export.json_lines(records), nl=False)
    elif not output:
        print_table(quotes.table(columns, results), left=[*columns, "method"])
    errors = [result for result in results if isinstance(result, str)]
    for error in errors[: _SHOWN_ROWS if output or as_json else None]:
        click.echo(f"Error: {printable(error)}", err=True)
    if wide := sum(not isinstance(result, str) and not result.width_met for result in results):
        click.echo(f"{wide:,} of {count:,} intervals are wider than asked; raise --max-seconds.", err=True)
    if errors:
        click.echo(f"{len(errors):,} of {count:,} rows have no price.", err=True)
        raise SystemExit(FAILED)
