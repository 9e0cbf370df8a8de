"""Which number each trial of a run has.

A spec lists its trials by problem, then shared sweep point, then method, then the method's own sweep point, then
macroreplication. A run that was extended has grown in stages. Each stage numbered the trials that it added, in
that order, after those that were there already.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np

from runner.spec import keys, suite
from runner.spec.sweep import Sweep
from tasks.arrays import Array


class Stage(TypedDict):
    """The trials that a run once had, as part of those of its present spec. It is kept in the manifest."""

    macroreplications: int
    methods: list[str]
    sweep: dict[str, list[int]]  # for each key, the positions of its values among today's
    problems: NotRequired[list[str]]  # of a suite


def problems_of(stage: Stage) -> list[str | None]:
    return [*stage.get("problems", [])] or [None]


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
        if names := suite.names(data):
            self.present["problems"] = names
        sizes = [self.sweep.count(self.sweep.shared_keys(problem)) for problem in self.sweep.problems]
        self._first_points = dict(zip(self.sweep.problems, np.cumsum([0, *sizes[:-1]]), strict=True))
        had, blocks = np.zeros(sum(sizes) * self._offsets[-1], int), []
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
        own = [self._offsets[method] + self._points(stage, self.sweep.method_keys(method)) for method in methods]
        shared = [
            self._first_points[problem] + self._points(stage, self.sweep.shared_keys(problem))
            for problem in problems_of(stage)
        ]
        return (np.concatenate(shared)[:, None] * self._offsets[-1] + np.concatenate(own)).ravel()

    def keys_of(self, stage: Stage) -> dict[str, str | None]:
        """Today's swept keys that bear on that stage's trials, each with the method or problem whose own it is."""
        found = {
            key: self.sweep.owner(key) for problem in problems_of(stage) for key in self.sweep.shared_keys(problem)
        }
        return found | {
            key: name for name in stage["methods"] for key in self.sweep.method_keys(self._names.index(name))
        }

    def _points(self, stage: Stage, swept: list[str]) -> Array:
        points = np.zeros(1, int)
        for key in (key for key in stage["sweep"] if key in swept):
            stride = self.sweep.count(swept[swept.index(key) + 1 :])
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

    def problems_of(self, trials: Iterable[int]) -> set[str | None]:
        points = self.setups_for(trials) // self._offsets[-1]
        positions = np.searchsorted(list(self._first_points.values()), points, "right") - 1
        return {self.sweep.problems[position] for position in np.unique(positions)}

    def by_setup(self) -> Iterator[list[int]]:
        """For each setup in turn, the numbers of its macroreplications."""
        numbers: list[int] = []
        for block in np.argsort(self._setups, kind="stable"):
            numbers += range(self._ends[block] - self._counts[block], self._ends[block])
            if len(numbers) == self.present["macroreplications"]:
                yield numbers
                numbers = []

    def first_values(self) -> dict[str, tuple[str | None, Any]]:
        """For each key that was once not swept: the method or problem whose own it is, and its value then."""
        found: dict[str, tuple[str | None, Any]] = {}
        for stage in reversed(self.earlier):
            for key, owner in self.keys_of(stage).items():
                found[key] = owner, self.sweep.values[key][stage["sweep"][key][0]]
        return found
