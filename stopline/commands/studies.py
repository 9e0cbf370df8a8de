"""Commands for the built-in studies."""

from pathlib import Path

import click

from runner import studies
from runner.errors import InputError
from stopline.commands.terminal import print_table


@click.command()
def examples() -> None:
    """List the built-in studies, which `run` and `init` take by name.

    \b
    Example:
      stopline examples
    """
    names = studies.names()
    print_table(
        {"name": names, "study": [studies.description(name) for name in names]}, left=["name", "study"]
    )


@click.command()
@click.argument(
    "name",
    shell_complete=lambda context, parameter, typed: [
        name for name in studies.names() if name.startswith(typed)
    ],
)
def init(name: str) -> None:
    """Copy a built-in study into this folder, to edit and run.

    \b
    Example:
      stopline init demo && stopline run demo.toml
    """
    files = studies.files(name)
    for file in files:
        if Path(file.name).exists() and (
            file.suffix == ".toml" or Path(file.name).read_bytes() != file.read_bytes()
        ):
            raise InputError(
                f"{file.name} exists already, and is not overwritten. Move it, or use another folder"
            )
    for file in files:
        Path(file.name).write_bytes(file.read_bytes())
    click.echo(f"Wrote {' and '.join(file.name for file in files)}. To run it: stopline run {files[0].name}")
