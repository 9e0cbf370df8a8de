"""Commands that run studies."""

import contextlib
import shlex
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from stopline.commands.results import print_run
from stopline.commands.terminal import FAILED, Progress, printable

if TYPE_CHECKING:
    from runner.reports.run import Run

set_option = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a key of the spec; may be repeated."
)
changes_option = click.option(
    "--allow-changes", is_flag=True, help="Go on although Stopline or your files have changed."
)


def placement_options(command: Callable[..., Any]) -> Callable[..., Any]:
    engines = click.Choice(["ray", "inline"])
    command = click.option("--address", help="A Ray cluster's HOST:PORT. [default: RAY_ADDRESS, or a local Ray]")(
        command
    )
    command = click.option("--workers", type=click.IntRange(min=1), help="Processes. [default: one to a core]")(command)
    return click.option("--engine", type=engines, default="ray", show_default=True, help="Where the work runs.")(
        command
    )


@contextlib.contextmanager
def resumable() -> Iterator[Progress]:
    progress = Progress()
    try:
        with progress:
            yield progress
    except BaseException:
        if progress.folder:
            click.echo(
                printable(f"Finished trials are kept. To go on: stopline resume {shlex.quote(progress.folder)}"),
                err=True,
            )
        raise


def conclude(run: "Run") -> None:
    print_run(run)
    if (run.trials["status"] != "ok").any():
        raise SystemExit(FAILED)


@click.command()
@click.argument("spec")
@set_option
@click.option("--output", "-o", help="The run's folder, or an s3:// address. [default: outputs/<name>-<time>]")
@click.option("--continue", "continuing", is_flag=True, help="Finish or extend the run in --output, if there is one.")
@changes_option
@placement_options
def run(
    spec: str, settings: tuple[str, ...], output: str | None, continuing: bool, allow_changes: bool, **placement: Any
) -> None:
    """Run a study: a TOML or JSON file, or a built-in study's name.

    A spec that names a Python file runs it. With --continue the same command starts a run, finishes it, or adds
    the macroreplications, methods, problems and sweep values that the spec has gained.

    \b
    Example:
      stopline run demo --set macroreplications=2 --set problem.model.volatility=0.3
    """
    from runner.spec.study import Study

    study = Study.load(spec, settings)
    from runner.scheduling import driver

    with resumable() as progress:
        finished = driver.run(study, output, driver.Placement(**placement), continuing, allow_changes, progress)
    conclude(finished)


@click.command()
@click.argument("folder")
@changes_option
@click.option("--timeout", type=float, help="Seconds for a trial, in place of the spec's.")
@placement_options
def resume(folder: str, allow_changes: bool, timeout: float | None, **placement: Any) -> None:
    """Finish a run that stopped: keep its finished trials, and retry the failed ones.

    \b
    Example:
      stopline resume outputs/put
    """
    from runner.scheduling import driver

    with resumable() as progress:
        finished = driver.resume(folder, driver.Placement(**placement), allow_changes, progress, timeout=timeout)
    conclude(finished)
