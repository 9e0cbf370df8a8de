"""Times as people type them: a tenor such as 30d, or a date. A year has 365 days."""

import datetime
import re
from collections.abc import Callable

from runner.errors import shown
from runner.sheets.dates import DateReader
from runner.sheets.numbers import tidy

_DAYS = 365
_A_YEAR = {"d": _DAYS, "w": _DAYS / 7, "m": 12, "y": 1}
_TENOR = re.compile(r"(\d[\d.,]*|[.,]\d+) ?([dwmy])(ays?|eeks?|onths?|ears?|rs?)?")


def tenor(cell: str, number: Callable[[str], float]) -> float | None:
    """In years; None if the cell does not look like one."""
    found = _TENOR.fullmatch(tidy(cell).casefold())
    return number(found[1]) / _A_YEAR[found[2]] if found else None


def years(cell: str, today: datetime.date | None, dates: DateReader, number: Callable[[str], float]) -> float | None:
    """From a tenor or a date; None if the cell looks like neither. Raises `ValueError` with what is wrong."""
    if (span := tenor(cell, number)) is not None:
        return span
    if (date := dates.date(cell)) is None:
        return None
    if today is None:
        raise ValueError(f"{shown(tidy(cell))} is a date, which needs a `valuation_date` (--valuation-date)")
    if date < today:
        raise ValueError(f"{date} is before the valuation date, {today}. Give only what is still to come")
    return (date - today).days / _DAYS
