"""The functions of the Python API. Each imports what it needs when it is called."""

import datetime
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from runner.pricing.quote import Quote
    from runner.reports.run import Run

Location = str | os.PathLike[str]


def run(
    spec: Location | Mapping[str, Any],
    output: Location | None = None,
    engine: str = "ray",
    workers: int | None = None,
    address: str | None = None,
    continue_: bool = False,
    allow_changes: bool = False,
) -> "Run":
    """Run a study, from a TOML or JSON file, a built-in study's name or a dict.

    `output` is the run's folder, `outputs/<name>-<time>` by default. `engine` is "ray" or "inline". Ray is
    the one that you have started, or the cluster at `address`, or else a private local one with `workers`
    processes. Bad input raises `InputError` before any work; a trial that fails is a row with its error.
    A key that has no effect gives an `InputWarning`.

    With `continue_`, a run that is in `output` already is finished, and given whatever macroreplications,
    methods, problems and sweep values the spec now has more of. `allow_changes` is then as for `resume`.
    """
    from runner.spec.study import Study

    study = Study.load(spec)
    from runner.scheduling import driver

    return driver.run(study, output, driver.Placement(engine, workers, address), continue_, allow_changes)


def resume(
    folder: Location,
    engine: str = "ray",
    workers: int | None = None,
    address: str | None = None,
    allow_changes: bool = False,
    timeout: float | None = None,
) -> "Run":
    """Finish a run: keep its finished trials, and run those that failed or are missing.

    Refuses if Stopline or the user's files have changed since it began, unless `allow_changes`.
    `timeout` replaces the spec's.
    """
    from runner.scheduling import driver

    return driver.resume(folder, driver.Placement(engine, workers, address), allow_changes, timeout=timeout)


def price(
    problem: Location | Mapping[str, Any],
    width: float | None = None,
    seed: int = 0,
    engine: str | None = None,
    max_seconds: float = 120,
    greeks: bool = False,
) -> "Quote":
    """An option's price, with a 95% interval for the true one.

    `problem` is a `[problem]` table, a spec or its path, or flat keys as the command's flags name them.
    `width` is the wanted `ci_high − ci_low`: by default 0.1% of the price, or a millionth of the strike if
    that is more. If it is not met in `max_seconds`, a warning says so. `engine` is "inline" for one core or
    "ray"; by default every core is used, and Ray only where it pays. The numbers do not depend on it.
    A term that has no effect, or is probably not what was meant, gives an `InputWarning`.
    """
    from runner.pricing import direct

    is_usual = type(seed) is int and 0 <= seed < 2**63 and type(max_seconds) in (int, float) and 0 < max_seconds < 1e9
    american = direct.american(problem) if is_usual and engine in (None, "inline", "ray") else None
    if american and (quick := american.quote(width, greeks)) and quick.width_met:
        return quick

    import warnings

    from runner.errors import InputError
    from runner.pricing import pricer, sources
    from runner.pricing.request import Request
    from runner.reports.one_quote import shortfall
    from runner.spec.reading import read

    request = Request.parse(
        read({"width": width, "seed": seed, "engine": engine, "max_seconds": max_seconds, "greeks": greeks}).data
    )
    found = sources.problems(problem)
    if len(found) > 1:
        raise InputError(
            f"The spec sweeps {len(found)} options, and a quote is for one. The command `stopline price` takes them all"
        )
    quote = pricer.price(found[0][1], request)
    if not quote.width_met:
        warnings.warn(shortfall(quote, request.max_seconds), stacklevel=2)
    return quote


def price_book(
    table: "pd.DataFrame | Mapping[str, Any]",
    width: float | None = None,
    greeks: bool = False,
    implied_from: str | None = None,
    engine: str | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    ignore: Iterable[str] = (),
    units: Mapping[str, str] | None = None,
    valuation_date: datetime.date | str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    seed: int = 0,
    max_seconds: float = 120,
) -> "pd.DataFrame":
    """The prices of a table with an option to a row: a DataFrame, or a dict of arrays and single values.

    The result has the table's index and columns, then the fields of a quote, and `error` for a row that has no
    price. `implied_from` is the heading of a column of prices, from which each row's volatility is found.
    `columns` gives the heading of a key, `units` its unit, such as "percent" or "days", and `ignore` the headings
    that are not to be read. A column whose meaning or unit is in doubt raises `InputError`, which says what settles
    it. `attrs["reading"]` of the result says which column gave each key. The other arguments are as for `price`.
    """
    from runner.books import frames
    from runner.pricing.request import Request
    from runner.spec.reading import read

    request = Request.parse(
        read({"width": width, "seed": seed, "engine": engine, "max_seconds": max_seconds, "greeks": greeks}).data
    )
    guide = frames.guide_of(implied_from, columns, ignore, units, valuation_date, decimal, date_order)
    return frames.price(table, guide, request)


def compare(*runs: "Location | Run", by: str | None = None) -> "pd.DataFrame":
    """Rank the methods at each sweep point, within one run or across several, as `stopline compare` does.

    `by` is a swept key, or the end of one, whose values are ranked in place of the methods.
    """
    from runner.reports import comparison
    from runner.reports.run import Run

    return comparison.compare([each if isinstance(each, Run) else Run(each) for each in runs], by).frame()


def load(folder: Location) -> "Run":
    """Open a stored run, finished or not, on a disk or at an s3:// address."""
    from runner.reports.run import Run

    return Run(folder)
