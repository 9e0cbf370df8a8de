"""What the user says of a book, and the words in which a message asks them for more."""

import datetime
import re
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from runner.sheets.dates import DateOrder
from runner.sheets.numbers import Separator


@dataclass(frozen=True)
class Guide:
    defaults: Mapping[str, Any] = field(default_factory=dict)  # for columns that are missing, and empty cells
    columns: Mapping[str, str] = field(default_factory=dict)  # the heading of each key
    ignore: Collection[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    implied_from: str | None = None
    valuation_date: datetime.date | None = None
    decimal: Separator | None = None
    date_order: DateOrder | None = None
    singles: Collection[str] = ()  # headings that have one value for all rows, which is taken as a flag's would be
    in_python: bool = False

    def name(self, setting: str) -> str:
        return setting if self.in_python else "--" + re.sub(r"^(column|unit)s$", r"\1", setting).replace("_", "-")

    def to_read(self, key: str, heading: str) -> str:
        return self._pair("columns", key, heading)

    def to_scale(self, key: str, unit: str) -> str:
        return self._pair("units", key, unit)

    def to_ignore(self, heading: str) -> str:
        return f"ignore=[{heading!r}]" if self.in_python else f"--ignore {shlex.quote(heading)}"

    def to_fill(self, key: str) -> str:
        return f"a single value {key!r}" if self.in_python else "--put or --call" if key == "kind" else self.name(key)

    def _pair(self, setting: str, key: str, value: str) -> str:
        return f"{setting}={ {key: value}!r}" if self.in_python else f"{self.name(setting)} {key}={shlex.quote(value)}"
