"""What the commands print: results to stdout, progress and notices to stderr."""

import contextlib
import logging
import math
import re
import shutil
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

FAILED, REFUSED, INTERRUPTED = 1, 2, 130


def printable(text: str, lines: bool = False) -> str:
    """Users' text may not steer the terminal: control characters are shown as escapes."""
    controls = (
        r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]" if lines else r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]"
    )
    return re.sub(controls, lambda match: ascii(match[0])[1:-1], text)


class _Once(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._said:
            self._said.add(record.getMessage())
            print(printable(record.getMessage()), file=sys.stderr, flush=True)


@contextlib.contextmanager
def announcing() -> Iterator[None]:
    logger, handler = logging.getLogger("stopline"), _Once()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class Progress(contextlib.ExitStack):
    """A live bar on a terminal; elsewhere a plain line for each tenth of the work, or each half minute."""

    folder: str | None = None

    def begin(self, folder: str, name: str, total: int, finished: int) -> None:
        self.folder, self._total, self._done, self._failed = folder, total, finished, 0
        self._said_at, self._bar = time.monotonic(), None
        click.echo(
            printable(f"Running {name}: {total - finished:,} of {total:,} trials, into {folder}"), err=True
        )
        if sys.stderr.isatty():
            from rich import console, progress

            columns = (
                progress.SpinnerColumn(),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeElapsedColumn(),
                progress.TimeRemainingColumn(),
                progress.TextColumn("{task.description}"),
            )
            self._bar = self.enter_context(
                progress.Progress(
                    *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
                )
            )
            self._task = self._bar.add_task("", total=total, completed=finished)

    def advance(self, failed: bool) -> None:
        self._done, self._failed = self._done + 1, self._failed + failed
        failures = f", {self._failed:,} failed" if self._failed else ""
        if self._bar:
            self._bar.update(self._task, completed=self._done, description=failures[2:])
        elif (
            10 * self._done // self._total > 10 * (self._done - 1) // self._total
            or time.monotonic() > self._said_at + 30
        ):
            self._said_at = time.monotonic()
            click.echo(f"{self._done:,}/{self._total:,} trials{failures}", err=True)


def print_table(columns: Mapping[str, Sequence[str]], left: Sequence[str] = ()) -> None:
    """Nothing is cut short: a table wider than the terminal wraps its headings, and then runs over."""
    from rich import box, cells, console, table, text

    headings = {name: printable(name) for name in columns}
    content = {name: [printable(cell) for cell in column] for name, column in columns.items()}
    widths = {
        name: max(map(cells.cell_len, [*content[name], *headings[name].split(), ""])) for name in columns
    }
    if sum(max(widths[name], len(name)) + 2 for name in columns) <= (
        shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    ):
        widths = {name: max(widths[name], cells.cell_len(headings[name])) for name in columns}
    grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in columns:
        grid.add_column(
            text.Text(headings[name]), justify="left" if name in left else "right", width=widths[name]
        )
    for row in zip(*content.values(), strict=True):
        grid.add_row(*map(text.Text, row))
    screen = console.Console(width=sum(widths.values()) + 3 * len(widths), highlight=False)
    with screen.capture() as captured:
        screen.print(grid)
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))


def one_format(as_json: bool, as_csv: bool) -> str | None:
    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    return "json" if as_json else "csv" if as_csv else None


def print_records(frame: Any, form: str) -> None:
    from runner.reports import export

    click.echo(
        export.json_lines(frame.to_dict("records")) if form == "json" else export.csv_text(frame), nl=False
    )
