"""Which number each trial of a run has.

A spec lists its trials by shared sweep point, then method, then the method's own sweep point, then
macroreplication. A run that was extended has grown in stages. Each stage numbered the trials that it added, in
that order, after those that were there already.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypedDict

import numpy as np

from runner.spec import keys
from runner.spec.sweep import Sweep
from tasks.arrays import Array


class Stage(TypedDict):
    """The trials that a run once had, as part of those of its present spec. It is kept in the manifest."""

    macroreplications: int
    methods: list[str]
    sweep: dict[str, list[int]]  # for each key, the positions of its values among today's


class Numbering:
    """A setup goes by its position among the present spec's. Only the spec's plain data is read."""

    def __init__(self, data: dict[str, Any], earlier: Sequence[Stage] = ()) -> None:
        self.sweep, self._names = Sweep(data, keys.flattened(data.get("sweep", {}))), keys.method_names(data)
        self._offsets = np.cumsum([0, *map(self.sweep.size, range(len(self._names)))])
        self.earlier = list(earlier)
        self.present: Stage = {
            "macroreplications": int(data.get("macroreplications", 1)),
            "methods": self._names,
            "sweep": {key: list(range(len(values))) for key, values in self.sweep.values.items()},
        }
        had, blocks = np.zeros(self.sweep.size(None) * self._offsets[-1], int), []
        for stage in (*earlier, self.present):
            setups = self.setups_of(stage)
            blocks.append(np.array([setups, had[setups], stage["macroreplications"] - had[setups]]))
            had[setups] = stage["macroreplications"]
        # A block is one setup's macroreplications that a stage added; their trials' numbers run on.
        self._setups, self._first_macroreplications, self._counts = np.hstack(blocks)
        self._ends = np.cumsum(self._counts)

    def setups_of(self, stage: Stage) -> Array:
        """In the order in which that stage listed them."""
        methods = [self._names.index(name) for name in stage["methods"]]
        own = np.concatenate([self._offsets[method] + self._points(stage, method) for method in methods])
        return (self._points(stage, None)[:, None] * self._offsets[-1] + own).ravel()

    def _points(self, stage: Stage, method: int | None) -> Array:
        swept, points = self.sweep.keys_of(method), np.zeros(1, int)
        for key in (key for key in stage["sweep"] if key in swept):
            stride = math.prod(len(self.sweep.values[later]) for later in swept[swept.index(key) + 1 :])
            points = (points[:, None] + stride * np.array(stage["sweep"][key])).ravel()
        return points

    def setups_for(self, trials: Iterable[int]) -> Array:
        return self._setups[np.searchsorted(self._ends, np.fromiter(trials, int), "right")]

    def setup_of(self, trial: int) -> int:
        return int(self.setups_for([trial])[0])

    def shared_point_of(self, trial: int) -> int:
        return self.setup_of(trial) // int(self._offsets[-1])

    def methods_of(self, trials: Iterable[int]) -> set[str]:
        methods = np.searchsorted(self._offsets, self.setups_for(trials) % self._offsets[-1], "right") - 1
        return {self._names[method] for method in np.unique(methods)}

    def by_setup(self) -> Iterator[list[int]]:
        """For each setup in turn, the numbers of its macroreplications."""
        numbers: list[int] = []
        for block in np.argsort(self._setups, kind="stable"):
            numbers += range(self._ends[block] - self._counts[block], self._ends[block])
            if len(numbers) == self.present["macroreplications"]:
                yield numbers
                numbers = []

    def first_values(self) -> dict[str, tuple[str | None, Any]]:
        """For each key that was once not swept: its method, if it is one's own, and the value that it had then."""
        found: dict[str, tuple[str | None, Any]] = {}
        for stage in reversed(self.earlier):
            for method in (None, *map(self._names.index, stage["methods"])):
                for key in self.sweep.keys_of(method):
                    owner = None if method is None else self._names[method]
                    found[key] = owner, self.sweep.values[key][stage["sweep"][key][0]]
        return found
