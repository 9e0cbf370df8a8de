"""Reading and checking a portfolio's file."""

import functools
import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from runner.errors import InputError, shown
from runner.sheets import reading
from runner.sheets.numbers import NumberReader, Separator
from tasks.arrays import Array

_COLUMNS = ("exposure", "default_probability", "r_squared", "lgd_mean", "lgd_std")
_OTHER_NAMES = {"ead": "exposure", "pd": "default_probability", "r2": "r_squared", "lgd": "lgd_mean"}


@dataclass(frozen=True)
class PortfolioFile:
    digest: str
    columns: tuple[Array, ...] = field(compare=False)  # as `Portfolio.of` takes them


def _column_of(heading: str) -> str | None:
    if factor := re.fullmatch(r"factor(\d+)", heading):
        return f"factor_{int(factor[1])}"
    return {name.replace("_", ""): name for name in _COLUMNS}.get(heading) or _OTHER_NAMES.get(heading)


def read(path: Path, decimal: Separator | None) -> PortfolioFile:
    """A sweep reads the file once."""
    try:
        status = path.stat()
    except OSError:
        return _read(path, decimal, None)
    return _read(path, decimal, (status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=2)
def _read(path: Path, decimal: Separator | None, version: object) -> PortfolioFile:
    sheet = reading.read(path, _column_of, _COLUMNS)
    factors = sorted((name for name in sheet.known if name.startswith("factor_")), key=lambda name: int(name[7:]))
    sheet.require([*_COLUMNS, *(factors or ["factor_1"])])
    for heading in sheet.unused:
        if reading.is_like(heading, "factor"):  # a lost factor would change every figure in silence
            raise InputError(
                f"{path}: the column {shown(heading)} is not understood; factors are named factor_1, factor_2, ..."
            )
    for row, fault in sheet.faults.items():
        raise InputError(f"{path}: {sheet.place(row)}: {fault}")
    numbers = NumberReader(sheet, [*_COLUMNS, *factors], decimal, "problem.decimal = '{}'")
    exposure, chance, r_squared, mean, deviation = (
        numbers.column(name, percent=name != "exposure") for name in _COLUMNS
    )
    loadings = np.empty((len(exposure), len(factors)))
    for index, name in enumerate(factors):
        loadings[:, index] = numbers.column(name, percent=True)

    def check(name: str, good: Array, rule: str) -> None:
        for row in np.flatnonzero(~good)[:1].tolist():
            raise InputError(f"{path}: {sheet.place(row, name)}: found {shown(sheet.cell(name, row))}; {rule}")

    check("exposure", exposure >= 0, "must be at least 0")
    check("exposure", np.array([exposure.sum() > 0]), "the exposures must not all be 0")
    check("default_probability", (chance > 0) & (chance < 1), "must lie strictly between 0 and 1")
    check("r_squared", (r_squared >= 0) & (r_squared <= 1), "must lie between 0 and 1")
    check("lgd_mean", (mean >= 0) & (mean <= 1), "must lie between 0 and 1")
    possible = (deviation == 0) | ((deviation > 0) & (deviation**2 < mean * (1 - mean)))
    check(
        "lgd_std",
        possible,
        "a loss between 0 and 1 has a deviation of at least 0, and below √(lgd_mean × (1 − lgd_mean))",
    )
    check(
        factors[0],
        loadings.any(axis=1) | (r_squared == 0),
        "with r_squared above 0, one of the factors must not be 0",
    )
    columns, digest = (exposure, chance, r_squared, mean, deviation, loadings), hashlib.sha256()
    for column in columns:
        digest.update(column.data)
    return PortfolioFile(digest.hexdigest(), columns)
