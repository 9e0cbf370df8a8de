"""The key that each column lays claim to, by its heading and its cells; and what to ask of those that only may."""

import re
from typing import Any, NamedTuple

import numpy as np

from runner.books import cells, headings, units
from runner.books.cells import Columns
from runner.books.guide import Guide
from runner.books.headings import POSSIBLE, SURE, USUAL
from runner.books.tables import STRUCTURE
from runner.errors import shown
from runner.sheets import numbers, pairs, times
from runner.sheets.reading import plain_heading
from tasks.options.underlyings import UNDERLYINGS

UNFIT = POSSIBLE + 1
"""The rank of a sure heading over cells that are something else. It counts, and its rows fail, if nothing else does."""
CHOICES = {"kind": {"put", "call"}, "exercise_dates": {"american", "european"}}

_MARKET_DATA = re.compile(r"(bid|ask|last)(price|sale)?|ltp|oi|openint(erest)?")


class Claim(NamedTuple):
    rank: int
    position: int
    key: str


def words_of(column: Any) -> set[str]:
    return set() if cells.is_numeric(column) else set(map(cells.word, cells.sample(column)[:100]))


def by_choices(column: Any) -> str | None:
    """The key whose choices are most of what the column holds. One letter alone may be anything."""
    texts = [] if cells.is_numeric(column) else cells.sample(column)[:100]
    found = set(map(cells.word, texts))
    for key, choices in CHOICES.items():
        is_spelt = any(len(cell.strip()) > 2 and cells.word(cell) in choices for cell in texts)
        if found == choices if not is_spelt else len(found & choices) >= len(found) / 2:
            return key
    return None


def claim(columns: Columns, position: int) -> Claim | None:
    heading, column = columns.sheet.headings[position], columns.sheet.columns[position]
    key, rank, _ = headings.meaning(heading)
    if key == "underlying":
        found = words_of(column)
        if any(each in UNDERLYINGS for each in found) and (len(found) < 3 or len(found & set(UNDERLYINGS)) > 1):
            return Claim(rank, position, key)
        key, rank = "spot", POSSIBLE  # or tickers
    if key == "dividends":
        texts = [cell for cell in columns[position].others if not cells.says_nothing(cell)]
        is_no_amount = texts and re.search(r"\d", texts[0]) and not _fits("dividend_amount", columns, position)
        if is_no_amount or any(":" in cell or cell.startswith((STRUCTURE, "[")) for cell in texts):
            return Claim(rank, position, key)
        in_percent = headings.meaning(heading).unit in ("percent", "bp") or any("%" in cell for cell in texts)
        key, rank = "dividend_yield" if in_percent else "dividend_amount", USUAL
    if key is None or (key in CHOICES and not _fits(key, columns, position)):
        if other := by_choices(column):
            return Claim(POSSIBLE, position, other)
        return Claim(UNFIT, position, key) if key and rank == SURE else None
    return Claim(rank, position, key) if rank == SURE or _fits(key, columns, position) else None


def _fits(key: str, columns: Columns, position: int) -> bool:
    """Whether any cell could be a value of the key."""
    found = columns[position]
    texts, has_numbers = found.others[:200], bool((found.codes == 0).any())
    if key in CHOICES and headings.asserted(columns.sheet.headings[position]):
        truths = [cells.word(cell) in cells.TRUTHS for cell in texts if not cells.says_nothing(cell)]
        is_binary = bool(np.isin(found.numbers[found.codes == 0], (0, 1)).all())
        return is_binary and (has_numbers or any(truths))
    if key == "kind":
        return any(cells.word(cell) in CHOICES[key] for cell in texts)
    if key == "valuation_date":
        return any(map(cells.is_date, cells.with_dates(found, serials=True)[0].others[:200]))
    if key == "exercise_dates":
        return has_numbers or any(cells.word(cell) in CHOICES[key] or re.search(r"\d", cell) for cell in texts)
    return has_numbers or key in units.WORDS or any(_is_figure(cell, key) for cell in texts)


def _is_figure(cell: str, key: str) -> bool:
    if numbers.readings(cell)[0] or cell.startswith(STRUCTURE) or re.fullmatch(r"[\d\s.,;|:%\[\]-]*\d%?]?", cell):
        return True
    if key in pairs.CURVES:
        return pairs.holds_a_curve(cell) and not cells.is_date(cell)
    return key != "spot" and (cells.is_date(cell) or times.tenor(cell, len) is not None or ":" in cell)


def is_volume(columns: Columns, position: int) -> bool:
    """Whether a column `Vol` holds nothing but counts."""
    heading, found = columns.sheet.headings[position], columns[position]
    if "vol" not in headings.words(heading) or headings.meaning(heading).unit or headings.is_implied(heading):
        return False
    counts = r"[\d,. ]+[KkMm]|\d{1,3}(,\d{3})+"
    is_whole = not (found.numbers[:100] % 1 > 0).any() and not (found.numbers % 1 > 0).any()
    return is_whole and all(cells.says_nothing(cell) or re.fullmatch(counts, cell) for cell in found.others)


def has_market_data(columns: Columns) -> bool:
    return any(_MARKET_DATA.fullmatch(plain_heading(heading)) for heading in columns.sheet.headings)


def suspicion(columns: Columns, position: int) -> str | None:
    """The key that a column without a claim looks as if it has to do with."""
    key = headings.suspected(columns.sheet.headings[position])
    if key is None:
        return "kind" if _describes_kinds(columns.sheet.columns[position]) else None
    if key == "volatility" and is_volume(columns, position) and has_market_data(columns):
        return None
    found = columns[position]
    texts = [cell for cell in found.others[:200] if cells.word(cell) not in ("no", "n", "false", "0%", "vanilla")]
    texts = [cell for cell in texts if not cells.says_nothing(cell)]
    has_numbers = bool((np.abs(found.numbers) > 0).any())
    if key == "underlying":
        is_ticker = "underl" in columns.sheet.headings[position].casefold()
        said = set(map(cells.word, texts))
        return key if (said & set(UNDERLYINGS) if is_ticker else has_numbers or said - CHOICES["kind"]) else None
    if key == "kind":
        is_coded = has_numbers and re.search(r"cp|pc|phi|put|call", plain_heading(columns.sheet.headings[position]))
        return key if is_coded or (texts and set(map(cells.word, texts)) <= CHOICES[key]) else None
    if key in (*units.WORDS, "upper_barrier", "lower_barrier"):
        return key if has_numbers or texts else None
    if key == "exercise_dates" and any(cells.word(cell) in (*CHOICES[key], "true", "yes", "y") for cell in texts):
        return key
    return key if has_numbers or any(_is_figure(cell, key) for cell in texts) else None


def _describes_kinds(column: Any) -> bool:
    """Whether each cell speaks of a put or of a call, and both occur."""
    texts = [] if cells.is_numeric(column) else cells.sample(column)[:100]
    found = {tuple(re.findall(r"(?<![a-z])(put|call)(?![a-z])", cell.casefold())) for cell in texts}
    return found == {("put",), ("call",)}


def question(heading: str, key: str, guide: Guide) -> str:
    """It advises only readings that the heading allows, each with the case in which it is right."""
    said = " ".join(headings.words(heading))
    if key == "model" and not headings.meaning(heading).key and re.search(r"jump|kappa|v0|volvol", said):
        ways = f"If it is a term of a model, give a column `model`, and {guide.to_read('KEY', heading)} with its key"
    elif re.search(headings.BARRIER, said) and re.search(r"type|kind|style|direction", said):
        ways = "A barrier is told by a column `upper_barrier` or `lower_barrier`, and a column `knock` of in or out"
    elif re.search(headings.BARRIER, said) and key not in ("knock", "rebate"):
        ways = (
            f"Give {guide.to_read('upper_barrier', heading)} if it holds barriers above the spot, or "
            f"{guide.to_read('lower_barrier', heading)} if below; a column `knock` says in or out"
        )
    elif re.search(r"borrow|lending|repo|carry|forward|fwd|future", said):
        ways = "No key takes it as it stands: put its effect into `dividend_yield`"
    elif key == "kind" and headings.suspected(heading) is None:
        ways = "It speaks of puts and of calls: give each row its own in a column `kind`"
    elif key == "kind":
        ways = f"If it has C or 1 for a call, and P or -1 for a put, give {guide.to_read(key, heading)}"
    elif key == "underlying" and "underl" not in said:
        ways = "A contract other than a put or a call on the price is told by the column `underlying`"
    elif key.startswith("dividend") and re.search(r"\b(div\w*?|dvd) ?\d\b|(date|amount|amt) ?\d\b", said):
        ways = "Several cash dividends go in one column `dividends`, as DATE:AMOUNT;DATE:AMOUNT"
    elif key == "dividend_date" or (key == "dividends" and re.search(r"date|\bex\b", said)):
        ways = f"A cash dividend needs {guide.to_read('dividend_date', heading)} and a column `dividend_amount`"
    elif key in ("dividends", "dividend_amount") and not re.search(r"y\w*ld", said):
        ways = "Cash dividends need their dates: in a column `dividend_date`, or as DATE:AMOUNT in a column `dividends`"
        if not re.search(r"amount|amt|cash|share|dps", said):
            ways += f". Only if it is a yield, give {guide.to_read('dividend_yield', heading)}"
    else:
        key = "dividend_yield" if key == "dividends" else key
        ways = f"If it is the {key}, give {guide.to_read(key, heading)}"
    return (
        f"column {shown(heading)} looks as if it moves the price, and is not read. {ways}. "
        f"Only if it has no bearing on the price, give {guide.to_ignore(heading)}"
    )


def mentions_both_kinds(columns: Columns) -> bool:
    """Whether anything hints that the rows are not all of one kind."""
    texts = [*columns.sheet.headings]
    texts += [cell for each in columns.sheet.columns if not cells.is_numeric(each) for cell in cells.sample(each)[:200]]
    found = re.findall(r"(?<![a-z])(c|p)(?:alls?|uts?|e)?(?![a-z])", " ".join(texts).casefold())
    flags = ({-1.0, 1.0}, {0.0, 1.0})
    signs = (set(columns[each].numbers[:1000].tolist()) for each in range(len(columns.sheet.columns)))
    return len(set(found)) > 1 or any(each in flags for each in signs)
