"""The unit of a column's bare numbers: from the user, from its heading, or from all of its cells together."""

from collections.abc import Iterator

import numpy as np

from runner.books import cells, headings
from runner.books.guide import Guide
from runner.errors import InputError, shown, suggestion
from runner.sheets import times
from tasks.arrays import Array

AMOUNTS = (
    *("spot", "strike", "upper_barrier", "lower_barrier", "rebate"),
    *("past_average", "past_extreme", "long_run_price", "dividend_amount", "dividends", "implied_from"),
)
TIMES = ("maturity", "dividend_date", "refraction", "past_time")
COUNTS = ("exercise_dates", "fixings", "rights", "past_fixings")
WORDS = ("kind", "model", "underlying", "knock", "dividend_model")

_OF_AMOUNTS = {"plain": 1.0, "cents": 100.0, "thousandths": 1000.0}
_OF_TIMES = {"years": 1.0, "months": 12.0, "weeks": 365 / 7, "days": 365.0, "trading-days": 252.0}
_OF_SHARES = {"decimal": 1.0, "percent": 100.0, "bp": 1e4, "thousandths": 1000.0}

HIGH_VOLATILITY, HIGH_RATE = 5.0, 0.25
_ROUND_YEARS = (40, 50, 100, 200)  # such as stand for a life without end


def divisors(key: str) -> dict[str, float]:
    """By the name of each unit that the key may have. The first is that of a spec."""
    if key in (*COUNTS, *WORDS, "valuation_date"):
        return {}
    return _OF_AMOUNTS if key in AMOUNTS else _OF_TIMES if key in TIMES else _OF_SHARES


def check(guide: Guide) -> None:
    for key, unit in guide.units.items():
        if not (allowed := divisors(key)):
            raise InputError(f"{guide.name('units')}: {key} has no unit")
        if unit not in allowed:
            raise InputError(f"{guide.name('units')}: found {shown(unit)} for {key}. {suggestion(unit, allowed)}")


def stated(key: str, heading: str, below: str, guide: Guide) -> str | None:
    """By the user, the heading, or the cell `below` it in a row of units."""
    said = (guide.units.get(key), headings.meaning(heading).unit, headings.meaning(below).unit)
    return next((unit for unit in said if unit in divisors(key)), None)


def question(key: str, heading: str, column: cells.Coded, guide: Guide) -> str | None:
    """What must be asked of a column that states no unit, if its numbers leave a doubt."""
    if (unit := headings.meaning(heading).unit) and divisors(key):
        return (
            f"column {shown(heading)} is in {unit} by its heading, which {key} cannot be. Give "
            f"{guide.to_ignore(heading)}; or {guide.to_scale(key, next(iter(divisors(key))))} to take it as it stands"
        )
    if key not in ("volatility", "rate", "dividend_yield", "maturity"):
        return None
    sizes = np.abs(column.numbers)
    sizes = sizes[sizes > (0.02 if key == "volatility" else 0)]  # vendors write next to nothing for no volatility
    is_beside_signs = any(cell.rstrip().endswith("%") for cell in column.others[:100])
    if not sizes.size or not _is_in_doubt(key, heading, sizes, is_beside_signs):
        return None
    if key == "maturity" and sizes.min() > 200 * 365:
        return f"column {shown(heading)} holds {_span(sizes)}, which is no time. Write a date as 2027-07-16"
    usual, other = ("years", "days") if key == "maturity" else ("decimal", "percent")
    example = float(np.quantile(sizes, 0.5, method="higher"))
    means = (f"{example:g} days", "years") if key == "maturity" else (f"{example:g}%", f"{100 * example:g}%")
    advice = f"Give {guide.to_scale(key, other)} if {example:g} is {means[0]}"
    if example <= {"maturity": 200, "volatility": 2 * HIGH_VOLATILITY}.get(key, 0.99):
        advice += f", or {guide.to_scale(key, usual)} if it is {means[1]}"
    return f"column {shown(heading)} does not say its unit, and holds {_span(sizes)}. {advice}"


def _is_in_doubt(key: str, heading: str, sizes: Array, is_beside_signs: bool) -> bool:
    """One odd cell among many is that row's fault, and no doubt of the column's.

    Where other cells have a percent sign, a large volatility may have lost its own.
    """
    largest, is_sure = sizes.max(), headings.meaning(heading).rank == headings.SURE
    if key == "volatility":
        if largest <= HIGH_VOLATILITY:
            return (is_beside_signs or not is_sure) and bool(sizes.min() > 2)
        low = np.mean(sizes <= 1.5)
        return bool(low < 0.5 and (low < 0.25 or np.median(sizes) > HIGH_VOLATILITY))
    if key == "maturity":
        if largest <= (30 if is_sure else 5) or np.isin(sizes[sizes > 30], _ROUND_YEARS).all() & is_sure:
            return False
        return bool((sizes == sizes.round()).all() and np.mean(sizes > 5) >= 0.5) or bool(np.median(sizes) > 30)
    if largest > 0.99:
        return bool(np.mean(sizes <= HIGH_RATE) < 0.75)
    is_ours = heading in (key, "q") or (is_sure and key == "rate")  # vendors often give a yield in percent
    return bool(not is_ours and np.mean(sizes > HIGH_RATE) >= 0.5)


def _span(sizes: Array) -> str:
    return f"{sizes.min():g} to {sizes.max():g}" if sizes.min() < sizes.max() else f"{sizes.max():g}"


def of_strikes(heading: str, strikes: Array, spots: Array, guide: Guide) -> str | None:
    """What must be asked of strikes that state no unit, if they are nowhere near the spot."""
    with np.errstate(all="ignore"):
        ratios = strikes / spots
    ratios = ratios[ratios > 0]
    if not ratios.size or np.mean((ratios > 30) & (ratios < 5000)) <= 0.5:
        return None
    unit, factor = ("thousandths", "thousand") if np.median(ratios) > 300 else ("cents", "hundred")
    return (
        f"the strikes in column {shown(heading)} are about a {factor} times the spot. Give "
        f"{guide.to_scale('strike', unit)} if they are in {unit}. If they are not, and the spot is right, "
        "the unit is 'plain'"
    )


def doubts(key: str, numbers: Array, guide: Guide) -> Iterator[tuple[Array, str]]:
    """The rows that are taken as they stand though their unit may be another, and a caution about them."""
    if key == "volatility":
        usual = 2.0 if np.mean(numbers > 2) > 0.75 else HIGH_VOLATILITY
        yield numbers > usual, f"is above {usual:.0%}, as its column is read in decimals, where 0.2 is 20%"
    elif key in ("rate", "dividend_yield"):
        yield (
            np.abs(numbers) > HIGH_RATE,
            f"is beyond {HIGH_RATE:.0%}, as its column is read in decimals, where 0.05 is 5%",
        )
    elif key == "maturity" and 2 * np.sum(numbers >= 7) > np.isfinite(numbers).sum() and not (numbers % 1 > 0).any():
        yield numbers >= 7, f"is read in years. If the column is in days, give {guide.to_scale(key, 'days')}"


def form_of(cell: str) -> str:
    """Of a cell that is no bare number, in a word."""
    if cells.is_date(cell):
        return "dates"
    if ":" in cell:
        return "times and values"
    return "percent" if "%" in cell else "bp" if "bp" in cell else "tenors" if times.tenor(cell, len) else ""
