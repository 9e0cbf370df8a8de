"""What a method is given to work with: random numbers, the engine, and the trial's records."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from cluster.engine import InlineMapper, Mapper
from tasks.arrays import Array
from tasks.streams import Stream

Arrays = dict[str, Array]

SAVE_SECONDS = 2.0


class Journal:
    """The results of a trial's costly steps, in order.

    A trial is deterministic. So to go on after a break it simply starts again, and reads each step that
    it had finished from here. No method needs code of its own to resume.
    """

    def __init__(self, past: Iterable[Arrays] = (), save: Callable[[int, list[Arrays]], None] | None = None) -> None:
        self._past, self._save = deque(past), save
        self._unsaved: list[Arrays] = []
        self._position = len(self._past)
        self._saved_at = time.monotonic()

    def step(self, compute: Callable[[], Arrays]) -> Arrays:
        """Steps do not nest, and change nothing but through what they return."""
        if self._past:
            return self._past.popleft()
        arrays = compute()
        if self._save:
            self._unsaved.append({name: array.copy() for name, array in arrays.items()})
            if time.monotonic() > self._saved_at + SAVE_SECONDS:
                self._save(self._position, self._unsaved)
                self._position += len(self._unsaved)
                self._unsaved, self._saved_at = [], time.monotonic()
        return arrays


@dataclass
class Records:
    """Rows for the run's datasets: each entry gives columns, as arrays or as one value for all its rows."""

    tables: dict[str, list[tuple[int, dict[str, Any]]]] = field(default_factory=lambda: defaultdict(list))
    simulations: int = 0


@dataclass(frozen=True)
class Context:
    seed: int = 0
    macroreplication: int = 0
    mapper: Mapper = field(default_factory=InlineMapper)
    journal: Journal = field(default_factory=Journal)
    records: Records = field(default_factory=Records)
    branch: tuple[int | str, ...] = ()
    warnings: list[str] = field(default_factory=list)  # for the user; they go to the driver with the trial's rows

    def stream(self, purpose: str) -> Stream:
        """The purposes are "search", "fit", "control" and "evaluation"; each has its own numbers."""
        return Stream(self.seed, self.macroreplication, purpose, self.branch)

    def at(self, *branch: int | str) -> "Context":
        """The same trial on independent numbers."""
        return replace(self, branch=self.branch + branch)

    def aside(self) -> "Context":
        """For work that is the evaluation's, and so neither recorded nor counted. It may still warn."""
        return replace(self, records=Records())

    def map(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        count: int | None = None,
        isolated: bool = False,
    ) -> Iterator[Any]:
        if count is None:
            items = list(items)
            count = len(items)
        return self.mapper.map(function, items, count, isolated)

    def spend(self, transitions: int) -> None:
        self.records.simulations += int(transitions)

    def record(self, dataset: str, rows: int = 1, **columns: Any) -> None:
        self.records.tables[dataset].append((rows, columns))
