"""What the commands print: results to stdout, progress and notices to stderr."""

import contextlib
import logging
import re
import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

from runner.errors import InputWarning

FAILED, REFUSED, INTERRUPTED = 1, 2, 130


def printable(text: str, lines: bool = False) -> str:
    """Users' text may not steer the terminal: control characters are shown as escapes."""
    controls = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]" if lines else r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]"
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
    """Print Stopline's notices and warnings as plain lines, each once."""
    logger, handler = logging.getLogger("stopline"), _Once()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            logger.warning("Warning: %s", message)
        else:
            show_other(message, category, *place, **more)

    try:
        with warnings.catch_warnings(action="always", category=InputWarning):
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)


class Progress(contextlib.ExitStack):
    """A live bar on a terminal; elsewhere a plain line for each tenth of the work, or each half minute."""

    def __init__(self, unit: str = "trials") -> None:
        super().__init__()
        self.folder: str | None = None
        self._unit = unit
        self._bar: Any = None

    def begin(self, folder: str, name: str, total: int, finished: int) -> None:
        self.folder = folder
        click.echo(printable(f"Running {name}: {total - finished:,} of {total:,} trials, into {folder}"), err=True)
        self.count(total, finished)

    def count(self, total: int, finished: int = 0) -> None:
        self._total, self._done, self._failed, self._said_at = total, finished, 0, time.monotonic()
        if sys.stderr.isatty():
            from rich import console, progress

            columns: list[Any] = [
                progress.SpinnerColumn(),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                "{task.description}",
            ]
            columns += [progress.TimeElapsedColumn(), progress.TimeRemainingColumn()]
            bar = progress.Progress(
                *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bar = self.enter_context(bar)
            self._task = bar.add_task(self._unit, total=total, completed=finished)

    def advance(self, failed: bool) -> None:
        self._done, self._failed = self._done + 1, self._failed + failed
        label = self._unit + (f", {self._failed:,} failed" if self._failed else "")
        tenth = 10 * self._done // self._total > 10 * (self._done - 1) // self._total
        if self._bar:
            self._bar.update(self._task, completed=self._done, description=label)
        elif (tenth and (self.folder or time.monotonic() > self._said_at + 2)) or time.monotonic() > self._said_at + 30:
            self._said_at = time.monotonic()
            click.echo(f"{self._done:,}/{self._total:,} {label}", err=True)


def print_table(columns: Mapping[str, Sequence[str]], left: Sequence[str] = ()) -> None:
    """Nothing is cut short or wrapped, so that a table can be searched and pasted."""
    from rich.cells import cell_len

    padded = []
    for name, column in columns.items():
        cells = [printable(cell) for cell in (name, *column)]
        width = max(map(cell_len, cells))
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        cells = [cell + gap if name in left else gap + cell for cell, gap in zip(cells, gaps, strict=True)]
        padded.append([click.style(cells[0], bold=True), "-" * width, *cells[1:]])
    click.echo("\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True)))


def one_format(as_json: bool, as_csv: bool) -> str | None:
    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    return "json" if as_json else "csv" if as_csv else None


def print_records(frame: Any, form: str) -> None:
    from runner.reports import export

    click.echo(export.json_lines(frame.to_dict("records")) if form == "json" else export.csv_text(frame), nl=False)
