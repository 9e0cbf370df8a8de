"""Dates and tenors in an option's tables, turned into years before the tables are checked."""

import datetime
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from runner.checks.cautions import NO_EFFECT, Caution
from runner.errors import Fault, shown
from runner.sheets import pairs, times
from runner.sheets.dates import DateReader

_DATES = DateReader((), None, has_flag=False)


class Dating:
    """`data` is the problem in years. What was typed is kept, so a stored spec follows its valuation date."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.data = dict(given)
        self._has_dates, self._today = False, _valuation_date(given.get("valuation_date"))
        self._typed: dict[tuple[str, str], Any] = {}
        if self._today:
            self.data["valuation_date"] = self._today.isoformat()
        readers = {
            "model": dict.fromkeys(pairs.CURVES, self._curve) | {"dividends": self._dividends},
            "contract": {
                "maturity": self._time,
                "exercise_dates": self._times,
                "fixings": self._times,
                "refraction": self._span,
                "past_time": self._span,
            },
        }
        for name, by_key in readers.items():
            if isinstance(table := given.get(name), Mapping):
                read = {key: reader(table[key], f"{name}.{key}") for key, reader in by_key.items() if key in table}
                self._typed |= {(name, key): _as_text(table[key]) for key in read if read[key] != table[key]}
                self.data[name] = {**table, **read}

    def as_typed(self, dump: dict[str, Any]) -> dict[str, Any]:
        for (name, key), value in self._typed.items():
            dump[name][key] = value
        return dump

    def cautions(self) -> Iterator[Caution]:
        if self._today and not self._has_dates:
            yield Caution("valuation_date", f"{NO_EFFECT}: no time is given as a date", idle=True)

    def years(self, text: str, dates: DateReader, number: Callable[[str], float]) -> float | None:
        """As `times.years`, from its valuation date."""
        found = times.years(text, self._today, dates, number)
        self._has_dates |= found is not None and times.tenor(text, number) is None
        return found

    def _time(self, value: Any, key: str) -> Any:
        """Whatever is neither a date nor a tenor is left for its table to judge."""
        if not isinstance(value, str | datetime.date):
            return value
        text = _as_text(value)
        if re.search(r"\d:\d\d", text) and not re.search(r"[T ]00:00(:00)?$", text):
            raise Fault(key, f"found {shown(text)}; a date has no time of day. Give years for a part of a day")
        try:
            found = self.years(text, _DATES, _plain_number)
        except ValueError as error:
            raise Fault(key, str(error)) from None
        if found is None and key.endswith(("maturity", "]", "time")):
            raise Fault(key, f"found {shown(text)}; must be a number of years, a tenor such as '30d', or a date")
        return value if found is None else found

    def _span(self, value: Any, key: str) -> Any:
        if isinstance(value, str | datetime.date):
            try:
                if (span := times.tenor(_as_text(value), _plain_number)) is not None:
                    return span
            except ValueError as error:
                raise Fault(key, str(error)) from None
            raise Fault(key, f"found {shown(_as_text(value))}; must be a number of years, or a tenor such as '30d'")
        return value

    def _times(self, value: Any, key: str) -> Any:
        """A date or tenor alone is a list of one."""
        if isinstance(value, list):
            return [self._time(entry, f"{key}[{index}]") for index, entry in enumerate(value)]
        time = self._time(value, key)
        return value if time is value else [time]

    def _dividends(self, value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [self._dividends(entry, f"{key}[{index}]") for index, entry in enumerate(value)]
        if isinstance(value, Mapping) and "time" in value:
            return {**value, "time": self._time(value["time"], f"{key}.time")}
        return value

    def _curve(self, value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [self._curve(entry, f"{key}[{index}]") for index, entry in enumerate(value)]
        if isinstance(value, Mapping) and "times" in value:
            return {**value, "times": self._times(value["times"], f"{key}.times")}
        return value


def _valuation_date(value: Any) -> datetime.date | None:
    if value is None:
        return None
    try:
        if isinstance(value, str | datetime.date) and (date := _DATES.date(_as_text(value))):
            return date
    except ValueError as error:
        raise Fault("valuation_date", str(error)) from None
    raise Fault("valuation_date", f"found {shown(value)}; must be a date, as 2027-01-15")


def _plain_number(text: str) -> float:
    if not re.fullmatch(r"\d*\.?\d+", text):
        raise ValueError(f"found {shown(text)} in a tenor; must be a plain number, as in '30d' or '1.5y'")
    return float(text)


def _as_text(value: Any) -> Any:
    """With text in place of each date, as JSON holds it."""
    if isinstance(value, Mapping):
        return {key: _as_text(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_as_text(entry) for entry in value]
    return value.isoformat() if isinstance(value, datetime.date) else value
