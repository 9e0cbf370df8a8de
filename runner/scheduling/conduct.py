"""Handing trials to an engine, and writing what comes back."""

import contextlib
import time
from collections.abc import Generator, Iterable
from typing import Any, Protocol

from cluster import signals
from cluster.engine import GRACE_SECONDS, Engine, Lost, Terms
from cluster.inline import InlineEngine
from runner.errors import StorageError, warn
from runner.results import datasets, manifest
from runner.results.checkpoints import Checkpoints
from runner.results.folder import Folder
from runner.results.writer import Writer
from runner.scheduling.ledger import Ledger
from runner.scheduling.trial import Attempt, failed, run_trial
from runner.spec.numbering import Numbering
from runner.spec.study import Study, Trial
from runner.trial.outcome import Outcome

_FLUSH_SECONDS, _FLUSH_SHARE = 0.25, 0.02  # the most that a run waits for its writer: so long, and of its time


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


class _Flusher:
    """The user's compiled code may never give the interpreter back to the writer's thread, and a command is then
    ended where it stands. So finished trials are written before the next begins, as far as that is cheap."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self._began, self._waited = writer, time.monotonic(), 0.0

    def flush(self) -> None:
        now = time.monotonic()
        if self._waited < _FLUSH_SECONDS + _FLUSH_SHARE * (now - self._began):
            self._writer.flush(GRACE_SECONDS)
            self._waited += time.monotonic() - now


def _run(
    study: Study, trials: Iterable[Trial], count: int, engine: Engine, checkpoints: Checkpoints
) -> Generator[Outcome | None, None, None]:
    """Outcomes as trials end, and None now and then while none does."""
    ledger, timeout = Ledger(checkpoints), study.outline.timeout
    at_risk = bool(timeout) and study.runs_user_code

    def resumed(attempt: Attempt) -> Attempt:
        return Attempt(attempt.trial, ledger.past(attempt.trial.number), at_risk=True)

    attempts = (Attempt(trial, ledger.past(trial.number), at_risk) for trial in trials)
    terms = Terms(timeout, study.memory, study.runs_user_code, resumed, study.has_user_method)
    try:
        with contextlib.closing(engine.completions(run_trial, attempts, count, ledger.enter, terms)) as completions:
            for completion in completions:
                if not completion:
                    yield None
                    continue
                (trial, *_), result = completion
                is_lost = isinstance(result, Lost)
                records = ledger.settle(trial.number, failed=is_lost or result.row["status"] != "ok")
                yield failed(trial, result.reason, records) if is_lost else result
    finally:
        with contextlib.suppress(StorageError):  # trials are left only if the run is ending for another reason
            ledger.save_all()


def conduct(study: Study, folder: Folder, record: dict[str, Any], engine: Engine, progress: Progress | None) -> None:
    manifest.write(folder, manifest.SPEC, study.filled)
    checkpoints, numbering = Checkpoints(folder), Numbering(study.source.data, record["stages"])
    schemas = datasets.schemas(study.sweep.columns, study.state_columns)
    writer = Writer(folder, schemas, checkpoints.discard, numbering.first_values(), study.sweep.values)
    trials = study.trials(numbering, writer.finished)
    left, failed, state = study.size - len(writer.finished), 0, "failed"
    told: set[str] = set()
    may_freeze = isinstance(engine, InlineEngine) and study.runs_user_code and signals.is_command()
    flusher = _Flusher(writer)
    try:
        try:
            if progress:
                progress.begin(folder.location, study.name, study.size, len(writer.finished))
            with contextlib.closing(_run(study, trials, left, engine, checkpoints)) as outcomes:
                for outcome in outcomes:
                    writer.check()
                    if outcome:
                        _tell(outcome.warnings, told, folder, record)
                        writer.add(outcome)
                        if may_freeze:
                            flusher.flush()
                        failed += outcome.row["status"] != "ok"
                        if progress:
                            progress.advance(outcome.row["status"] != "ok")
        finally:
            writer.close()
        if not failed:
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
