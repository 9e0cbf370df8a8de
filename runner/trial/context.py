"""What a method is given to work with: random numbers, the engine, and the trial's records."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from cluster.engine import InlineMapper, Mapper
from runner.trial.journal import Arrays as Arrays
from runner.trial.journal import Journal as Journal
from tasks.streams import Stream

Rows = list[tuple[int, dict[str, Any]]]


@dataclass(frozen=True)
class News:
    """How a trial's records have changed."""

    datasets: dict[str, tuple[int, Rows]]  # how many entries stay, and those that follow them
    simulations: int


@dataclass
class Records:
    """Rows for the run's datasets: each entry gives columns, as arrays or as one value for all its rows."""

    datasets: dict[str, Rows] = field(default_factory=lambda: defaultdict(list))
    simulations: int = 0
    _told: dict[str, tuple[Rows, int]] = field(default_factory=dict)  # each dataset, and its length at the last news

    def news(self) -> News:
        """Since the last. A dataset may have been begun again meanwhile."""
        datasets = {}
        for name, rows in self.datasets.items():
            told, length = self._told.get(name, (rows, 0))
            staying = length if told is rows else 0
            datasets[name], self._told[name] = (staying, rows[staying:]), (rows, len(rows))
        return News(datasets, self.simulations)

    def catch_up(self, news: News) -> None:
        self.datasets = {name: self.datasets.get(name, []) for name in news.datasets}
        for name, (staying, rows) in news.datasets.items():
            self.datasets[name][staying:] = rows
        self.simulations = news.simulations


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
        self.records.datasets[dataset].append((rows, columns))
