"""The rows of a book that are plain European or American puts and calls under GBM, as a chain.

A row is plain only if a spec's own checks would pass it, but for a high volatility. The others are left to those
checks, which have the words for what is wrong.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from runner.books.book import Book
from runner.books.cells import Coded
from runner.errors import Fault
from runner.problems.option import cautions
from runner.problems.option.models.values import constants_and_curves
from runner.sheets.pairs import CURVES
from tasks.arrays import Array
from tasks.listed.chain import Chain, Market
from tasks.options.schedule import SAME_TIME

_OF_MARKETS = ("dividends", "dividend_model", *CURVES)
_USUAL = {"model": "gbm", "underlying": "spot"}
_OF_CHAINS = ("kind", "spot", "strike", "maturity", "exercise_dates", *_OF_MARKETS)
_ANY_OPTION = {"kind": "put", "spot": 1e99, "strike": 1e99, "maturity": 0.0, "rate": 0.0, "volatility": 0.2}
_HIGHEST_VOLATILITY = 10.0  # unless the heading is that of a vendor's implied ones; a higher one is a percentage


def chain_of(book: Book) -> tuple[Array, Chain]:
    """The plain rows, and their options. Their cautions go to the book."""
    style, kind = book["exercise_dates"], book["kind"]
    is_american, is_call = style.where(_is("american")), kind.where(_is("call"))
    is_plain = (is_call | kind.where(_is("put"))) & (is_american | style.where(_is("european")) | (style.numbers == 1))
    is_plain &= ~book.todays.where(lambda today: isinstance(today, Fault))
    is_plain[list(book.sheet.faults)] = False
    for key in book.values.keys() - set(_OF_CHAINS):
        is_plain &= book[key].where(_is(None, _USUAL.get(key)))
    spot, strike, life = book["spot"].numbers, book["strike"].numbers, _lives(book)
    is_plain &= (spot > 0) & (spot <= 1e100) & (strike > 0) & (strike <= 1e100)
    is_plain &= (life == 0) | ((life >= 1e-6) & (life <= 200))

    places, markets, constants = _markets(book, is_plain)
    rate, paid, volatility = (
        np.where(book[key].codes == 0, book[key].numbers, shared[places]) if book[key].others else book[key].numbers
        for key, shared in zip(CURVES, constants, strict=True)
    )
    is_plain &= (np.abs(rate) <= 0.99) & (np.abs(paid) <= 0.99) & (volatility >= 0)
    with np.errstate(all="ignore"):
        is_plain &= (volatility <= _highest_volatility(book)) & (volatility**2 * life <= np.where(places, 100, 1e4))
        if "dividends" in book.values or "dividend_model" in book.values:
            is_plain &= _has_sound_dividends(
                book, is_plain, places, markets, life, spot * np.exp(rate.clip(max=0) * life)
            )
    chain = Chain(2.0 * is_call - 1, spot, strike, life, rate, paid, volatility, is_american, places, markets)
    rows = np.flatnonzero(is_plain)
    return rows, chain[rows]


def _is(*wanted: Any) -> Callable[[Any], bool]:
    return lambda value: value in wanted


def _highest_volatility(book: Book) -> float:
    heading = book.sheet.headings[book.sheet.known["volatility"]] if "volatility" in book.sheet.known else None
    if heading is None or heading in book.guide.singles:
        return 5.0
    is_plain = book.has_vendors_volatilities or book.states_unit("volatility")
    return np.inf if is_plain else _HIGHEST_VOLATILITY


def _lives(book: Book) -> Array:
    """A flag's tenor or date is still as it was typed."""
    maturity = book["maturity"]
    lives = np.array(maturity.numbers)
    for row, same in _groups(
        np.flatnonzero(maturity.where(lambda value: type(value) is not Fault and value)), [maturity, book.todays]
    ):
        if problem := _probe(book, row, ["maturity"]):
            lives[same] = problem.contract.maturity
    return lives


def _groups(rows: Array, columns: list[Any]) -> list[tuple[int, Array]]:
    """The rows that have the same codes, each set with its first."""
    keys = np.zeros(len(rows), int)
    for codes in (each.codes if isinstance(each, Coded) else each for each in columns):
        if rows.size and codes.min() < codes.max():
            keys = np.unique(keys * (int(codes.max()) + 1) + codes[rows], return_inverse=True)[1]
    if not keys.any():
        return [(int(rows[0]), rows)] if rows.size else []
    order = np.argsort(keys, kind="stable")
    return [(int(same[0]), same) for same in np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)]


def _probe(book: Book, row: int, keys: Any, **terms: Any) -> Any:
    """An option that has this row's values of these keys, where they are no numbers; None if they are wrong."""
    own = {key: book[key].at(row) for key in keys if book[key].codes[row]} | {"valuation_date": book.todays.at(row)}
    if any(isinstance(value, Fault) for value in own.values()):
        return None
    try:
        return book.parsed(_ANY_OPTION | terms | {key: value for key, value in own.items() if value is not None})
    except Fault:
        return None


def _markets(book: Book, is_plain: Array) -> tuple[Array, tuple[Market, ...], Array]:
    """Each row's market, the markets, and [CURVES, markets] the number that stands where a row has none; or NaN."""
    places, markets = np.zeros(len(book), np.intp), [Market()]
    constants = [[np.nan, 0.0, np.nan if book.prices is None else 0.2]]
    is_special = np.zeros(len(book), bool)
    for key in _OF_MARKETS:
        is_special |= book[key].where(lambda value: value is not None)
    for row, same in _groups(np.flatnonzero(is_special & is_plain), [*(book[key] for key in _OF_MARKETS), book.todays]):
        problem = _probe(book, row, _OF_MARKETS)
        if problem is None or any(isinstance(getattr(problem.model, key), list) for key in CURVES):
            is_plain[same] = False
            continue
        model, is_empty = problem.model, [book[key].at(row) is None for key in CURVES]
        built = [constants_and_curves((getattr(model, key),), 2 if key == "volatility" else 1) for key in CURVES]
        dividends = tuple(sorted((each.time, each.amount) for each in model.dividends))
        places[same] = len(markets)
        markets.append(
            Market(dividends, model.dividend_model == "drop", *(next(iter(each), None) for _, each in built))
        )
        given = [max(curves[0].values, key=abs) if curves else number for (number,), curves in built]
        constants.append(np.where(is_empty, constants[0], given).tolist())
    return places, tuple(markets), np.array(constants).T


def _has_sound_dividends(
    book: Book, is_plain: Array, places: Array, markets: tuple[Market, ...], life: Array, worth: Array
) -> Array:
    """Escrowed dividends must be worth less than the share. Rows that are alike get the cautions of one of them."""
    is_sound, cases = np.ones(len(book), bool), np.zeros(len(book), int)
    for row, same in _groups(np.flatnonzero(is_plain & (places > 0)), [places]):
        if (market := markets[places[row]]).dividends:
            times, amounts = np.array(market.dividends).T
            paid = np.append(0, amounts.cumsum())[np.searchsorted(times, life[same] + SAME_TIME, "right")]
            is_sound[same] = market.drops | (paid < 0.9 * worth[same])
            is_late, is_far = times[0] - life[same] > SAME_TIME, times[-1] - life[same] > cautions.FORESEEN_YEARS
            cases[same] = np.select([is_late, is_far], [2, 3], 1)
    for row, same in _groups(np.flatnonzero(is_plain & is_sound & (places > 0)), [cases, book["dividend_model"]]):
        if problem := _probe(book, row, ("dividends", "dividend_model"), maturity=float(life[row])):
            book.note(problem.cautions(), same)
    return is_sound
