"""Input that is allowed, but has no effect or is probably not what was meant; and saying so once."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

NO_EFFECT = "has no effect"
"""Every figure keeps its bits, whatever the key is."""

SAME_PRICE = "cannot move the price"
"""The true price stays, though an estimate of it may move within its error."""


@dataclass(frozen=True)
class Caution:
    """Its text holds no value that a sweep or a book could vary, so there are few distinct ones."""

    key: str
    text: str  # completes a sentence that begins with the key
    idle: bool = False  # it says that the key does not count, and not that its value is doubtful
    asked: bool = True  # false of an idle key that has its default, which is no request of the user's

    def inside(self, table: str) -> "Caution":
        return replace(self, key=f"{table}.{self.key}")

    def __str__(self) -> str:
        return f"{self.key} {self.text}"


class Tally:
    """The cautions of a whole sweep. A key that counts at some of its points is not idle, unless it is swept."""

    def __init__(self, swept: Collection[str] = ()) -> None:
        self._swept = swept
        self._points: Counter[str] = Counter()  # at which each table was seen
        self._raised: Counter[str] = Counter()  # at how many of them each key had a caution
        self._tables: dict[Caution, str] = {}

    def add(self, table: str, cautions: Iterable[Caution]) -> None:
        """What one table says at one point."""
        found = [caution.inside(table) for caution in cautions]
        self._points[table] += 1
        self._raised.update({caution.key for caution in found})
        self._tables |= {caution: table for caution in found if caution.asked}

    def __iter__(self) -> Iterator[Caution]:
        for caution, table in self._tables.items():
            raised, points = self._raised[caution.key], self._points[table]
            if raised == points:
                yield caution
            elif not caution.idle or any(f"{key}.".startswith(f"{caution.key}.") for key in self._swept):
                yield replace(caution, text=f"{caution.text} (at {raised:,} of {points:,} sweep points)")
