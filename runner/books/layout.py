"""Which column gives each key, and in what unit. What the book and the user leave in doubt is asked, all at once."""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from runner.books import cells, claims, headings, symbols, units, values
from runner.books.cells import Coded, Columns
from runner.books.claims import UNFIT, Claim
from runner.books.guide import Guide
from runner.books.headings import POSSIBLE, SURE
from runner.books.rows import Rows
from runner.errors import InputError, shown, suggestion
from runner.sheets.reading import plain_heading

_REQUIRED = ("kind", "spot", "maturity", "rate", "exercise_dates", "strike", "volatility")
_EXCUSES = {"strike": ("underlying",), "volatility": ("variance", "implied_from")}
_DAY = 1.01 / 365  # by which two counts of one life may differ


class Layout:
    """Raises `InputError` with its questions."""

    def __init__(self, rows: Rows, guide: Guide) -> None:
        self.guide, self._rows, self._questions = guide, rows, list[str]()
        self.chosen: dict[str, int] = {}  # each key's column
        self.values: dict[str, Coded] = {}
        self.forms: dict[str, str] = {}  # each key's unit, in words
        self.guessed: list[str] = []  # the keys whose unit nothing states
        self.rivals: dict[int, str] = {}  # the columns that have to do with a key that comes from elsewhere
        self.warnings: list[str] = []

        self._from_user()
        self.sheet = replace(rows.read, headings=[*rows.read.headings], columns=[*rows.read.columns])  # may grow
        named = [each for each, heading in enumerate(rows.read.headings) if headings.meaning(heading).key]
        self._columns = Columns(
            self.sheet, {*named, *self.chosen.values()}, guide.decimal, f"{guide.name('decimal')} {{}}"
        )
        self._claims = self._all_claims()
        dated = [(key, each.position) for key in values.DATED for each in self._claims.get(key, ())]
        self.reader = values.Reader(self._columns, dated, guide)
        self._valuation_date()
        for key in sorted(self._claims.keys() - {"valuation_date"}, key=lambda key: (key == "spot", key)):
            self._choose(key, self._claims[key])
        self._cash_dividend()
        self._suspects()
        self._whole_book()
        if self._questions:
            raise InputError(
                "\n".join(each if guide.in_python else f"{self.sheet.path}: {each}" for each in self._questions)
            )

    def heading(self, position: int) -> str:
        return self.sheet.headings[position]

    @property
    def passed(self) -> list[str]:
        used = {*self.chosen.values(), *self.rivals}
        return [heading for position, heading in enumerate(self._rows.read.headings) if position not in used]

    def _from_user(self) -> None:
        guide, position = self.guide, self._rows.position
        for setting in ("columns", "units"):
            for key in getattr(guide, setting).keys() - set(headings.KEYS):
                raise InputError(f"{guide.name(setting)}: {shown(key)} is no key. {suggestion(key, headings.KEYS)}")
        units.check(guide)
        self.chosen = {key: position(heading, guide.name("columns")) for key, heading in guide.columns.items()}
        self.ignored = {position(heading, guide.name("ignore")) for heading in guide.ignore}
        self._middle: list[int] = []
        if guide.implied_from is not None:
            names = list(map(plain_heading, self._rows.read.headings))
            if "volatility" in self.chosen:
                raise InputError(f"{guide.name('implied_from')} finds the volatility, so no column can give it")
            if plain_heading(guide.implied_from) == "mid" and "mid" not in names and {"bid", "ask"} <= set(names):
                self._middle = [names.index("bid"), names.index("ask")]
            self.chosen["implied_from"] = (self._middle or [position(guide.implied_from, guide.name("implied_from"))])[
                0
            ]
        uses = [*self.chosen.values(), *self.ignored]
        for twice in {each for each in uses if uses.count(each) > 1}:
            raise InputError(f"The column {shown(self._rows.read.headings[twice])} is given two uses")

    def _all_claims(self) -> dict[str, list[Claim]]:
        found = {key: [Claim(SURE - 1, position, key)] for key, position in self.chosen.items()}
        free = [each for each in range(len(self.sheet.headings)) if each not in {*self.chosen.values(), *self.ignored}]
        for claim in filter(None, (claims.claim(self._columns, position) for position in free)):
            if claim.key in self.chosen or (claim.key == "volatility" and "implied_from" in self.chosen):
                self.rivals[claim.position] = claim.key
            else:
                found.setdefault(claim.key, []).append(claim)
        if "dividend_amount" in found and "dividend_date" not in found and len(found.get("maturity", ())) > 1:
            for claim in [each for each in found["maturity"] if plain_heading(self.heading(each.position)) == "exdate"]:
                found["maturity"].remove(claim)
                found["dividend_date"] = [claim._replace(key="dividend_date")]
        lacking = [key for key in symbols.KEYS if all(claim.rank == UNFIT for claim in found.get(key, ()))]
        shares = {position: symbols.share(self.sheet.columns[position]) for position in free if lacking}
        if any(shares.values()):
            source = max(shares, key=shares.__getitem__)
            terms, self.rivals[source] = symbols.terms(self.sheet.columns[source]), ""
            for key in lacking:
                found.setdefault(key, []).append(Claim(POSSIBLE, len(self.sheet.columns), key))
                self.sheet.headings.append(self.heading(source))
                self.sheet.columns.append(terms[key])
        return {key: sorted(each) for key, each in found.items()}

    def _valuation_date(self) -> None:
        """A heading such as `date` may be that of a trade, so the user's date comes before it."""
        if not (found := self._claims.get("valuation_date")):
            return
        (rank, position, key), guide = found[0], self.guide
        self.rivals |= {claim.position: key for claim in found}
        todays, heading = self.reader.dates(position), self.heading(position)
        days = {each for each in todays.others if isinstance(each, datetime.date)}
        other = min(days - {guide.valuation_date}, default=None) if guide.valuation_date else None
        ways = f"{guide.to_read(key, heading)} to price each row on its own date, or {guide.to_ignore(heading)}"
        if other and rank > SURE:
            clash = f"column {shown(heading)} has {other}, but {guide.name(key)} is {guide.valuation_date}"
            if rank < POSSIBLE:
                self._questions.append(f"{clash}. Give {ways} to price all on {guide.valuation_date}")
            else:
                self.warnings.append(f"{clash}, which is used. Give {ways} to confirm it")
                return
        elif rank == POSSIBLE and not guide.valuation_date:
            dated = [self._has_dates(claim) for claim in self._claims.get("maturity", ())]
            is_doubtful = len(days) > 1 or "trad" in heading.casefold()
            if not any(dated) or (is_doubtful and not all(dated)):
                return
            if is_doubtful:
                self._questions.append(
                    f"column {shown(heading)} may hold the dates of the quotes, or of trades. Give "
                    f"{guide.to_read(key, heading)} to price each row on its own date, or {guide.name(key)} for today"
                )
        self.chosen[key], self.reader.todays = position, todays
        self.forms[key] = self.reader.cells(key, position)[1]

    def _has_dates(self, claim: Claim) -> bool:
        return any(map(cells.is_date, self.reader.cells(claim.key, claim.position)[0].others[:100]))

    def _choose(self, key: str, found: list[Claim]) -> None:
        """The best claim wins. Two that are equally good must agree."""
        if key == "volatility":
            found = [claim for claim in found if not self._is_volume(claim, len(found) > 1)]
        if key == "spot":
            found = [claim for claim in found if claim.rank != POSSIBLE or self._is_near_strikes(claim)]
        if key == "maturity" and len(found) > 1 and self.reader.todays.others == [None]:
            self.rivals |= {claim.position: key for claim in found}
            found = [claim for claim in found if not self._has_dates(claim)] or found
        if not found:
            return
        best = found[0]
        if key == "maturity":
            best = next((claim for claim in found if claim.rank <= max(best.rank, 1) and self._has_dates(claim)), best)
            best = best if best.rank == found[0].rank or found[0].rank > SURE else found[0]
        self._take(best)
        self._against_default(best)
        for rival in (claim for claim in found if claim != best and claim.rank != UNFIT):
            self.rivals[rival.position] = key
            self._compare(best, rival)

    def _against_default(self, claim: Claim) -> None:
        """A heading that may mean something else does not overrule the user."""
        rank, position, key = claim
        if rank != POSSIBLE or key not in self.guide.defaults or position >= len(self._rows.read.headings):
            return
        own, heading = self.values[key].numbers, self.heading(position)
        if (own[np.isfinite(own)] != values.as_value(self.guide.defaults[key])).any():
            self._questions.append(claims.question(heading, key, self.guide))

    def _is_volume(self, claim: Claim, has_rival: bool) -> bool:
        heading, guide = self.heading(claim.position), self.guide
        if claim.rank < SURE or not claims.is_volume(self._columns, claim.position):
            return False
        if units.stated("volatility", heading, self._rows.asides.units.get(heading, ""), replace(guide, units={})):
            return False
        beside_quotes, counts = claims.has_market_data(self._columns), self._columns[claim.position].numbers
        if has_rival or (beside_quotes and "volatility" in guide.defaults and "volatility" not in guide.units):
            return True
        highest = 0 if "volatility" in guide.defaults else 2  # that is taken for a volatility unasked
        if "volatility" in guide.units or not (beside_quotes or (counts > highest).any()):
            return False
        ways = f"If it is a volume, give {guide.to_ignore(heading)}"
        if "volatility" not in guide.defaults:
            ways += f" and {guide.to_fill('volatility')} or {guide.name('implied_from')}"
        if ((counts > 4) & (counts < 200)).all() or not beside_quotes:
            ways += f". If it is a volatility in percent, give {guide.to_scale('volatility', 'percent')}"
        self._questions.append(f"column {shown(heading)} holds only whole numbers. {ways}")
        self.chosen["volatility"] = claim.position
        return True

    def _is_near_strikes(self, claim: Claim) -> bool:
        """Some tickers are numbers."""
        ratios = self._columns[claim.position].numbers / self.numbers("strike").clip(1e-300)
        return bool(len(ratios) and np.mean((ratios > 0.5) & (ratios < 2)) > 0.5)

    def numbers(self, key: str) -> Any:
        """With the user's number where there is no column."""
        default = values.as_value(self.guide.defaults.get(key))
        return (self.values.get(key) or Coded.constant(default, len(self.sheet.lines))).numbers

    def _unit(self, key: str, position: int) -> str | None:
        heading = self.heading(position)
        if heading in self.guide.singles and not headings.meaning(heading).unit and key not in self.guide.units:
            return next(iter(units.divisors(key)), None)
        return units.stated(key, heading, self._rows.asides.units.get(heading, ""), self.guide)

    def _take(self, claim: Claim) -> None:
        _, position, key = claim
        unit, (found, form), divisors = self._unit(key, position), self.reader.cells(key, position), units.divisors(key)
        self.chosen[key], self.values[key] = position, self.reader.values(key, position, divisors.get(unit or "", 1.0))
        if unit is None and position < len(self._rows.read.headings):
            self.guessed.append(key)
            self._questions += filter(None, [units.question(key, self.heading(position), found, self.guide)])
        bare = unit or next(iter(divisors), "") if (found.codes == 0).any() else ""
        texts = [cell for cell in found.others[:100] if key in values.DATED and not cells.says_nothing(cell)]
        forms = [bare.replace("plain", ""), form, *(units.form_of(cell) for cell in texts if not form)]
        self.forms[key] = " and ".join(dict.fromkeys(filter(None, forms)))
        if key == "implied_from" and self._middle:
            asks, bids = self.reader.values(key, self._middle[1]).numbers, self.values[key].numbers
            self.values[key] = Coded((asks + bids) / 2, np.isnan(asks + bids).astype(np.int32), [np.nan, None])
            self.rivals[self._middle[1]], self.forms[key] = "", f"midway to {self.heading(self._middle[1])}"

    def _compare(self, best: Claim, rival: Claim) -> None:
        key, guide, is_equal = best.key, self.guide, rival.rank == best.rank
        may_be_foreign = plain_heading(self.heading(rival.position)) == "rf" and not is_equal
        if may_be_foreign and not self._is_given("dividend_yield"):
            self._questions.append(claims.question(self.heading(rival.position), "dividend_yield", guide))
        if not is_equal and key != "maturity":
            return
        unit = units.stated(key, self.heading(rival.position), "", replace(guide, units={}))
        ours, theirs = (
            self.values[key],
            self.reader.values(key, rival.position, units.divisors(key).get(unit or "", 1.0)),
        )
        first, second = self.heading(best.position), self.heading(rival.position)
        both = f"the columns {shown(first)} and {shown(second)} both mean {key!r}"
        if key == "maturity":
            differs = np.abs(ours.numbers - theirs.numbers) > _DAY + 2e-3 * ours.numbers
            if unit is None and differs.any():
                differs = np.abs(ours.numbers - theirs.numbers / 365) > _DAY if differs.all() else differs
            if not differs.any():
                return
            row = int(differs.argmax())
            both += f", and in {self.sheet.place(row)} they give {365 * ours.numbers[row]:.4g} and "
            both += f"{365 * theirs.numbers[row]:.4g} days"
            both += ". Is the valuation date right?" if self._has_dates(best) or self._has_dates(rival) else "."
        elif best.rank > SURE and self._are_alike(best.position, rival.position):
            return
        else:
            both += "."
        if is_equal or best.rank > SURE:
            self._questions.append(f"{both} Choose with {guide.to_read(key, first)} or {guide.to_read(key, second)}")
        else:
            self.warnings.append(f"{both} The first is used; {guide.to_read(key, second)} takes the second")

    def _are_alike(self, *positions: int) -> bool:
        first, second = (pa.chunked_array([self.sheet.columns[each]]) for each in positions)
        return bool(first.equals(second))

    def _cash_dividend(self) -> None:
        """A column of amounts and one of dates make a dividend. Either alone is asked about."""
        parts = [key for key in ("dividend_amount", "dividend_date") if key in self.values]
        found = [self.values.pop(key) for key in parts]
        if len(parts) == 2 and "dividends" not in self.values:
            self.values["dividends"] = values.one_dividend(*found)
            self._against_yield(found[0])
            return
        for key, column in zip(parts, found, strict=True):
            position = self.chosen.pop(key)
            self.guessed = [each for each in self.guessed if each != key]
            is_empty = not (np.abs(column.numbers) > 0).any() and (key == "dividend_amount" or column.others == [None])
            if is_empty or (key == "dividend_date" and self._is_given("dividends", "dividend_yield")):
                self.rivals[position] = "dividends"
            else:
                self._questions.append(claims.question(self.heading(position), key, self.guide))
                self.rivals[position] = key

    def _against_yield(self, amounts: Coded) -> None:
        """A vendor gives one dividend both as cash and as a yield."""
        key, guide = "dividend_yield", self.guide
        if key not in self.values or key in guide.columns or self.heading(self.chosen[key]) in (key, "q"):
            return
        if (amounts.numbers * self.values[key].numbers > 0).any():
            paid, cash = self.heading(self.chosen[key]), self.heading(self.chosen["dividend_amount"])
            self._questions.append(
                f"the columns {shown(paid)} and {shown(cash)} may count one dividend twice. Give "
                f"{guide.to_ignore(paid)} for the cash alone, or {guide.to_ignore(cash)} for the yield alone. "
                f"Only if both are paid, give {guide.to_read(key, paid)}"
            )

    def _is_given(self, *keys: str) -> bool:
        return any(key in self.chosen or key in self.guide.defaults for key in keys)

    def _suspects(self) -> None:
        """A column that has to do with a key is harmless only if the key surely comes from elsewhere."""
        used = {*self.chosen.values(), *self.rivals, *self.ignored}
        self._asked: set[str] = set()
        for position, heading in enumerate(self._rows.read.headings):
            if position in used:
                continue
            if not (key := claims.suspicion(self._columns, position)):
                if (about := headings.suspected(heading)) and re.search("dividend|barrier", about):
                    self.rivals[position] = about  # it holds nothing
                continue
            is_read = key in self.chosen or (key == "volatility" and "implied_from" in self.chosen)
            if key == "spot" and key in self.guide.defaults and headings.meaning(heading).key:
                continue  # tickers that are numbers, far from the strikes
            if key in _REQUIRED and (is_read or (key in self.guide.defaults and headings.is_another(heading))):
                self.rivals[position] = key
            else:
                self._questions.append(claims.question(heading, key, self.guide))
                self._asked.add(key)

    def _whole_book(self) -> None:
        guide = self.guide
        if "strike" in self.guessed:
            heading, spots = self.heading(self.chosen["strike"]), self.numbers("spot")
            self._questions += filter(None, [units.of_strikes(heading, self.numbers("strike"), spots, guide)])
        for key in guide.units.keys() - self.chosen.keys():
            self._questions.append(f"{guide.name('units')} is for a column, and none gives {key}")
        for key in sorted(self._rows.asides.sections):
            if key not in self.chosen:
                self._asked.add(key)
                self._questions.append(
                    f"the {key} changes at a heading among the rows. Give each row its own, in a column"
                )
        missing = [
            key for key in _REQUIRED if key not in self._asked and not self._is_given(key, *_EXCUSES.get(key, ()))
        ]
        for key in missing:
            advice = f"has no column {key!r}. Name one with {guide.to_read(key, 'HEADING')}"
            if key != "kind" or not claims.mentions_both_kinds(self._columns):
                advice += f"; or, if it is the same for all rows, give {guide.to_fill(key)}"
            if key == "volatility":
                advice += f"; or find it from a column of prices with {guide.name('implied_from')}"
            last = f". Its columns are: {', '.join(self._rows.read.headings[:40])}" if key == missing[-1] else ""
            self._questions.append(advice + last)
