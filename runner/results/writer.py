"""Writing results as trials end.

Each dataset's newest file is replaced, atomically, by a longer one until it is large enough; then the next
begins. So the folder reads cleanly at every moment, and ends with few files, with no step of compaction.
"""

import threading
import time
from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from runner.results import datasets
from runner.results.folder import Folder
from runner.scheduling.trial import Outcome

_PART_BYTES = 16 << 20  # in memory
_WAITING_ROWS = 2_000_000  # beyond these, trials wait for the disk
_TRIAL_ROWS = 400  # what a trial's own row weighs, while it is a dict
_REST = 8  # times as long as a write took


def part_names(folder: Folder, dataset: str) -> list[str]:
    return [f"{dataset}/{name}" for name in folder.names(dataset) if name.endswith(".parquet")]


def read_part(folder: Folder, name: str, columns: list[str] | None = None) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(folder.read(name))).read(columns, use_threads=False)


def finished_trials(folder: Folder) -> set[int]:
    finished: set[int] = set()
    for name in part_names(folder, "trials"):
        rows = read_part(folder, name, ["trial", "status"])
        finished.update(rows.filter(pc.field("status") == "ok")["trial"].to_pylist())
    return finished


def _encoded(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table.sort_by("trial"), sink, use_dictionary=["method", "status", "measure", "parameter", "trial"])
    return bytes(sink.getvalue())


class Writer:
    """Writes on a thread of its own, so that a finished trial is on disk while the next one runs."""

    def __init__(self, folder: Folder, schemas: dict[str, pa.Schema], on_written: Callable[[list[int]], None]) -> None:
        self._folder, self._schemas, self._on_written = folder, schemas, on_written
        self._open: dict[str, tuple[int, pa.Table]] = {}  # each dataset's newest part: its number and rows
        self._waiting: list[Outcome] = []
        self._rows = 0
        self._closing = False
        self._error: BaseException | None = None
        self._changed = threading.Condition()
        self.finished = self._recover()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _recover(self) -> set[int]:
        """Keep the trials that ended well. Drop failures, and rows whose trial was cut off before its own."""
        finished = finished_trials(self._folder)
        wanted = pc.field("trial").isin(pa.array(sorted(finished), pa.int64()))
        for dataset, schema in self._schemas.items():
            names, kept = part_names(self._folder, dataset), schema.empty_table()
            for name in names:
                rows = read_part(self._folder, name)
                kept = rows.filter(wanted)
                if len(kept) < len(rows):
                    self._folder.write(name, _encoded(kept))
            self._open[dataset] = max(len(names) - 1, 0), kept
            if not names:
                self._store(dataset, 0, kept)
        return finished

    def _store(self, dataset: str, number: int, rows: pa.Table) -> None:
        self._folder.write(f"{dataset}/part-{number:05}.parquet", _encoded(rows))
        self._open[dataset] = number, rows

    def add(self, outcome: Outcome) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._rows < _WAITING_ROWS or self._error)
            self.check()
            self._waiting.append(outcome)
            self._rows += _TRIAL_ROWS + sum(rows for entries in outcome.tables.values() for rows, _ in entries)
            if len(self._waiting) == 1 or self._rows >= _WAITING_ROWS / 2:
                self._changed.notify_all()

    def check(self) -> None:
        if self._error:
            raise self._error

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()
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
                    self._changed.wait_for(lambda: self._closing or self._rows >= _WAITING_ROWS / 2, rest)
        except BaseException as error:
            with self._changed:
                self._error = error
                self._changed.notify_all()

    def _write(self, outcomes: list[Outcome]) -> None:
        for dataset, schema in self._schemas.items():
            new = datasets.table(dataset, schema, outcomes)
            number, rows = self._open[dataset]
            if len(new) and rows.nbytes >= _PART_BYTES:
                self._store(dataset, number + 1, new)
            elif len(new):
                self._store(dataset, number, pa.concat_tables([rows.cast(schema), new]).combine_chunks())
        self._on_written([outcome.row["trial"] for outcome in outcomes])
