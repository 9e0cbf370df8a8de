"""Curves and dividends in one flag or cell: TIME:VALUE,TIME:VALUE."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from runner.errors import shown

CURVES = ("rate", "dividend_yield", "volatility")
"""The keys that take a curve."""
_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")

Reader = Callable[[str], Any]


def names_a_file(text: str) -> bool:
    return text.strip().lower().endswith(_FILE_ENDINGS)


def holds_a_curve(text: str) -> bool:
    return ":" in text or any(map(names_a_file, re.split(r"[,;|]", text.strip(" []"))))


def curves(text: str, time: Reader, number: Reader, folder: Path) -> Any:
    """As a spec has them: a curve, a file's path or a number, or a list with one of these for each asset."""

    def one(part: str) -> Any:
        if names_a_file(part):
            return str(Path(folder, Path(part).expanduser()).absolute())
        if ":" not in part:
            return number(part)
        times, values = zip(*_points(part), strict=True)
        return {"times": list(map(time, times)), "values": list(map(number, values))}

    found = [one(part) for part in _by_asset(text)]
    return found if len(found) > 1 else found[0]


def dividends(text: str, time: Reader, number: Reader) -> list[Any]:
    """As a spec has them. With bars, each asset has a list of its own, which may be empty."""
    return [
        {"time": time(when), "amount": number(amount)} | ({"asset": asset} if "|" in text else {})
        for asset, part in enumerate(text.split("|"), 1)
        if part.strip() or "|" not in text
        for when, amount in _points(part)
    ]


def _by_asset(text: str) -> list[str]:
    """Bars part the assets. So do semicolons, unless all that they part is single points, as in 0,5:1%;1:2%."""
    text = text.strip().removeprefix("[").removesuffix("]")
    if "|" in text:
        parts = text.split("|")
    elif ";" in text:
        parts = text.split(";")
        parts = [text] if all(part.count(":") == 1 and not names_a_file(part) for part in parts) else parts
    else:
        parts = text.split(",") if ":" not in text or names_a_file(text) else [text]
    return [part.strip() for part in parts]


def _points(text: str) -> list[tuple[str, str]]:
    """Raises `ValueError` unless each part is a pair."""
    parts = text.split(";") if ";" in text else text.split(",") if text.count(":") > 1 else [text]
    found = [part.partition(":") for part in parts]
    if not all(time.strip() and value.strip() and ":" not in value for time, _, value in found):
        raise ValueError(f"found {shown(text)}; must be TIME:VALUE,TIME:VALUE")
    return [(time.strip(), value.strip()) for time, _, value in found]
