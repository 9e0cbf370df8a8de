"""What a heading says: the key that it names, its unit and its side; or the key that it may have to do with."""

import difflib
import functools
import re
import unicodedata
from typing import NamedTuple

from runner.pricing import flat
from runner.sheets.reading import plain_heading

SURE, USUAL, POSSIBLE = range(3)
"""How well a heading names its key. A column that is not sure counts only if its cells fit."""

KEYS = [
    *(key for key in flat.KEYS if key not in ("payoff", "step", "factors", "draws", "parameters", "continuous")),
    *("dividend_amount", "dividend_date"),  # of one cash dividend
]
_SURE = {
    "kind": "type optiontype putcall callput putorcall callorput cp pc right",
    "spot": "s s0 spotprice underlyingprice stockprice",
    "strike": "k strikeprice exerciseprice",
    "maturity": "t expiry expiration expirydate expirationdate maturitydate timetomaturity timetoexpiry tenor years",
    "rate": "r interestrate riskfreerate riskfree",
    "volatility": "vol sigma σ impliedvol impliedvolatility iv",
    "dividend_yield": "q yield divyield",
    "exercise_dates": "exercise exercises style exercisestyle exercisetype dates",
}
_STOCK, _PRICE = "(underlying|underlier|und|undl|ul|stock|stk|share|spot|base|asset|equity)", "(price|px|prc)"
_EXPIRY = "(exp|expiry|expire|expires|expiration|maturity|mat)"
_USUAL = {
    "kind": "(cp|pc|putcall|callput)(flag|ind|indicator|type|code)|(opt|option|contract)(type|typ|kind|right|putcall)"
    "|optntp|(is)?(call|put)",
    "spot": f"(current|active|last|opt)?{_STOCK}(asset|stock)?(last|mid|mark|close|spot)?{_PRICE}"
    f"|{_STOCK}(last|mid|mark|close|spot)|{_PRICE}{_STOCK}|currentspot|underlyingvalue|spot",
    "strike": f"(opt|option)?(strike|strikes|strk|exercise(?=p)){_PRICE}?",
    "maturity": f"(opt|option|contract)?({_EXPIRY}|expir)(date|dt|datetime|time|timestamp|unix|ts)?|exdate|xprydt"
    f"|(time)?(to|till|until){_EXPIRY}|dte|dtm|tte|ttm|yte|tau|lasttradedateorcontractmonth|t|tenor",
    "rate": "rf|rfr|ir|irate|(rf|int|interest|riskfree|riskfreeinterest|riskless|domestic|zero)?rate|riskfree|r",
    "volatility": "(mid|mark)?(iv|ivm|ivol|(imp|impl|implied)(vol|volatility|vola))(mid|mark)?"
    "|(mid|mark|black|bs)(vol|volatility)|volatility|vola|vol|sigma",
    "dividend_yield": "(cont|continuous|eqy|stock|underlying)?(div|divs|dvd|dividend)(yield|yld|y)",
    "exercise_dates": "(opt|option|contract)?(exer|exercise|ex)(style|type|typ)|(opt|option)style|ameur|amereuro"
    "|(is)?(american|european)",
    "dividends": "(cash|discrete|next)?(div|divs|dvd|dividend|dividends)(schedule|cash)?",
    "dividend_amount": "(cash|next)?(div|dvd|dividend)(amount|amt)",
    "dividend_date": "(next)?(ex(div|dvd|dividend)(date|dt)?|(div|dvd|dividend)(ex)?(date|dt|time))",
    "valuation_date": "(quote|pricing|val|e?valuation|eval|data|snapshot|snap)(date|dt|datetime)|asof(date)?|today",
    "upper_barrier": "(up|high)barrier|barrier(up|upper|high)",
    "lower_barrier": "(down|low)barrier|barrier(down|lower|low)",
}
_POSSIBLE = {
    "maturity": "term|life",
    "valuation_date": "date|tradedate|tradingdate|quote(time|readtime|unixtime|timestamp)|timestamp|datetime",
    "spot": "stock|underlier",
    "volatility": "(smooth)?smv(iv|vol)",
}
_NAMES = {key.replace("_", ""): key for key in KEYS}
_NAMES |= {name: key for key, names in _SURE.items() for name in names.split()}
_UNITS = {
    "percent": "% pct percent percentage perc",
    "bp": "bp bps",
    "decimal": "decimal dec fraction",
    "days": "day days",
    "weeks": "weeks wks",
    "trading-days": "tradingdays",
    "months": "months mo mos mths",
    "years": "years yrs yr",
    "thousandths": "x1000 thousandths",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_SPELT_OUT = {"d": "days", "w": "weeks", "m": "months", "y": "years"}  # as in `Expiry (d)`
_IDLE = re.compile(r"in|annual|annuali[sz]ed|pa|calendar|usd|eur|gbp|chf|jpy|inr|1545|eod|greeks|details|again|utc")
_SIDES = dict.fromkeys(("call", "calls", "c", "ce"), "call") | dict.fromkeys(("put", "puts", "p", "pe"), "put")

_HARMLESS = re.compile(
    r"\b(volume|oi|open int\w*|rank|percentile|pctl|ratio|chg|chng|change|size|qty|quantity|id|count|distance|pnl"
    r"|delta|gamma|vega|theta|rho|fx|exchange|commission|tax|margin|fill|premium|return|accrued|received|income"
    r"|error|stop|cost|weight|shares|currency|updated)\b|^d "
)
_HARMFUL = re.compile(r"\b(carry|borrow\w*)\b.*\bcost|cost of (carry|borrow)|\bdiv\w* (size|return)")
BARRIER = r"barr?ier|barreir|\bknock|\b(ko|ki|trigger)\b"
_HINTS = {
    "rebate": r"rebate",
    "upper_barrier": BARRIER,
    "dividends": r"(?<!in)divid|\b(ex)?(divs?|dvd|dps)(yld|yield|rate|amt|date)?\d*\b",
    "dividend_yield": r"yield|\b(yld|borrow\w*|lending|repo|carry|foreign|convenience)\b|^(dy|payout)$",
    "model": r"\b(jumps?|kappa|v0|volvol)\b",
    "volatility": r"volat|\b(i?vols?|iv|hv|sigma)\b",
    "rate": r"\b(rates?|interest|sofr|libor|euribor|ois|risk ?free|rfr?|t ?bills?|treasury|discount|zins\w*)\b",
    "strike": r"strike",
    "maturity": r"expir|matur|\bdte\b|\b(trading|business) days\b",
    "spot": r"underl|\b(spot|stock|forward|fwd|futures?|index price)\b",
    "exercise_dates": r"\b(exercise|american|european|bermudan)\b(?! (price|value|put|call))",
    "kind": r"\b(cp|pc|phi|put call|call put|flag|side|type|right)\b",
    "underlying": r"\b(asian|averaging|lookback|digital|binary|payoff)\b",
}
_ANOTHER = re.compile(r"\b(hist\w*|hv|reali[sz]ed|bid|ask|prev\w*|high|low|open|entry|purchase|trade|forward|fwd)\b")


class Meaning(NamedTuple):
    key: str | None
    rank: int
    unit: str | None


def words(heading: str) -> list[str]:
    text = re.sub(r"(?<=\D)\.\d$", "", unicodedata.normalize("NFKC", heading[:100]))  # as pandas marks a repeat
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).casefold()
    return re.findall(r"%|[^\W_]+", text)


def _with_units_spelt(heading: str) -> list[str]:
    heading = re.sub(r"(?i)[(\[]([dwmy])[)\]]$", lambda found: f" {_SPELT_OUT[found[1].lower()]}", heading.strip())
    return re.sub(r"\b(trading|business|bus|working) days\b", "tradingdays", " ".join(words(heading))).split()


@functools.lru_cache(4096)
def meaning(heading: str) -> Meaning:
    said = _with_units_spelt(heading)
    unit = next((_UNIT_OF[word] for word in said if word in _UNIT_OF), None)
    name = "".join(word for word in said if word not in _UNIT_OF and not _IDLE.fullmatch(word))
    if days := re.fullmatch(r"dte|dtm|(days|years|yrs)(to\w+)|yte", name):
        unit, name = unit or ("days" if name[0] == "d" else "years"), days[2] or name
    if key := _NAMES.get(plain_heading(heading.removesuffix(" (again)"))):
        return Meaning(key, SURE, unit)
    if not unit and "annual" in plain_heading(heading) and re.fullmatch(r"(div|dvd|dividend)s?(amount|amt)?", name):
        return Meaning(None, USUAL, None)  # a year's dividends are no single payment
    if heading.strip() == "Price~":
        return Meaning("spot", USUAL, None)
    for rank, table in ((USUAL, _USUAL), (POSSIBLE, _POSSIBLE)):
        for key, pattern in table.items():
            if re.fullmatch(pattern, name):
                return Meaning(key, rank, unit)
    if name in ("", "left", "remaining") and unit in ("days", "trading-days", "years"):
        return Meaning("maturity", POSSIBLE, unit)
    return Meaning(_NAMES.get(name) if len(name) > 5 else None, USUAL, unit)


def side(heading: str) -> tuple[str | None, str]:
    """`C_IV` is the calls' `IV`."""
    said = [word for word in words(heading) if word != "%"]
    marks = [word for word in said[:1] + said[1:][-1:] if word in _SIDES]
    if len(marks) != 1 or re.search(r"[/&]", heading):
        return None, heading
    rest = re.sub(rf"(?i)^[\W_]*{marks[0]}" if said[0] == marks[0] else rf"(?i){marks[0]}[\W_]*$", "", heading)
    return _SIDES[marks[0]], rest.strip(" _-.:[]").removeprefix(")").removesuffix("(").strip() or "option"


def suspected(heading: str) -> str | None:
    """The key that a heading which is not known brings to mind, by one of its words or as a misspelling."""
    said = " ".join(words(heading))
    if _HARMLESS.search(said) and not _HARMFUL.search(said):
        return None
    plain = "".join(word for word in words(heading) if word not in _UNIT_OF)
    alike = difflib.get_close_matches(plain, [name for name in _NAMES if len(name) > 5], 1, 0.84)
    alike += [name for name in _NAMES if len(name) > 3 and name[0] == plain[:1] and sorted(name) == sorted(plain)]
    if alike and not re.search(r"\bdiv\w* rate", said):  # no misspelt date
        return _NAMES[alike[0]]
    return next((key for key, pattern in _HINTS.items() if re.search(pattern, said)), None)


def asserted(heading: str) -> str | None:
    """The kind or the style that a column of truths, such as `is_call`, says that a row has."""
    found = re.fullmatch(r"(?:is)?(call|put|american|european)", plain_heading(heading))
    return found[1] if found else None


def is_another(heading: str) -> bool:
    """Whether it names a relative of a key, such as a historical volatility, and not the key."""
    return bool(_ANOTHER.search(" ".join(words(heading))))


def is_implied(heading: str) -> bool:
    return any(word.startswith(("iv", "imp", "smv")) for word in words(heading))


def made_unique(headings: list[str]) -> list[str]:
    found: dict[str, None] = {}
    for heading in headings:
        while heading in found:
            heading += " (again)"
        found[heading] = None
    return list(found)


def date_in_title(cell: str) -> str:
    """What follows "Date:" or "as of" in a line above the header, up to any time of day."""
    found = re.search(r"(?i)(?:^\s*date:|as of:?)\s*(.*?)(?:\s+at\b|\s+\d+:\d\d|$)", cell[:200])
    return found[1] if found else ""
