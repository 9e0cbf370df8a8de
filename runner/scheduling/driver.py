"""Running a study into a folder, from the start or from where it stopped."""

import contextlib
import datetime
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from cluster import connection
from cluster.engine import Engine, InlineEngine, Lost
from cluster.ray_engine import RayEngine
from runner.errors import InputError, shown, suggestion, warn
from runner.results import datasets, manifest
from runner.results.checkpoints import Checkpoints
from runner.results.folder import LOCK, Folder, Location, StorageError, open_folder
from runner.results.run import Run
from runner.results.writer import Writer
from runner.scheduling.trial import Outcome, run_trial
from runner.spec.cautions import NO_EFFECT
from runner.spec.study import Study


class Progress(Protocol):
    folder: str | None

    def begin(self, folder: str, name: str, total: int, finished: int) -> None: ...
    def advance(self, failed: bool) -> None: ...


@dataclass(frozen=True)
class Placement:
    """Where the work runs."""

    engine: str = "ray"
    workers: int | None = None
    address: str | None = None

    def open(self) -> contextlib.AbstractContextManager[Engine]:
        """Checks the choice; entering the result starts the engine."""
        if self.engine not in ("ray", "inline"):
            raise InputError(f"engine: found {shown(self.engine)}. {suggestion(self.engine, ('ray', 'inline'))}")
        if self.workers is not None and (type(self.workers) is not int or self.workers < 1):
            raise InputError(f"workers: found {shown(self.workers)}; must be a whole number of at least 1")
        if self.engine == "inline":
            if self.address:
                raise InputError(
                    "address: the inline engine runs in this process. Use the ray engine to join a cluster"
                )
            if (self.workers or 1) > 1:
                warn(f"workers {NO_EFFECT}: the inline engine runs in this one process. It is for the ray engine")
            return InlineEngine()
        address = self.address or os.environ.get("RAY_ADDRESS") or None
        if address and address.startswith("http"):
            raise InputError(
                f"address: {address} is a cluster's dashboard. Use `stopline submit`, or give its HOST:6379"
            )
        if address in (None, "local") and (self.workers or 0) > max(4 * connection.usable_cores(), 16):
            raise InputError(f"workers: found {self.workers}, but this machine has {connection.usable_cores()} cores")
        return RayEngine(self.workers, address)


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
        _conduct(study, folder, record, started, progress)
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
            _conduct(study, folder, record, started, progress)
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


def _tell(warnings: Iterable[str], told: set[str], folder: Folder, record: dict[str, Any]) -> None:
    """Give each of a trial's warnings once, and keep it in the manifest for whoever reads the figures later."""
    for message in warnings:
        if message not in told:
            told.add(message)
            record["warnings"] = list(dict.fromkeys([*record.get("warnings", []), message]))
            manifest.write(folder, manifest.MANIFEST, record)
            warn(message)


def _conduct(study: Study, folder: Folder, record: dict[str, Any], engine: Engine, progress: Progress | None) -> None:
    manifest.write(folder, manifest.SPEC, study.filled)
    checkpoints = Checkpoints(folder)
    writer = Writer(folder, datasets.schemas(study.sweep.values, study.state_columns), checkpoints.discard)
    jobs = ((trial, checkpoints.past(trial.number)) for trial in study.trials() if trial.number not in writer.finished)
    left, failed, state = study.size - len(writer.finished), 0, "failed"
    told: set[str] = set()
    try:
        try:
            if progress:
                progress.begin(folder.location, study.name, study.size, len(writer.finished))
            completions = engine.completions(
                run_trial, jobs, left, checkpoints.save, study.outline.timeout, study.memory
            )
            with contextlib.closing(completions):
                for completion in completions:
                    writer.check()
                    if completion:
                        (trial, _), result = completion
                        outcome = Outcome.failed(trial, result.reason) if isinstance(result, Lost) else result
                        _tell(outcome.warnings, told, folder, record)
                        writer.add(outcome)
                        failed += outcome.row["status"] != "ok"
                        if progress:
                            progress.advance(outcome.row["status"] != "ok")
        finally:
            writer.close()
        checkpoints.clear()
        state = "finished"
    except KeyboardInterrupt:
        state = "interrupted"
        raise
    finally:
        with contextlib.suppress(StorageError) if state != "finished" else contextlib.nullcontext():
            manifest.write(
                folder,
                manifest.MANIFEST,
                record | {"state": state, "ended": manifest.now(), "failed": failed},
            )
