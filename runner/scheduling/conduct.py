"""Handing trials to an engine, and writing what comes back."""

import contextlib
from collections.abc import Iterable
from typing import Any, Protocol

from cluster.engine import Engine, Lost
from runner.errors import StorageError, warn
from runner.results import datasets, manifest
from runner.results.checkpoints import Checkpoints
from runner.results.folder import Folder
from runner.results.writer import Writer
from runner.scheduling.trial import Outcome, run_trial
from runner.spec.numbering import Numbering
from runner.spec.study import Study


class Progress(Protocol):
    folder: str | None

    def begin(self, folder: str, name: str, total: int, finished: int) -> None: ...
    def advance(self, failed: bool) -> None: ...


def _tell(warnings: Iterable[str], told: set[str], folder: Folder, record: dict[str, Any]) -> None:
    """Give each of a trial's warnings once, and keep it in the manifest for whoever reads the figures later."""
    for message in warnings:
        if message not in told:
            told.add(message)
            record["warnings"] = list(dict.fromkeys([*record.get("warnings", []), message]))
            manifest.write(folder, manifest.MANIFEST, record)
            warn(message)


def conduct(study: Study, folder: Folder, record: dict[str, Any], engine: Engine, progress: Progress | None) -> None:
    manifest.write(folder, manifest.SPEC, study.filled)
    checkpoints, numbering = Checkpoints(folder), Numbering(study.source.data, record["stages"])
    schemas = datasets.schemas(study.sweep.values, study.state_columns)
    writer = Writer(folder, schemas, checkpoints.discard, numbering.first_values(), study.sweep.values)
    jobs = ((trial, checkpoints.past(trial.number)) for trial in study.trials(numbering, writer.finished))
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
