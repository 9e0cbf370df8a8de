"""Values of a spec that JSON holds only as text: infinities, NaN, and TOML's dates and times.

A run's manifest lists their places, so that a user's `parameters` come back from it as they were given.
"""

import datetime
import math
from collections.abc import Callable, Iterator
from typing import Any

from runner.spec import keys

_READERS: dict[str, Callable[[str], Any]] = {
    "float": float,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
}


def as_json(value: Any) -> Any:
    """With text in place of a number that JSON lacks, and a name in place of a function."""
    if isinstance(value, dict):
        return {key: as_json(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [as_json(entry) for entry in value]
    if callable(value):
        return f"<{getattr(value, '__name__', type(value).__name__)}>"
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def places(data: Any, way: keys.Route = ()) -> Iterator[dict[str, Any]]:
    """Where each such value is, its type and its text."""
    if isinstance(data, dict | list):
        for step, entry in data.items() if isinstance(data, dict) else enumerate(data):
            yield from places(entry, (*way, step))
    elif type(data).__name__ in _READERS and not (isinstance(data, float) and math.isfinite(data)):
        yield {"at": list(way), "type": type(data).__name__, "text": str(data)}


def restored(data: dict[str, Any], listed: list[dict[str, Any]]) -> dict[str, Any]:
    """A copy with those values put back, but for any that a user has edited since."""
    for place in listed:
        found: Any = data
        try:
            for step in place["at"]:
                found = found[step]
        except (LookupError, TypeError):
            continue
        if found == place["text"]:
            data = keys.assigned(data, tuple(place["at"]), _READERS[place["type"]](found), "")
    return data
