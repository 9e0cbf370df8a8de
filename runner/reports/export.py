"""Tables as JSON lines and CSV."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from runner.errors import InputError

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


def json_lines(records: Iterable[Mapping[str, Any]]) -> str:
    return "".join(json.dumps(_plain(dict(record)), default=str) + "\n" for record in records)


def inert(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else value
    return json.dumps(_plain(value)) if isinstance(value, list) or hasattr(value, "__array_function__") else value


def csv_text(frame: Any) -> str:
    safe = frame.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(inert))
    return str(safe.rename(columns=inert).to_csv(index=False, lineterminator="\n"))


def check_target(path: Path) -> None:
    """Before the work, so that none is lost for want of a place to write."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--output: {path} must end in .csv or .parquet")
    if path.exists():
        raise InputError(f"--output: {path} exists already, and is not overwritten. Choose another name")
    if not os.access(path.absolute().parent, os.W_OK):
        raise InputError(f"--output: the folder {path.parent} does not exist, or cannot be written")


def write_table(records: list[dict[str, Any]], path: Path) -> None:
    """A CSV with letters beyond ASCII gets a byte-order mark, without which Excel misreads them."""
    import pandas as pd

    frame = pd.DataFrame(records)
    if path.suffix.lower() == ".parquet":
        frame.to_parquet(path, index=False)
    else:
        content = csv_text(frame)
        path.write_text(content, "utf-8" if content.isascii() else "utf-8-sig", newline="")
