"""The results of a trial's costly steps.

A trial is deterministic. So to go on after a break it simply starts again, and reads each step that it had
finished from here. No method needs code of its own to resume.

An entry is named by its place in the trial: "7" is the eighth step, and "7.0" the first inside it. So the clock may
decide which entries are kept, and one that is missing is only computed again.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from tasks.arrays import Array

Arrays = dict[str, Array]

REPORT_SECONDS = (0.25, 1.0)
"""The least and most between two reports. A trial that ends sooner than the first costs the driver nothing."""

_REPORT_SHARE = 0.02  # of the time that an attempt has run: what may be lost with its worker, within those bounds
_TRIFLE_SECONDS = 0.005  # a loop that is shorter is as quick to run again as to store and read


class Journal:
    def __init__(
        self, past: Iterable[Arrays] = (), report: Callable[[list[Arrays]], None] | None = None, eager: bool = False
    ) -> None:
        """`report` takes the new entries. An `eager` journal, whose process is at risk, reports from the first."""
        self._past: dict[str, Arrays] = {}
        for entry in past:
            for key, array in entry.items():
                place, _, name = key.partition("/")
                self._past.setdefault(place, {})[name] = array
        self._report, self._least = report, 0.0 if eager else REPORT_SECONDS[0]
        self._unreported: dict[str, Arrays] = {}
        self._within, self._count = "", 0
        self._began = time.monotonic()
        self._due = self._began + self._least
        self._owes_rows = eager  # rows follow the step that they tell of, so a report is repeated before the next

    def step(self, compute: Callable[[], Arrays]) -> Arrays:
        """A step changes nothing but through what it returns."""
        place = self._next_place()
        if place in self._past:
            return self._past.pop(place)
        if self._owes_rows or self.is_due():
            self.flush()
        outer, self._within, self._count = (self._within, self._count), f"{place}.", 0
        try:
            arrays = compute()
            while self._unreported and next(reversed(self._unreported)).startswith(self._within):
                self._unreported.popitem()  # the whole replaces its parts
        finally:
            self._within, self._count = outer
        self.keep(place, arrays)
        return arrays

    def confirm(self, mark: Array) -> bool:
        """For a trial that may not be deterministic: whether it had this mark here before. If not, its past is void."""
        place = self._next_place()
        before = self._past.pop(place, None)
        if before and before[""].tobytes() == mark.tobytes():
            return True
        if before:
            self._past.clear()
        self.keep(place, {"": mark})
        return not before

    def loop(self) -> "Loop":
        """For a long loop whose state is small."""
        place = self._next_place()
        return Loop(self, place, self._past.pop(place, None), time.monotonic())

    def _next_place(self) -> str:
        self._count += 1
        return f"{self._within}{self._count - 1}"

    def is_due(self) -> bool:
        return self._report is not None and time.monotonic() >= self._due

    def keep(self, place: str, arrays: Arrays) -> None:
        if self._report:
            self._unreported[place] = {f"{place}/{name}": array.copy() for name, array in arrays.items()}
            if self.is_due():
                self.flush()
                self._owes_rows = not self._within

    def flush(self) -> None:
        if self._report:
            entries, self._unreported, self._owes_rows = list(self._unreported.values()), {}, False
            self._report(entries)
            now = time.monotonic()
            self._due = now + min(max(_REPORT_SHARE * (now - self._began), self._least), REPORT_SECONDS[1])


@dataclass(frozen=True)
class Loop:
    _journal: Journal
    _place: str
    saved: Arrays | None  # the latest state from before a break
    _began: float

    def reached(self, state: Callable[[], Arrays], is_last: bool) -> None:
        """After each turn. The state is asked for only when it is to be kept."""
        if self._journal.is_due() or (is_last and time.monotonic() - self._began > _TRIFLE_SECONDS):
            self._journal.keep(self._place, state())
