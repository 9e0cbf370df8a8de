"""Dates as people type them. Where 03/04/2027 could be either, the rest of the column decides, or the user does."""

import calendar
import contextlib
import datetime
import functools
import re
from collections.abc import Iterable
from typing import Literal

from runner.errors import shown
from runner.sheets.numbers import tidy

DateOrder = Literal["dmy", "mdy"]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = re.compile(
    r"[T ]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M)? ?(Z|UTC|GMT|[ECMP][SD]?T|[+-]\d\d:?\d\d)?$", re.IGNORECASE
)


@functools.lru_cache(1 << 14)
def readings(cell: str) -> dict[str, datetime.date] | None:
    """The cell under each order that fits it; None if it does not look like a date."""
    if cell.isalpha():
        return None
    text = re.sub(r"(?<=[a-z\d ])'(?=\d\d$)", " ", _TIME.sub("", tidy(cell)).casefold())
    parts = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if re.fullmatch(r"(19|20|21)\d{6}", text):
        parts = [text[:4], text[4:6], text[6:]]
    parts = [
        part
        for part in parts
        if not any(len(part) > 2 and day.casefold().startswith(part) for day in calendar.day_name)
    ]
    if len(parts) != 3 or not re.fullmatch(r"[\w ,./-]+", text):
        return None
    named = [
        index + 1 for part in parts for index, month in enumerate(_MONTHS) if len(part) > 2 and month.startswith(part)
    ]
    numbers = [part for part in parts if part.isdecimal()]
    if len(named) == 1 and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        orders = dict.fromkeys(("dmy", "mdy"), (year, str(named[0]), day))
    elif len(numbers) != 3 or not re.fullmatch(r"\d{8}|\d+([./-]) ?\d+\1 ?\d+\.?", text):
        return None
    elif len(parts[0]) == 4:
        orders = dict.fromkeys(("dmy", "mdy"), (parts[0], parts[1], parts[2]))
    else:
        orders = {"dmy": (parts[2], parts[1], parts[0]), "mdy": (parts[2], parts[0], parts[1])}
    found = {}
    for order, (year, month, day) in orders.items():
        with contextlib.suppress(ValueError, OverflowError):
            found[order] = datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    return found


class DateReader:
    def __init__(self, cells: Iterable[str], order: DateOrder | None, has_flag: bool = True) -> None:
        self._given, self._has_flag = order, has_flag
        self._seen = {order for found in map(readings, cells) if found and len(found) == 1 for order in found}

    def date(self, cell: str) -> datetime.date | None:
        """None if the cell does not look like a date. Raises `ValueError` if it is a wrong or ambiguous one."""
        found = readings(cell)
        if found is None:
            return None
        if not found or (self._given and self._given not in found):
            raise ValueError(f"{shown(tidy(cell))} is not a date" + (f" in the order {self._given}" if found else ""))
        orders = {self._given} if self._given else self._seen if len(set(found.values())) > 1 else {next(iter(found))}
        if len(orders) != 1:
            ways = " or ".join(f"{day} (--date-order {order})" for order, day in found.items())
            if not self._has_flag:
                ways = f"{' or '.join(map(str, found.values()))}. Write it so"
            raise ValueError(f"{shown(tidy(cell))} is ambiguous: it may be {ways}")
        return found[next(iter(orders))]
