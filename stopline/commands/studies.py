"""Commands for the built-in studies."""

import collections
import json
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from runner import studies
from runner.errors import InputError, warn
from stopline.commands.running import placement_options, resumable
from stopline.commands.terminal import FAILED, print_table, printable


@click.command()
def examples() -> None:
    """List the built-in studies, which `run` and `init` take by name.

    \b
    Example:
      stopline examples
    """
    names = studies.names()
    print_table({"name": names, "study": [studies.description(name) for name in names]}, left=["name", "study"])


@click.command()
@click.argument(
    "name",
    shell_complete=lambda context, parameter, typed: [name for name in studies.names() if name.startswith(typed)],
)
def init(name: str) -> None:
    """Copy a built-in study into this folder, to edit and run.

    \b
    Example:
      stopline init demo && stopline run demo.toml
    """
    files = studies.files(name)
    for file in files:
        if Path(file.name).exists() and (file.suffix == ".toml" or Path(file.name).read_bytes() != file.read_bytes()):
            raise InputError(f"{file.name} exists already, and is not overwritten. Move it, or use another folder")
    for file in files:
        Path(file.name).write_bytes(file.read_bytes())
    click.echo(f"Wrote {' and '.join(file.name for file in files)}. To run it: stopline run {files[0].name}")


@click.command()
@click.argument("name", required=False)
@click.option("--full", is_flag=True, help="Use the paper's own sizes, which may take hours.")
@click.option("--output", "-o", help="The run's folder. [default: outputs/<name>-<time>]")
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder for the images. [default: figures, in the run's folder]",
)
@placement_options
def reproduce(name: str | None, full: bool, output: str | None, figures: Path | None, **placement: Any) -> None:
    """Run one of the papers' tables, and draw its figures. With no name, list the tables.

    Each row has the published figure, the paper's method as we run it, our tuned method and the true value.

    \b
    Example:
      stopline reproduce zhang-fu-put
    """
    from runner.reports import reproduction, verdicts

    if name is None:
        for key in ("full", "output", "figures", *placement):
            if click.get_current_context().get_parameter_source(key) != ParameterSource.DEFAULT:
                warn(f"--{key} has no effect: with no table's name, the tables are only listed")
        print_table(reproduction.listing(), left=["name", "table"])
        return
    from runner.spec.study import Study

    table = reproduction.table(name)
    study = Study.load(studies.path(name), [f"{key}={json.dumps(value)}" for key, value in table.full.items() if full])
    from runner.scheduling import driver

    with resumable() as progress:
        run = driver.start(study, output, driver.Placement(**placement), progress)
    lines = reproduction.lines(run, table)
    click.echo(f"{table.source}\n")
    print_table(reproduction.columns(lines, table), left=["figure", "verdict"])
    if footnotes := reproduction.footnotes(lines):
        click.echo("\n" + "\n".join(footnotes))
    tally = collections.Counter(line.verdict.partition(":")[0] for line in lines)
    click.echo(f"\nVerdict: {'; '.join(f'{verdict}, {count}' for verdict, count in tally.most_common())}.\n")
    for paragraph in (verdicts.RULE, *reproduction.notes(lines, table)):
        click.echo(click.wrap_text(paragraph, 100) + "\n")
    click.echo(printable(f"The run is in {run.folder}."))
    from runner.reports.figures import papers

    beside = run.folder / "figures" if isinstance(run.folder, Path) else Path(f"{name}-figures")
    for file, title in papers.write(run, table, lines, figures or beside).items():
        click.echo(printable(f"Drew {file}: {title}"))
    if (run.trials["status"] != "ok").any():
        raise SystemExit(FAILED)


@click.command()
def schema() -> None:
    """Print the spec's JSON Schema, with which an editor checks and completes a spec.

    \b
    Example:
      stopline schema > stopline.schema.json
    """
    from runner.spec.schema import json_schema

    click.echo(json.dumps(json_schema(), indent=2))
