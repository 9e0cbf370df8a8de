"""The kind, strike and expiry that an option's symbol spells out."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runner.books import cells

_KIND, _STRIKE = r"(?P<kind>CALL|PUT|C|P)", r"\$?(?P<strike>\d+(?:\.\d+)?)"
_MONTH = r"(?P<month>JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)"
_YEAR = r"(?:20)?(?P<year>\d\d)"
_PACKED = r"(?P<year>\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)"
_DATES = (
    rf"(?P<month>\d\d?)/(?P<day>\d\d?)/{_YEAR}",  # brokers in the United States, and Bloomberg
    rf"(?P<day>\d\d?)[ -]?{_MONTH}[ -]?{_YEAR}",
    rf"{_MONTH}[ -](?P<day>\d\d?),?[ -]'?{_YEAR}",
    r"20(?P<year>\d\d)-?(?P<month>[01]\d)-?(?P<day>[0-3]\d)",
)
_FORMS = (
    rf"^[^ ]*[A-Z][^ ]* *{_PACKED}{_KIND}(?P<thousandths>\d{{8}})(?:-[A-Z])?\)?$",  # the OCC's
    rf"^[.-]?[A-Z][A-Z0-9.]*{_PACKED}{_KIND}(?P<strike>[1-9]\d{{0,4}}(?:\.\d+)?|0?\.\d+)$",
    *(rf"[ |-]{date}[ |-]+{_STRIKE}[ |-]*{_KIND}\b" for date in _DATES),
    *(rf"[ |-]{date}[ |-]+{_KIND} ?{_STRIKE}(?: |$)" for date in _DATES),
)
_ANY = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", form) for form in _FORMS))
KEYS = ("kind", "strike", "maturity")


def share(column: Any) -> float:
    """Of its cells that are symbols."""
    found = cells.sample(column)[:200] if column.type == pa.string() else []
    return sum(bool(_ANY.search(cell[:100].strip().upper())) for cell in found) / max(len(found), 1)


def terms(column: Any) -> dict[str, Any]:
    """An Arrow column for each key, which is empty where the cell is no symbol."""
    distinct, codes = cells.encoded(column)
    distinct = pc.utf8_upper(pc.utf8_trim_whitespace(distinct))
    found = {key: pa.nulls(len(distinct), pa.float64() if key == "strike" else pa.string()) for key in KEYS}
    for form in _FORMS:
        parts = pc.extract_regex(distinct, form)
        part = dict(zip((field.name for field in parts.type), parts.flatten(), strict=True))
        strike = part["strike" if "strike" in part else "thousandths"].cast(pa.float64())
        year = pc.binary_join_element_wise("20", part["year"], "")
        own = {
            "kind": part["kind"],
            "strike": strike if "strike" in part else pc.divide(strike, 1000.0),
            "maturity": pc.binary_join_element_wise(year, part["month"], part["day"], "-"),
        }
        found = {key: pc.coalesce(found[key], own[key]) for key in KEYS}
        if not found["kind"].null_count:
            break
    return {key: each.take(np.asarray(codes)) for key, each in found.items()}
