"""Running a study into a folder, from the start or from where it stopped."""

import contextlib
import datetime
import itertools
import os
import re
from collections.abc import Iterator
from typing import Any

from runner.errors import InputError
from runner.results import manifest
from runner.results.checkpoints import Checkpoints
from runner.results.folder import LOCK, Folder, Location, open_folder
from runner.results.run import Run
from runner.scheduling.conduct import Progress, conduct
from runner.scheduling.placement import Placement
from runner.spec.study import Study


def default_location(name: str) -> str:
    stem = re.sub(r"[^\w.-]+", "-", name).strip("-.")[:60] or "study"
    base = os.path.join("outputs", f"{stem}-{datetime.datetime.now():%Y%m%d-%H%M%S}")
    for number in itertools.count(1):
        location = base if number == 1 else f"{base}-{number}"
        try:
            os.makedirs(location)  # claims the name, also against a run that starts in the same second
        except FileExistsError as error:
            if error.filename == location:
                continue
        except OSError:
            pass  # opening the folder gives the message
        break
    return location


def check_free(folder: Folder) -> None:
    names = [name for name in folder.names() if name != LOCK and not name.endswith(".draft")]
    if names:
        advice = "go on with `stopline resume`, or choose" if manifest.MANIFEST in names else "choose"
        raise InputError(f"{folder.location}: the output folder is in use, and is never overwritten; {advice} another")


def start(study: Study, output: Location | None, placement: Placement, progress: Progress | None = None) -> Run:
    engine = placement.open()
    folder = open_folder(default_location(study.name) if output is None else output)
    check_free(folder)
    with contextlib.ExitStack() as stack:
        if output is None:
            stack.callback(_remove_if_empty, folder.location)
        stack.enter_context(folder.exclusive())
        check_free(folder)
        started = stack.enter_context(engine)
        manifest.write(folder, manifest.MANIFEST, record := manifest.new(study))
        conduct(study, folder, record, started, progress)
    run = Run(folder.location)
    run.study = study  # a function from a notebook cannot be read back from the folder
    return run


def _remove_if_empty(path: str) -> None:
    with contextlib.suppress(OSError):
        os.rmdir(path)


def resume(
    location: Location,
    placement: Placement,
    allow_changes: bool = False,
    progress: Progress | None = None,
    study: Study | None = None,
) -> Run:
    """`study` is the run's own, where its files are not at the place that the run recorded."""
    engine, folder = placement.open(), open_folder(location)
    manifest.read(folder)
    with folder.exclusive():
        run = Run(location)
        if run.state == "finished" and not run.manifest.get("failed"):
            return run
        record, study = run.manifest, study or run.study
        if manifest.as_given(study) != record["spec_as_given"]:
            raise InputError(f"{folder.location}: was begun with another spec, so this one cannot finish it")
        if changes := list(_changes(record, manifest.provenance(study))):
            if not allow_changes:
                raise InputError(
                    f"{folder.location}: since this run began, {'; '.join(changes)}. The remaining trials might not "
                    "match the finished ones. Start a new run, or go on with --allow-changes"
                )
            Checkpoints(folder).clear()
            record |= manifest.provenance(study) | {"changes": [*record.get("changes", []), *changes]}
        with engine as started:
            manifest.write(folder, manifest.MANIFEST, record := record | {"state": "running"})
            conduct(study, folder, record, started, progress)
    return Run(location)


def _changes(before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    if before["code"] != after["code"]:
        yield (
            "Stopline's code has changed (it was "
            f"{before['versions']['stopline']}, and is {after['versions']['stopline']})"
        )
    for package in manifest.NUMERICAL:
        if before["versions"][package] != after["versions"][package]:
            yield f"{package} has changed from {before['versions'][package]} to {after['versions'][package]}"
    for path in sorted(before["files"] | after["files"]):
        if before["files"].get(path) != after["files"].get(path):
            yield f"{path} has changed"
