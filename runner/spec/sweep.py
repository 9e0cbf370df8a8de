"""The `[sweep]` table: every combination of its values, for each problem."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from runner.errors import Fault, shown, suggestion
from runner.spec import keys, suite

_TABLES = ("problem", "problems", "evaluation", "methods", "seed")

Points = Iterator[tuple[dict[str, Any], dict[str, Any]]]
"""Each point, and the spec's data at it."""


class Sweep:
    """A method's own key multiplies that method's trials alone, and a problem's own key that problem's.

    A shared point is one of a problem's, and all methods have it. In a suite its `problem` is the problem's name.
    """

    def __init__(self, data: dict[str, Any], values: dict[str, Any]) -> None:
        self.values, self._routes, self._names = values, {}, suite.names(data)
        self.problems: list[str | None] = [*self._names] or [None]
        for key, listed in values.items():
            try:
                self._routes[key] = _checked_route(data, key, listed)
                for other in self._routes if self._names else ():
                    if other != key and (keys.covers(data, key, other) or keys.covers(data, other, key)):
                        raise Fault(key, f"is swept as {other} too; keep one of them")
            except Fault as fault:
                raise fault.inside("sweep") from None

    @property
    def columns(self) -> dict[str, Any]:
        """The values of each column that it gives `trials`."""
        return ({"problem": self._names} if self._names else {}) | self.values

    def owner(self, key: str) -> str | None:
        """The problem whose own key this is, if any."""
        head, position, *_ = (*self._routes[key], None)
        return self._names[position] if head == "problems" and isinstance(position, int) else None

    def shared_keys(self, problem: str | None) -> list[str]:
        return [key for key, way in self._routes.items() if way[0] != "methods" and self.owner(key) in (None, problem)]

    def method_keys(self, method: int) -> list[str]:
        return [key for key, way in self._routes.items() if way[:2] == ("methods", method)]

    def count(self, swept: list[str]) -> int:
        return math.prod(len(self.values[key]) for key in swept)

    def size(self, method: int | None) -> int:
        """How many points a method has of its own; or, for None, how many are shared."""
        if method is None:
            return sum(self.count(self.shared_keys(problem)) for problem in self.problems)
        return self.count(self.method_keys(method))

    def points(self, data: dict[str, Any], method: int | None) -> Points:
        """A method's own; or, for None, the shared ones, at each of which the data has one `problem`."""
        if method is not None:
            yield from self._combinations(data, self.method_keys(method))
            return
        rest = {key: value for key, value in data.items() if key != "problems"}
        for name, table in suite.tables(data).items():
            for point, changed in self._combinations(rest | {"problem": table}, self.shared_keys(name)):
                yield point if name is None else {"problem": name} | point, changed

    def _combinations(self, data: dict[str, Any], swept: list[str]) -> Points:
        ways = [("problem", *way[2:]) if way[0] == "problems" else way for way in map(self._routes.__getitem__, swept)]
        for values in itertools.product(*(self.values[key] for key in swept)):
            changed = data
            for key, way, value in zip(swept, ways, values, strict=True):
                changed = keys.assigned(changed, way, value, f"sweep.{key}")
            yield dict(zip(swept, values, strict=True)), changed


def _checked_route(data: dict[str, Any], key: str, values: Any) -> keys.Route:
    head = key.partition(".")[0]
    if head not in _TABLES or (key == head and key != "seed"):
        raise Fault(key, f"no such key to sweep. {suggestion(head, _TABLES)}, as in problem.model.spot")
    if not isinstance(values, list) or not values:
        raise Fault(key, f"found {shown(values)}; must be a list of one or more values")
    if len(set(map(repr, values))) < len(values):
        raise Fault(key, "lists a value twice")
    way = keys.route(data, key)
    if (way[0], *way[2:3]) in (("methods", "name"), ("methods", "kind"), ("problems", "name")):
        raise Fault(key, f"cannot be swept; add another [[{way[0]}]] table")
    return way
