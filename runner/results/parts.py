"""The Parquet files of a dataset. Each notes in its footer, which other readers pass over, what shows damage."""

import base64
import functools
import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from runner.errors import InputError, StorageError, warn
from runner.results.datasets import Fill
from runner.results.folder import Folder

Ledger = dict[str, np.ndarray]
"""For each dataset, the trials that have rows in it. A trial's rows are never split between two parts."""

_NOTES = b"stopline"
_REPEATING = ["method", "status", "measure", "parameter", "trial"]  # worth a dictionary


class Damaged(Exception):
    """A file is missing, or its bytes are not those that were written."""


def part_name(dataset: str, number: int) -> str:
    return f"{dataset}/part-{number:05}.parquet"


def part_count(folder: Folder, dataset: str) -> int:
    """How many there should be. They are numbered from 0 with no gaps, and a dataset with no rows has one."""
    count = 1
    for name in folder.names(dataset):
        if match := re.fullmatch(r"part-(\d{5})\.parquet", name):
            count = max(count, int(match[1]) + 1)
        elif name.endswith(".parquet"):
            warn(f"{folder.location}: {dataset}/{name} is not one of the run's files, and is left out")
    return count


def encoded(rows: pa.Table, ledger: Ledger | None = None, fill: Fill | None = None) -> bytes:
    """`ledger` and `fill` are for a part of `trials`: see `Part`."""
    sink, trials = io.BytesIO(), np.unique(rows["trial"].to_numpy())
    with pq.ParquetWriter(sink, rows.schema, use_dictionary=_REPEATING) as file:
        file.write_table(rows.sort_by("trial"))
        notes: dict[str, Any] = {"bytes": sink.tell(), "crc32": zlib.crc32(sink.getvalue()), "trials": _packed(trials)}
        if ledger is not None:
            notes["ledger"] = {name: _packed(among(held, trials)) for name, held in ledger.items()}
            notes["fill"] = fill or {}
        file.add_key_value_metadata({_NOTES: json.dumps(notes, default=str)})
    return sink.getvalue()


class Part:
    """Raises `Damaged` for what running trials again can mend, and other errors for a file that is out of reach."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._name = name
        try:
            data = folder.read(name)
        except FileNotFoundError:
            raise Damaged(f"{name}: it is missing") from None
        except StorageError:
            raise
        except OSError as error:
            raise InputError(f"{folder.location}: cannot read {name}: {error.strerror}") from None
        with self._decoding():
            self._file = pq.ParquetFile(pa.BufferReader(data))
            self.schema = self._file.schema_arrow.remove_metadata()
            notes = json.loads((self._file.metadata.metadata or {}).get(_NOTES, b"{}"))
            if notes and zlib.crc32(memoryview(data)[: notes["bytes"]]) != notes["crc32"]:
                raise ValueError
            self.trials = _unpacked(notes["trials"]) if notes else np.unique(self.rows["trial"].to_numpy())
            self.ledger: Ledger | None = None  # of this part's trials, if its writer kept one
            if "ledger" in notes:
                self.ledger = {dataset: _unpacked(text) for dataset, text in notes["ledger"].items()}
            self.fill: Fill = notes.get("fill", {})  # for parts that have yet to gain these columns

    @functools.cached_property
    def rows(self) -> pa.Table:
        return self.columns(None)

    def columns(self, names: list[str] | None) -> pa.Table:
        with self._decoding():
            return self._file.read(names, use_threads=False).replace_schema_metadata()

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError, zlib.error):
            raise Damaged(f"{self._name}: it is cut short or corrupt") from None


def among(trials: np.ndarray, others: np.ndarray) -> np.ndarray:
    return trials[np.isin(trials, others)]


def without(trials: np.ndarray, others: np.ndarray) -> np.ndarray:
    return trials[~np.isin(trials, others)]


def joined(groups: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int64), *groups])


def _packed(trials: np.ndarray) -> str:
    """A bit for each trial number."""
    return base64.b64encode(zlib.compress(np.packbits(np.bincount(trials) > 0).tobytes())).decode()


def _unpacked(text: str) -> np.ndarray:
    return np.flatnonzero(np.unpackbits(np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)))
