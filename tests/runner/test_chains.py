"""Chains and positions in the layouts that vendors and brokers export. Every file here is made up."""

import json
import re
import shlex
from pathlib import Path

import pytest

from tests import truth
from tests.support import DATA, command

TODAY = "--valuation-date 2027-01-15"
MARKET = f"{TODAY} --rate 0.04 --exercise-dates american"
FLAGS = f"{MARKET} --spot 100"
CALL, PUT = 7.9958, 6.1972  # by QuantLib: at the money, 182 days, a volatility of 0.25


def priced(book, flags):
    if isinstance(book, str):
        Path("book.csv").write_text(book + "\n")
    path = "book.csv" if isinstance(book, str) else book
    result = command("price", path, "--json", "--engine", "inline", "--width", 1e-4, *shlex.split(flags))
    return result, [json.loads(line) for line in result.stdout.splitlines()]


def check(book, flags, prices, asks=None):
    """If it `asks` for a flag, it prices nothing until it has it."""
    if asks:
        result, lines = priced(book, flags)
        assert result.exit_code == 2 and not lines and asks in result.stderr
    result, lines = priced(book, f"{flags} {asks or ''}")
    assert [line["price"] for line in lines] == pytest.approx(prices, abs=1.5e-4)
    assert result.exit_code == (None in prices)
    return result.stderr, lines


@pytest.mark.parametrize(
    ("name", "flags", "asks", "prices", "says"),
    [
        ("short-heading", "", None, [10.1097], "dividend_yield from Div Yld (percent)"),
        ("misspelt-heading", "", "--column dividend_yield=dividend_yeild", [10.1097], "from dividend_yeild"),
        ("yield-in-percent", "", "--unit dividend_yield=percent", [11.5698, 10.1609], "dividendYield (percent)"),
        ("vol-is-volume", "--volatility 0.25", None, [5.4639, 3.3392], "passed through: Last, Vol"),
        ("volume-beside-iv", "", None, [5.4639, 3.3392], "volatility from IV (decimal; not Vol)"),
        ("days-and-percent", "--put", "--unit volatility=percent", [2.7150, 0.4626, 0.2457], "Days to Expiry (days)"),
        ("date-beside-years", "", None, [5.4639, 3.3392], "maturity from expiry (dates; not T)"),
        ("strike-in-thousandths", "", "--unit strike=thousandths", [PUT, CALL], "kind from cp_flag"),
        ("calls-beside-puts", "", None, [CALL, PUT], "a row for each"),
        ("calls-beside-puts", "--put", None, [PUT], "The puts are priced"),
        ("expires-today", "", None, [5, 0], "maturity from expiry (dates)"),
    ],
)
def test_each_kind_of_file_is_read_rightly_or_asked_about(name, flags, asks, prices, says):
    assert says in check(DATA / "books" / f"{name}.csv", f"{FLAGS} {flags}", prices, asks)[0]


LAYOUTS = {
    "a symbol holds the kind and the expiry": (
        ",contractSymbol,lastTradeDate,strike,lastPrice,percentChange,volume,impliedVolatility,contractSize\n"
        "0,XYZ270716C00100000,2027-01-14 20:59:00+00:00,100.0,8.0,1.2,12.0,0.25,REGULAR\n"
        "1,XYZ270716P00100000,2027-01-12 20:59:00+00:00,100.0,6.2,1.2,,0.25,REGULAR",
        f"{FLAGS} --put",
        [CALL, PUT],
    ),
    "sides by prefix, and its own date": (
        "[QUOTE_UNIXTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_UNIX], [DTE], [P_IV], [STRIKE], [C_IV], "
        "[STRIKE_DISTANCE]\n1800046800, 2027-01-15, 100.000, 1815768000, 181.96, 0.25, 100.0, 0.0001, 0.5",
        "--rate 0.04 --exercise-dates american",
        [1.9748, PUT],
    ),
    "the stock's bid and ask beside its price": (
        "quote_date,expiration,strike,option_type,underlying_bid_1545,active_underlying_price_1545,"
        "implied_volatility_1545\n2027-01-15,2027-07-16,100.000,P,99,100,0.2500",
        MARKET,
        [PUT],
    ),
    "a footer, and ranks of volatility": (
        'Symbol,Price~,Type,Strike,"Exp Date",DTE,Vol/OI,IV,"IV Rank"\n'
        'XYZ,100.00,Put,100.00,07/16/27,182,4.00,25.00%,33%\n"Downloaded from somewhere as of 01-15-2027"',
        MARKET,
        [PUT],
    ),
    "a section for each expiry, with no labels": (
        "16 JUL 27  (182)  100\n,,Impl Vol,BID,Exp,Strike,BID,Impl Vol,,\n,,25.00%,7.9,16 JUL 27,100,6.1,25.00%,,\n\n"
        "16 APR 27  (91)  100\n,,Impl Vol,BID,Exp,Strike,BID,Impl Vol,,\n,,25.00%,5.4,16 APR 27,100,4.1,25.00%,,",
        FLAGS,
        [CALL, PUT, 5.4639, 4.5504],
    ),
    "labels above the header, puts first": (
        "PUTS,,CALLS\nOI,IV %,STRIKE,IV %,OI\n3,25,100,-,4",
        f"{FLAGS} --maturity 2027-07-16",
        [None, PUT],
    ),
    "puts first, by the run of the prices": (
        "Bid,IV,Strike,Bid,IV\n6,0.25,100,8,\n9,,105,5,",
        f"{FLAGS} --maturity 182d",
        [None, PUT, None, None],
    ),
    "positions with a stock and a total": (
        '"Symbol","Qty","Price","Reinvest Dividends?","Type"\n"XYZ","100","$100.00","Yes","Margin"\n'
        '"XYZ 07/16/2027 100.00 P","-1","$6.20","--","Margin"\n"Account Total","--","--","--","--"',
        f"{FLAGS} --volatility 0.25",
        [None, PUT],
    ),
    "symbols of every house": (
        "Instrument,IV\nO:XYZ270716P00100000,0.25\nXYZ   270716P00100000,0.25\n-XYZ270716P100,0.25\n"
        "XYZ-16JUL27-100-P,0.25\nXYZ 16JUL27 100 P,0.25\nXYZ US 07/16/27 P100 Equity,0.25\n"
        "XYZ Jul 16 2027 $100.00 Put,0.25",
        FLAGS,
        [PUT] * 7,
    ),
    "nested names": (
        "details.contract_type,details.expiration_date,details.strike_price,greeks.mid_iv,greeks.smv_vol,"
        "underlying_asset.price,type\nput,2027-07-16,100,0.25,0.3,100,option",
        MARKET,
        [PUT],
    ),
    "a row of units and a total": (
        "Type,Strike,Expiry,Vol,Div Yield\n,USD,days,%,%\nP,100,182,25,0\nTotal,100,182,25,0",
        FLAGS,
        [PUT],
    ),
    "a total with a sum in every column": (
        "id,Strike,Days,IV\na,100,182,0.25\nTotal,100,182,0.25",
        f"{FLAGS} --put",
        [PUT],
    ),
    "kinds and styles under other headings": (
        "Side,Type,Strike,Days,Sigma (%),Rate (bps),Underlying\nPut,American,100,182,25,400,100",
        "",
        [PUT],
    ),
    "tickers that are numbers": ("Underlying,cp,K,T,vol\n7203,P,100,182d,0.25", FLAGS, [PUT]),
    "a spreadsheet's day number": ("cp,K,expiry,vol\nP,100,46584,0.25", FLAGS, [PUT]),
    "the date of a trade": ("trade_date,cp,K,expiry,vol\n2026-12-01,P,100,2027-07-16,0.25", FLAGS, [PUT]),
    "a unit's letter": ("cp,K,Expiry (d),vol\nP,100,182,0.25", FLAGS, [PUT]),
    "trading days": (f"cp,K,Trading days to expiry,vol\nP,100,{182 / 365 * 252},0.25", FLAGS, [PUT]),
    "truths for kinds": ("Call,K,T,vol\nTRUE,100,182d,0.25\nFALSE,100,182d,0.25", f"{FLAGS} --call", [CALL, PUT]),
    "truths for styles": ("cp,K,T,vol,is_american\nP,100,182d,0.25,1\nP,100,182d,0.25,0", FLAGS, [PUT, 6.0210]),
    "letters for styles": ("cp,K,T,vol,A/E\nP,100,182d,0.25,A\nP,100,182d,0.25,E", FLAGS, [PUT, 6.0210]),
    "long and short": ("what,K,T,vol\nLong Call,100,182d,0.25\nShort Put,100,182d,0.25", FLAGS, [CALL, PUT]),
    "signs and a stock": ("cp,K,T,vol\n1,100,182d,0.25\n-1,100,182d,0.25\n,,,0.3", FLAGS, [CALL, PUT, None]),
    "dashes for no dividend": ("cp,K,T,vol,Dividend,Ex-Date\nP,100,182d,0.25,--,N/A", FLAGS, [PUT]),
    "a dividend that cannot be read": ("cp,K,T,vol,dividends\nP,100,182d,0.25,2027-03-15=1", FLAGS, [None]),
    "no dividend": ("cp,K,T,vol,Dividend,barrier\nP,100,182d,0.25,0,", FLAGS, [PUT]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_priced_with_the_markets_flags_alone(name):
    check(*LAYOUTS[name])


@pytest.mark.parametrize(
    ("book", "flags", "asks", "prices"),
    [
        ("cp,K,T,vol,Dividend\nC,100,1,0.25,0.03", "", "--column dividend_yield=Dividend", [10.1097]),
        ("cp,K,T,vol,Div Yield\nC,100,1,0.25,0.44", "", "--unit dividend_yield=percent", [11.5698]),
        ("cp,K,T,vol,borrow rate\nP,100,182d,0.25,0.01", "", "--ignore 'borrow rate'", [PUT]),
        ("cp,K,T,vol,Annualized Yield\nP,100,182d,0.25,12%", "", "--ignore 'Annualized Yield'", [PUT]),
        ("cp,K,T,vol,Annual Dividend,Ex-Date\nP,100,182d,0.25,4,", "", "--ignore 'Annual Dividend'", [PUT]),
        ("cp,K,T,volatilty\nP,100,182d,0.25", "--volatility 0.5", "--column volatility=volatilty", [PUT]),
        ("cp,K,T,Vol\nP,100,182d,25", "", "--unit volatility=percent", [PUT]),
        ("cp,K,T,Vol\nP,100,182d,3", "--volatility 0.25", "--ignore Vol", [PUT]),
        ("cp,K,T,Vol,IV\nP,100,182d,0.3,0.25", "", "--column volatility=IV", [PUT]),
        ("cp,K,T,vol,rate\nP,100,182d,0.25,4", "", "--unit rate=percent", [PUT]),
        ("cp,K,T,vol,rf_3m\nP,100,182d,0.25,0.04", "", "--column rate=rf_3m", [PUT]),
        ("cp,K,expiry,vol\nC,100,182,0.25\nC,100,91,0.25", "", "--unit maturity=days", [CALL, 5.4639]),
        ("cp,K,expiry,T,vol\nP,100,2027-07-16,0.25,0.25", "", "--column maturity=expiry", [PUT]),
        ("cp,K,T,vol\nP,10000,182d,0.25", "", "--unit strike=cents", [PUT]),
        ("cp_code,K,T,vol\n1,100,182d,0.25\n-1,100,182d,0.25", "--put", "--column kind=cp_code", [CALL, PUT]),
        ("quote_date,cp,K,expiry,vol\n2027-01-04,P,100,2027-07-16,0.25", "", "--ignore quote_date", [PUT]),
        ("cp,K,T,vol,Dividend Rate\nC,100,1,0.25,3%", "", "--column dividend_yield='Dividend Rate'", [10.1097]),
        ("cp,K,T,vol,r,rf\nC,100,1,0.25,0.04,0.03", "", "--column dividend_yield=rf", [10.1097]),
        ("cp,K,T,vol,Div Yld,Div,Ex-Date\nC,100,1,0.25,3%,0.75,2027-03-15", "", "--ignore Div", [10.1097]),
        ("cp,K,T,IV\nP,100,182d,25%\nP,100,30d,3.1", "", "--unit volatility=percent", [PUT, 0.2457]),
        ("cp,K,T,Vol\nP,100,182d,1", "--volatility 0.25", "--ignore Vol", [PUT]),
        ("what,K,T,vol\nXYZ call,100,182d,0.25\nXYZ put,100,182d,0.25", "--put", "--ignore what", [PUT, PUT]),
        *(
            (f"cp,K,T,vol,{name}\nP,100,182d,0.25,0.5", "", f"--ignore {name}", [PUT])
            for name in (
                "barier",
                "cost_of_carry",
                "borrow_cost",
                "div1_amount",
                "DPS",
                "cash_rebate",
                "jump_intensity",
            )
        ),
        ("Stock,cp,K,T,vol\n120,P,100,182d,0.25", "", "--ignore Stock", [PUT]),
    ],
)
def test_what_is_in_doubt_is_asked_about_with_the_flag_that_settles_it(book, flags, asks, prices):
    check(book, f"{FLAGS} {flags}", prices, asks)


def test_a_column_that_is_read_as_another_key_gives_that_keys_price():
    terms, flags = "cp,K,T,vol,{}\nP,100,182d,0.25,{}", f"{FLAGS} --fixings continuous"
    barrier = priced(terms.format("lower_barrier", 95), flags)[1][0]["price"]
    check(terms.format("barrier", 95), flags, [barrier], "--column lower_barrier=barrier")
    paying = priced(terms.format("dividends", "2027-03-01:1.5"), FLAGS)[1][0]["price"]
    check(terms.format("Dividend,Ex-Date", "1.5,2027-03-01") + "\nP,100,182d,0.25,,", FLAGS, [paying, PUT])
    for saved in ("[('2027-03-01', 1.5)]", "[{'time': '2027-03-01', 'amount': 1.5}]"):
        check(terms.format("dividends", f'"{saved}"') + "\nP,100,182d,0.25,[]", FLAGS, [paying, PUT])
    assert barrier < PUT - 0.1 and paying > PUT + 0.5


def test_one_kind_for_all_rows_is_advised_only_where_nothing_hints_at_two():
    assert "--put" in priced("K,T,vol\n100,1,0.2", FLAGS)[0].stderr
    for cells in (("XYZ P", "XYZ C"), (1, 0)):
        result, _ = priced("what,K,T,vol\n{},100,1,0.2\n{},100,1,0.2".format(*cells), FLAGS)
        assert result.exit_code == 2 and "--column kind=" in result.stderr and "--put" not in result.stderr
    result, _ = priced("K,T,vol\nCalls,,\n100,1,0.2\nPuts,,\n100,1,0.2", f"{FLAGS} --call")
    assert result.exit_code == 2 and "changes at a heading" in result.stderr


def test_a_volatility_above_five_is_taken_where_the_columns_unit_is_plain():
    rows = "cp,K,T,{}\nC,100,182d,{}\nP,100,182d,{}\nC,20,1d,{}"
    wild = truth.european(
        {"kind": "call", "spot": 100, "strike": 20, "maturity": 1 / 365, "rate": 0.04, "volatility": 12.5}
        | {"dividend_yield": 0}
    )
    said, _ = check(rows.format("IV", 0.25, 0.25, 12.5), FLAGS, [CALL, PUT, wild])
    assert "row 4: volatility is above 500%" in said
    check(rows.format("vol", "25%", "25%", "1250%"), FLAGS, [CALL, PUT, wild])
    check(rows.format("vol", 0.25, 0.25, 25), FLAGS, [CALL, PUT, None])
    power = 2 * 0.04 / 25**2  # at such a volatility, half a year is as good as for ever
    boundary = 100 * power / (1 + power)
    check("cp,K,T,IV\nP,100,182d,2500%", FLAGS, [(100 - boundary) * (boundary / 100) ** power])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--column volatility", "must be KEY=HEADING"),
        ("--column volatilty=vol", "Did you mean 'volatility'"),
        ("--column spot=Pric", "no column 'Pric'"),
        ("--column spot=K --ignore K", "two uses"),
        ("--unit volatility=days", "Allowed: decimal, percent"),
        ("--unit dividend_yield=percent", "none gives dividend_yield"),
        ("--implied-from K --column volatility=vol", "finds the volatility"),
    ],
)
def test_a_wrong_flag_is_refused(flags, words):
    result, _ = priced("cp,K,T,vol\nP,100,1,0.2", f"{FLAGS} {flags}")
    assert result.exit_code == 2 and words in result.stderr


def test_each_side_implies_its_volatility_from_its_own_quotes():
    book = f"Call Bid,Call Ask,Strike,Put Bid,Put Ask\n{CALL - 0.1},{CALL + 0.1},100,{PUT - 0.2},{PUT + 0.2}\n0,1,50,,"
    said, lines = check(book, f"{FLAGS} --maturity 182d --implied-from mid", [CALL, PUT, None, None])
    assert [line["implied_volatility"] for line in lines] == pytest.approx([0.25, 0.25, None, None], abs=2e-5)
    assert re.search("row 3.*as low as 0.5", said) and "has no price" in lines[3]["error"]
