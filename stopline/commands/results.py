"""Commands that read stored runs."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from runner.errors import warn
from stopline import api
from stopline.commands.terminal import one_format, print_records, print_table, printable

if TYPE_CHECKING:
    from runner.reports.run import Run

_MOST_ROWS = 60

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
csv_option = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")


def print_run(run: "Run") -> None:
    from runner.reports import answers, formats

    trials = run.trials
    click.echo(
        printable(f"{run.name}: {run.state}, {len(trials):,} of {run.manifest['trials']:,} trials, in {run.folder}")
    )
    if trials.empty:
        return
    summary = run.summary()
    click.echo()
    print_table(formats.summary_columns(run, summary.head(_MOST_ROWS)), left=formats.TEXT_COLUMNS)
    if len(summary) > _MOST_ROWS:
        click.echo(f"... and {len(summary) - _MOST_ROWS:,} more rows; `stopline show --csv` prints them all.")
    if details := formats.detail_columns(run, _MOST_ROWS):
        click.echo()
        print_table(details, left=formats.TEXT_COLUMNS)
    if found := answers.lines(run):
        click.echo("\n".join(["", *map(printable, found)]))
    failed = trials[trials["status"] != "ok"]
    for row in failed.drop_duplicates("error").head(3).itertuples():
        click.echo(printable(f"\nTrial {row.trial} ({row.method}) failed: {row.error}", lines=True))
    if len(failed):
        click.echo(f"\n{len(failed):,} of {len(trials):,} trials failed; the `error` column has each one's cause.")


@click.command()
@click.argument("folder")
@click.option("--trials", "each_trial", is_flag=True, help="With --json or --csv: a row for each trial.")
@json_option
@csv_option
def show(folder: str, each_trial: bool, as_json: bool, as_csv: bool) -> None:
    """Print a run's results: each method at each sweep point.

    \b
    Example:
      stopline show outputs/put --csv > put.csv
    """
    form, run = one_format(as_json, as_csv), api.load(folder)
    for message in run.warnings:
        warn(message)
    if form or each_trial:
        print_records(run.trials if each_trial else run.summary(), form or "csv")
    else:
        print_run(run)
    # Only on a disk: from S3 this would download every dataset.
    if run.state != "running" and isinstance(run.folder, Path) and (damage := run.damage()):
        from runner.results.damage import advice

        warn(advice(folder, damage))


@click.command()
@click.argument("folders", metavar="FOLDER...", nargs=-1, required=True)
@click.option("--by", metavar="KEY", help="Rank the values of this swept key, in place of the methods.")
@json_option
@csv_option
def compare(folders: tuple[str, ...], by: str | None, as_json: bool, as_csv: bool) -> None:
    """Rank the methods at each sweep point, in one run or across several.

    Differences from the leader are paired on common random numbers where they can be. Their intervals hold
    together 95 times in 100. An answer that is not feasible never leads.

    \b
    Example:
      stopline compare outputs/put outputs/put-wider
    """
    from runner.reports import comparison, formats, rankings

    form, ranking = one_format(as_json, as_csv), comparison.compare([api.load(folder) for folder in folders], by)
    if form:
        print_records(ranking.frame(), form)
        return
    for heading, columns in rankings.by_point(ranking, _MOST_ROWS):
        click.echo(printable(heading))
        print_table(columns, left=formats.TEXT_COLUMNS)
        click.echo()
    if (more := len(ranking.standings) - _MOST_ROWS) > 0:
        click.echo(f"... and {more:,} more sweep points; --csv prints them all.")
    if tally := rankings.tally(ranking):
        click.echo("Across the problems")
        print_table(tally, left=formats.TEXT_COLUMNS)
        click.echo()
    click.echo(rankings.footnote(ranking))


@click.command()
@click.argument("folder")
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The page. [default: FOLDER/report.html]",
)
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also write each figure into this folder.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["png", "svg", "pdf"]),
    default="png",
    show_default=True,
    help="Of --figures.",
)
@click.option(
    "--no-simulation",
    is_flag=True,
    help="Leave out what needs the problem again. Your Python is then not run.",
)
def report(folder: str, output: Path | None, figures: Path | None, form: str, no_simulation: bool) -> None:
    """Write one HTML page about a run, which needs no network.

    Past solutions are scored again on fresh numbers, so a spec's Python file is run.

    \b
    Example:
      stopline report outputs/put --figures figures
    """
    written = api.load(folder).report(output, figures, form, simulate=not no_simulation)
    click.echo(printable(str(written)))
