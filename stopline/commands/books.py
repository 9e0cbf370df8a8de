"""`stopline price` on a book or a sweep: many options, as rows."""

import atexit
import contextlib
import datetime
import functools
import gc
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from runner.checks.cautions import Caution
from runner.errors import InputError, shown, warn
from stopline.commands.option_flags import flag
from stopline.commands.terminal import FAILED, Progress, print_table, printable

if TYPE_CHECKING:
    from runner.books.results import Results
    from runner.pricing.request import Request

FLAGS = ("column", "ignore", "unit", "implied_from", "decimal", "date_order")
"""Those that say how to read a book."""
_SHOWN_ROWS = 200

_OPTIONS = (
    click.option("--column", multiple=True, metavar="KEY=HEADING", help="Read a book's key from this column."),
    click.option("--ignore", multiple=True, metavar="HEADING", help="Pass a book's column through, unread."),
    click.option(
        "--unit",
        multiple=True,
        metavar="KEY=UNIT",
        help="Of a book's column: percent, decimal, bp; days, years; thousandths, cents, plain.",
    ),
    click.option("--implied-from", metavar="HEADING", help="Find each row's volatility from this column of prices."),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="A book's decimal mark, if 1,234 is ambiguous."
    ),
    click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="A book's order, if 03/04/2027 is ambiguous."),
)


def options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def collect_rarely() -> None:
    """Until the command ends. Sweeping the modules that a book loads for garbage takes a quarter of its start."""
    click.get_current_context().call_on_close(functools.partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)


def warn_of_flags(cautions: Iterable[Caution]) -> None:
    from runner.pricing import flat

    for caution in cautions:
        if caution.asked:
            warn(f"{flag(flat.key_of(caution))} {caution.text}")


def _pairs(name: str, typed: tuple[str, ...], second: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for each in typed:
        key, _, value = (part.strip() for part in each.partition("="))
        key = key.casefold().replace("-", "_")
        key = "volatility" if key == "vol" else key
        if not key or not value:
            raise InputError(f"--{name}: found {shown(each)}; must be KEY={second}")
        if found.setdefault(key, value) != value:
            raise InputError(f"--{name}: {key} is given twice")
    return found


def price_book(
    path: Path,
    defaults: dict[str, Any],
    today: datetime.date | None,
    flags: dict[str, Any],
    request: "Request",
    as_json: bool,
    output: Path | None,
) -> None:
    from runner.books import pricing, tables
    from runner.books.book import Book
    from runner.books.guide import Guide
    from runner.reports import files

    columns = _pairs("column", flags["column"], "HEADING")
    units = {key: unit.casefold() for key, unit in _pairs("unit", flags["unit"], "UNIT").items()}
    guide = Guide(
        defaults, columns, flags["ignore"], units, flags["implied_from"], today, flags["decimal"], flags["date_order"]
    )
    if output:
        files.check_target(output)
    book = Book(tables.from_file(path.expanduser(), guide), guide)
    if not len(book):
        raise InputError(f"{path}: has a header but no rows")
    if output:
        files.check_rows(output, len(book))
    warn_of_flags(book.idle_flags())
    for message in book.warnings():
        warn(message)
    for note in book.notes():
        click.echo(printable(note), err=True)
    results = pricing.price(book, request, _watching)
    try:
        _give(
            dict(zip(book.rows.shown.headings, book.rows.shown.columns, strict=True)), results, request, as_json, output
        )
    finally:  # also when a row has no price
        for message in book.row_warnings():
            warn(message)


def price_sweep(
    points: list[tuple[dict[str, Any], Any]], request: "Request", as_json: bool, output: Path | None
) -> None:
    from runner.books.results import Results
    from runner.pricing.many import price_all
    from runner.reports import files

    if output:
        files.check_target(output)
    results = Results(len(points))
    with _watching(len(points)) as advance:
        for row, quote in enumerate(price_all([problem for _, problem in points], len(points), request, advance)):
            results.put_quote(row, quote)
    _give({key: [point[key] for point, _ in points] for key in points[0][0]}, results, request, as_json, output)


@contextlib.contextmanager
def _watching(count: int) -> Iterator[Callable[[bool], None]]:
    with Progress("options") as progress:
        progress.count(count)
        yield progress.advance


def _give(inputs: dict[str, Any], results: "Results", request: "Request", as_json: bool, output: Path | None) -> None:
    from cluster.machine import usable_cores
    from runner.books.results import beside
    from runner.reports import files, quotes

    ours, count = results.columns(), len(results)
    columns = dict(zip(beside(list(inputs), ours), inputs.values(), strict=True)) | ours
    if output:
        files.write(columns, output, 1 if request.engine == "inline" else min(usable_cores(), 4))
        click.echo(printable(f"Wrote {count:,} rows to {output}"), err=True)
    if as_json:
        for lines in files.json_lines(columns):
            click.echo(lines, nl=False)
    elif not output:
        table = quotes.table(inputs, ours)
        print_table(table, left=[*list(table)[: len(inputs)], "method"])
    for row in sorted(results.errors)[: _SHOWN_ROWS if output or as_json else None]:
        click.echo(f"Error: {printable(results.errors[row])}", err=True)
    if wide := int(results.is_too_wide.sum()):
        click.echo(f"{wide:,} of {count:,} intervals are wider than asked; raise --max-seconds.", err=True)
    if results.errors:
        click.echo(f"{len(results.errors):,} of {count:,} rows have no price.", err=True)
        raise SystemExit(FAILED)
