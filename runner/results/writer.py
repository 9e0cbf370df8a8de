"""Writing results as trials end.

Each dataset's newest file is replaced, atomically, by a longer one until it is large enough; then the next
begins. So the folder reads cleanly at every moment, and ends with few files, with no step of compaction.
"""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from runner.errors import StorageError, warn
from runner.results import datasets
from runner.results.folder import Folder
from runner.results.parts import Damaged, Part, encoded, joined, part_name
from runner.results.recovery import Recovery
from runner.trial.outcome import Outcome

_PART_BYTES = 16 << 20  # in memory
_WAITING_ROWS = 2_000_000  # beyond these, trials wait for the disk
_TRIAL_ROWS = 400  # what a trial's own row weighs, while it is a dict
_REST = 8  # times as long as a write took


class Writer:
    """Writes on a thread of its own, so that a finished trial is on disk while the next one runs.

    `on_written` is told of the trials that ended well. Stored parts are brought to `schemas`: in a new column of
    `trials`, old rows get its value in `fill`, or null. Where a swept column's type has changed, they get their value
    as `sweep` spells it, since 90 and 90.0 are stored alike as numbers but not as text.
    """

    def __init__(
        self,
        folder: Folder,
        schemas: dict[str, pa.Schema],
        on_written: Callable[[list[int]], None],
        fill: datasets.Fill | None = None,
        sweep: dict[str, list[Any]] | None = None,
    ) -> None:
        stored = Recovery(folder, schemas, fill or {}, sweep or {})
        self.finished: set[int] = set(stored.finished.tolist())
        self._folder, self._on_written = folder, on_written
        self._schemas, self._ledger, self._fill = stored.schemas, stored.ledger, stored.fill
        self._newest = stored.newest  # the number of each dataset's newest part
        self._open: dict[str, pa.Table] = {}  # its rows, once there are more to add
        self._waiting: list[Outcome] = []
        self._rows = 0
        self._closing = False
        self._unwritten, self._hurried = 0, False
        self._error: BaseException | None = None
        self._changed = threading.Condition()
        self._ended = threading.Event()  # unlike a thread's `join`, it can be waited for again after Ctrl-C
        threading.Thread(target=self._serve, daemon=True).start()

    def add(self, outcome: Outcome) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._rows < _WAITING_ROWS or self._error)
            self.check()
            self._waiting.append(outcome)
            self._unwritten += 1
            self._rows += _TRIAL_ROWS + sum(rows for entries in outcome.datasets.values() for rows, _ in entries)
            if len(self._waiting) == 1 or self._rows >= _WAITING_ROWS / 2:
                self._changed.notify_all()

    def flush(self, seconds: float) -> None:
        """Wait, for at most so long, until all that was added is written."""
        with self._changed:
            self._hurried = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._unwritten or self._error, seconds)
            self._hurried = False

    def check(self) -> None:
        if self._error:
            raise self._error

    def close(self) -> None:
        """Writes what is waiting. If the run is being interrupted, it does not sit out an outage for that."""
        interrupted = isinstance(sys.exception(), KeyboardInterrupt)
        if interrupted:
            self._folder.hurry()
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        try:
            self._ended.wait()
        except KeyboardInterrupt:
            self._folder.hurry()
            self._ended.wait()
            raise
        if interrupted and isinstance(self._error, StorageError):
            warn(f"{self._error}. The last trials to end were not stored")
        else:
            self.check()

    def _serve(self) -> None:
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._closing)
                    outcomes, self._waiting, self._rows = self._waiting, [], 0
                    self._changed.notify_all()
                if not outcomes:
                    return
                started = time.monotonic()
                self._write(outcomes)
                rest = min(_REST * (time.monotonic() - started), 5)
                with self._changed:
                    self._unwritten -= len(outcomes)
                    self._changed.notify_all()
                    self._changed.wait_for(
                        lambda: self._closing or self._hurried or self._rows >= _WAITING_ROWS / 2, rest
                    )
        except BaseException as error:
            with self._changed:
                self._error = error
                self._changed.notify_all()
        finally:
            self._ended.set()

    def _write(self, outcomes: list[Outcome]) -> None:
        for dataset, schema in self._schemas.items():
            if len(new := datasets.table(dataset, schema, outcomes)):
                self._append(dataset, new)
        self._on_written([outcome.row["trial"] for outcome in outcomes if outcome.row["status"] == "ok"])

    def _append(self, dataset: str, new: pa.Table) -> None:
        rows = self._newest_rows(dataset)
        if rows.nbytes >= _PART_BYTES:
            self._newest[dataset] += 1
            rows = new
        else:
            rows = pa.concat_tables([rows.cast(new.schema), new]).combine_chunks()
        if dataset == "trials":
            data = encoded(rows, self._ledger, self._fill)
        else:
            data = encoded(rows)
            self._ledger[dataset] = joined([self._ledger[dataset], np.unique(new["trial"].to_numpy())])
        self._folder.write(part_name(dataset, self._newest[dataset]), data)
        self._open[dataset] = rows

    def _newest_rows(self, dataset: str) -> pa.Table:
        if dataset in self._open:
            return self._open[dataset]
        try:
            return Part(self._folder, part_name(dataset, self._newest[dataset])).rows
        except Damaged as error:
            raise StorageError(f"{self._folder.location}: cannot read {error}") from None
