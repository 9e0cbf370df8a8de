"""The journals of unfinished trials, as NumPy archives without pickles. A finished run has none."""

import io
import re
import threading
import zipfile
from collections import defaultdict

import numpy as np

from runner.errors import warn
from runner.results.folder import Folder
from runner.trial.context import Arrays
from runner.trial.outcome import Checkpoint

_FOLDER = "_checkpoints"


class Checkpoints:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._positions: dict[int, set[int]] = defaultdict(set)
        for name in folder.names(_FOLDER):
            if match := re.fullmatch(r"(\d+)-(\d+)\.npz", name):
                self._positions[int(match[1])].add(int(match[2]))

    @property
    def trials(self) -> list[int]:
        return list(self._positions)

    def save(self, checkpoint: Checkpoint) -> None:
        archive = io.BytesIO()
        arrays = {
            f"{index}:{name}": array for index, step in enumerate(checkpoint.steps) for name, array in step.items()
        }
        np.savez(archive, allow_pickle=False, steps=len(checkpoint.steps), **arrays)
        with self._lock:
            self._folder.write(_name(checkpoint.trial, checkpoint.position), archive.getvalue())
            self._positions[checkpoint.trial].add(checkpoint.position)

    def past(self, trial: int) -> list[Arrays]:
        """Files may overlap where a trial was retried; its steps are the same in each."""
        steps: list[Arrays] = []
        if trial not in self._positions:  # most are not, and need not wait for a write
            return steps
        with self._lock:
            for position in sorted(self._positions.get(trial, ())):
                if position > len(steps):
                    break
                steps += self._read(trial, position)[len(steps) - position :]
        return steps

    def _read(self, trial: int, position: int) -> list[Arrays]:
        """A damaged file holds no steps."""
        name = _name(trial, position)
        try:
            data = self._folder.read(name)
        except FileNotFoundError:
            data = b""
        try:
            return _decoded(data)
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError, OSError, RuntimeError):
            warn(f"{self._folder.location}: cannot read {name}: it is damaged. Trial {trial} repeats those steps")
            return []

    def discard(self, trials: list[int]) -> None:
        with self._lock:
            for trial in trials:
                for position in self._positions.pop(trial, ()):
                    self._folder.remove(_name(trial, position))

    def clear(self) -> None:
        self._positions.clear()
        self._folder.remove(_FOLDER)


def _decoded(data: bytes) -> list[Arrays]:
    archive = np.load(io.BytesIO(data))
    steps: list[Arrays] = [{} for _ in range(archive["steps"])]
    for key in archive.files:
        index, colon, name = key.partition(":")
        if colon:
            steps[int(index)][name] = archive[key]
    return steps


def _name(trial: int, position: int) -> str:
    return f"{_FOLDER}/{trial}-{position}.npz"
