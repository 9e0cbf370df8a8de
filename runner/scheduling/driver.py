"""Running a study into a folder, from the start or from where it stopped."""

import contextlib
import datetime
import itertools
import os
import re
from dataclasses import replace

from cluster.engine import Engine
from cluster.inline import InlineEngine
from cluster.ray_engine import RayEngine
from runner.checks.cautions import NO_EFFECT
from runner.errors import InputError, warn
from runner.reports.run import Run
from runner.results import datasets, manifest
from runner.results.checkpoints import Checkpoints
from runner.results.damage import Inspection
from runner.results.folder import Folder, Location, open_folder
from runner.scheduling import continuation
from runner.scheduling.conduct import Progress, conduct
from runner.scheduling.placement import Placement
from runner.spec.numbering import Numbering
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
    names = folder.names()
    if names:
        advice = "go on with --continue or `stopline resume`, or choose" if manifest.MANIFEST in names else "choose"
        raise InputError(f"{folder.location}: the output folder is in use, and is never overwritten; {advice} another")


def run(
    study: Study,
    output: Location | None,
    placement: Placement,
    continuing: bool,
    allow_changes: bool,
    progress: Progress | None = None,
) -> Run:
    if continuing:
        return carry_on(study, output, placement, allow_changes, progress)
    if allow_changes:
        warn(f"--allow-changes {NO_EFFECT}: it is for a run that goes on, with --continue")
    return start(study, output, placement, progress)


def start(study: Study, output: Location | None, placement: Placement, progress: Progress | None = None) -> Run:
    engine = placement.open(study)
    folder = open_folder(default_location(study.name) if output is None else output)
    check_free(folder)
    with contextlib.ExitStack() as stack:
        if output is None:
            stack.callback(_remove_if_empty, folder.location)
        stack.enter_context(folder.exclusive())
        check_free(folder)
        started = stack.enter_context(engine)
        manifest.write(folder, manifest.MANIFEST, record := manifest.new(study, folder))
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
    timeout: float | None = None,
) -> Run:
    """`study` is the run's own, where its files are not at the place that the run recorded."""
    placement.check()
    folder = open_folder(location)
    manifest.read(folder)
    with folder.exclusive():
        run, found = Run(location), Inspection(folder)
        if study is None and run.state == "finished" and found.is_whole(run.manifest["trials"]):
            return run  # without running the user's files, which may be gone
        study = study or run.study
        if timeout is not None:
            study = Study(replace(study.source, data=study.source.data | {"timeout": timeout}))
        return _go_on(study, folder, found, placement.open(study), allow_changes, progress)


def carry_on(
    study: Study,
    output: Location | None,
    placement: Placement,
    allow_changes: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Start the run, finish it, or add what the study now has more of."""
    if output is None:
        raise InputError("--continue needs the --output of the run to start, finish or extend")
    folder = open_folder(output)
    if manifest.MANIFEST not in folder.names():
        return start(study, output, placement, progress)
    with folder.exclusive():
        return _go_on(study, folder, Inspection(folder), placement.open(study), allow_changes, progress)


def check_extension(study: Study, location: Location, allow_changes: bool = False) -> None:
    """Raise what `carry_on` would, without writing."""
    folder = open_folder(location)
    if manifest.MANIFEST in folder.names():
        continuation.plan(
            study, folder, manifest.read(folder), set(Inspection(folder).finished.tolist()), allow_changes
        )
    else:
        check_free(folder)


def _go_on(
    study: Study,
    folder: Folder,
    found: Inspection,
    engine: contextlib.AbstractContextManager[Engine],
    allow_changes: bool,
    progress: Progress | None,
) -> Run:
    stored, finished = manifest.read(folder), set(found.finished.tolist())
    plan = continuation.plan(study, folder, stored, finished, allow_changes)
    is_whole = found.is_whole(study.size)
    if not (is_whole and stored["state"] == "finished" and stored["spec_as_given"] == plan.record["spec_as_given"]):
        is_private = isinstance(engine, RayEngine) and engine.is_private
        stays_here = is_whole or (is_private and continuation.is_quicker_here(study, folder, plan.record))
        with InlineEngine() if stays_here else engine as started:
            _forget(plan, study, folder)
            manifest.write(folder, manifest.MANIFEST, plan.record)
            conduct(study, folder, plan.record, started, progress)
    run = Run(folder.location)
    run.study = study
    return run


def _forget(plan: continuation.Continuation, study: Study, folder: Folder) -> None:
    """What unfinished trials left that no longer belongs to them. It goes before the manifest says otherwise."""
    if plan.begins_again:
        Checkpoints(folder).clear()
        for dataset in datasets.schemas({}, ()):
            folder.remove(dataset)
    elif outdated := plan.outdated_methods:
        checkpoints, numbering = Checkpoints(folder), Numbering(study.source.data, plan.record["stages"])
        checkpoints.discard([trial for trial in checkpoints.trials if numbering.methods_of([trial]) <= outdated])
