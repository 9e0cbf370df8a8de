"""The `[sweep]` table: every combination of its values."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from runner.errors import Fault, shown, suggestion
from runner.spec import keys

_TABLES = ("problem", "evaluation", "methods", "seed")


class Sweep:
    """Wherever a method's position is asked for, None stands for the keys that all methods share."""

    def __init__(self, data: dict[str, Any], values: dict[str, Any]) -> None:
        self.values, self._routes = values, {}
        for key, listed in values.items():
            try:
                self._routes[key] = _checked_route(data, key, listed)
            except Fault as fault:
                raise fault.inside("sweep") from None

    def keys_of(self, method: int | None) -> list[str]:
        return [key for key, way in self._routes.items() if (way[1] if way[0] == "methods" else None) == method]

    def size(self, method: int | None) -> int:
        return math.prod(len(self.values[key]) for key in self.keys_of(method))

    def points(self, data: dict[str, Any], method: int | None) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """Each point, and the spec's data at it."""
        swept = self.keys_of(method)
        for values in itertools.product(*(self.values[key] for key in swept)):
            changed = data
            for key, value in zip(swept, values, strict=True):
                changed = keys.assigned(changed, self._routes[key], value, f"sweep.{key}")
            yield dict(zip(swept, values, strict=True)), changed


def _checked_route(data: dict[str, Any], key: str, values: Any) -> keys.Route:
    head = key.partition(".")[0]
    if head not in _TABLES or key in ("methods", "problem", "evaluation"):
        raise Fault(key, f"no such key to sweep. {suggestion(head, _TABLES)}, as in problem.model.spot")
    if not isinstance(values, list) or not values:
        raise Fault(key, f"found {shown(values)}; must be a list of one or more values")
    if len(set(map(repr, values))) < len(values):
        raise Fault(key, "lists a value twice")
    way = keys.route(data, key)
    if head == "methods" and way[2] in ("name", "kind"):
        raise Fault(key, "cannot be swept; add another [[methods]] table")
    return way
