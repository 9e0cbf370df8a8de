"""A book in Python: a DataFrame or arrays in, and a DataFrame out."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from runner.books import pricing, tables
from runner.books.book import Book
from runner.books.guide import Guide
from runner.books.results import Results, beside
from runner.errors import InputError, shown, warn
from runner.pricing.request import Request
from runner.sheets.dates import DateReader


def guide_of(
    implied_from: Any, columns: Any, ignore: Any, units: Any, valuation_date: Any, decimal: Any, date_order: Any
) -> Guide:
    """From the arguments of `price_book`."""
    for name, pairs in (("columns", columns), ("units", units)):
        if not isinstance(pairs, Mapping | None):
            raise InputError(f"{name}: found {shown(pairs)}; must be a dict by key")
    for name, given, allowed in (("decimal", decimal, ("point", "comma")), ("date_order", date_order, ("dmy", "mdy"))):
        if given not in (None, *allowed):
            raise InputError(f"{name}: found {shown(given)}. Allowed: {', '.join(allowed)}")
    if not isinstance(implied_from, str | int | None):
        raise InputError(f"implied_from: found {shown(implied_from)}; must be the heading of a column of prices")
    ignored = (
        ignore if isinstance(ignore, Iterable) and not isinstance(ignore, str) else [ignore] * (ignore is not None)
    )
    return Guide(
        columns={key: str(heading) for key, heading in (columns or {}).items()},
        ignore=list(map(str, ignored)),
        units={key: str(unit) for key, unit in (units or {}).items()},
        implied_from=None if implied_from is None else str(implied_from),
        valuation_date=None if valuation_date is None else _date(valuation_date, date_order),
        decimal=decimal,
        date_order=date_order,
        in_python=True,
    )


def _date(value: Any, order: Any) -> datetime.date:
    try:
        if date := DateReader((), order, has_flag=False).date(value if isinstance(value, str) else str(value)):
            return date
    except ValueError as error:
        raise InputError(f"valuation_date: {error}") from None
    raise InputError(f"valuation_date: found {shown(value)}; must be a date, as 2027-01-15")


def price(table: Any, guide: Guide, request: Request) -> pd.DataFrame:
    sheet, frame, singles = tables.from_python(table)
    if not len(frame):
        return _joined(frame, Results(0, request.greeks, guide.implied_from is not None))
    book = Book(sheet, replace(guide, singles=singles))
    results = pricing.price(book, request)
    for message in (*map(str, book.idle_flags()), *book.warnings(), *book.row_warnings()):
        warn(message)
    if wide := np.count_nonzero(results.is_too_wide):
        warn(f"{wide:,} of {len(book):,} intervals are wider than asked: see `width_met`")

    skipped = book.rows.asides.rows
    sources, places = np.append(book.rows.sources, list(skipped)).astype(int), np.arange(len(book))
    if skipped:
        places = np.argsort(np.argsort(sources, kind="stable"))
        results = results.spread(places[: len(book)], len(sources))
        for place, (row, what) in zip(places[len(book) :].tolist(), skipped.items(), strict=True):
            results.errors[place] = f"row {row}: is {what}, not an option"
    if len(sources) > len(frame):  # calls beside puts
        both = zip(book.rows.shown.headings, book.rows.shown.columns, strict=True)
        inputs = pa.table({name: column for name, column in both if name not in singles}).to_pandas()
        frame = (
            inputs.set_axis(places[: len(book)]).reindex(range(len(sources))).set_axis(frame.index[np.sort(sources)])
        )
    found = _joined(frame, results)
    found.attrs["reading"] = "\n".join(book.notes())
    return found


def _joined(frame: pd.DataFrame, results: Results) -> pd.DataFrame:
    columns = results.columns()
    columns["width_met"] = columns["width_met"].fill_null(False)
    arrays = {name: each if isinstance(each, np.ndarray) else each.to_pandas() for name, each in columns.items()}
    ours = pd.DataFrame(arrays, copy=False)
    theirs = frame.reset_index(drop=True).set_axis(beside(list(frame.columns), columns), axis=1)
    return pd.concat([theirs, ours], axis=1).set_axis(frame.index)
