"""Tables as JSON lines and CSV."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_NUMBER = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?%?")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)  # JSON has no infinity
    return value


def json_text(value: Any) -> str:
    return json.dumps(_plain(value), default=str)


def json_lines(records: Iterable[Mapping[str, Any]]) -> str:
    return "".join(json_text(dict(record)) + "\n" for record in records)


def inert(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
    return json.dumps(_plain(value)) if isinstance(value, list) or hasattr(value, "__array_function__") else value


def csv_text(frame: Any) -> str:
    safe = frame.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(inert))
    return str(safe.rename(columns=inert).to_csv(index=False, lineterminator="\n"))
