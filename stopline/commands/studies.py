"""Commands for the built-in studies."""

import collections
import json
from pathlib import Path
from typing import Any

import click

from runner import studies
from runner.errors import InputError
from stopline.commands.running import placement_options, resumable
from stopline.commands.terminal import FAILED, print_table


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
@placement_options
def reproduce(name: str | None, full: bool, output: str | None, **placement: Any) -> None:
    """Run one of the papers' tables, and print it as published, ours and true. With no name, list them.

    \b
    Example:
      stopline reproduce zhang-fu-put
    """
    from runner.reports import reproduction, verdicts

    if name is None:
        names = reproduction.names()
        print_table(
            {"name": names, "table": [reproduction.table(name).source for name in names]},
            left=["name", "table"],
        )
        return
    from runner.spec.study import Study

    table = reproduction.table(name)
    study = Study.load(studies.path(name), [f"{key}={json.dumps(value)}" for key, value in table.full.items() if full])
    from runner.scheduling import driver

    with resumable() as progress:
        run = driver.start(study, output, driver.Placement(**placement), progress)
    columns = reproduction.columns(run, table)
    click.echo(f"{table.source}\n")
    print_table(columns, left=["figure", "verdict"])
    tally = collections.Counter(verdict.partition(":")[0] for verdict in columns["verdict"])
    click.echo(f"\nVerdict: {'; '.join(f'{verdict}, {count}' for verdict, count in tally.most_common())}.\n")
    click.echo(click.wrap_text(verdicts.RULE, 100) + "\n")
    click.echo(click.wrap_text(f"{table.note} The run is in {run.folder}.", 100))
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
