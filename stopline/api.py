"""The functions of the Python API. Each imports what it needs when it is called."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runner.results.run import Run

Location = str | os.PathLike[str]


def run(
    spec: Location | Mapping[str, Any],
    output: Location | None = None,
    engine: str = "ray",
    workers: int | None = None,
    address: str | None = None,
) -> "Run":
    """Run a study, from a TOML or JSON file, a built-in study's name or a dict.

    `output` is the run's folder, `outputs/<name>-<time>` by default. `engine` is "ray" or "inline". Ray is
    the one that you have started, or the cluster at `address`, or else a private local one with `workers`
    processes. Bad input raises `InputError` before any work; a trial that fails is a row with its error.
    """
    from runner.spec.study import Study

    study = Study.load(spec)
    from runner.scheduling import driver

    return driver.start(study, output, driver.Placement(engine, workers, address))


def resume(
    folder: Location,
    engine: str = "ray",
    workers: int | None = None,
    address: str | None = None,
    allow_changes: bool = False,
) -> "Run":
    """Finish a run: keep its finished trials, and run those that failed or are missing.

    Refuses if Stopline or the user's files have changed since it began, unless `allow_changes`.
    """
    from runner.scheduling import driver

    return driver.resume(folder, driver.Placement(engine, workers, address), allow_changes)


def load(folder: Location) -> "Run":
    """Open a stored run, finished or not, on a disk or at an s3:// address."""
    from runner.results.run import Run

    return Run(folder)
