"""True prices that owe nothing to Stopline: closed forms, and QuantLib at converged settings.

Each takes an option's flat keys and `fine`. The change from the coarse setting to the fine one is its accuracy.
"""

import itertools
import math

import numpy as np
import QuantLib as ql
from scipy.optimize import minimize_scalar
from scipy.signal import fftconvolve
from scipy.stats import norm, poisson

from tests.support import black_scholes

TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()
TICKS = 3600  # QuantLib counts in days, so time is rescaled to make an option's life this many
ROUNDING = 2e-13  # of a price of about 100 that is a difference of such numbers


class Market:
    """`life` is the maturity before any bump."""

    def __init__(self, keys):
        ql.Settings.instance().evaluationDate = TODAY
        self.keys, self.life = keys, keys.get("life", keys["maturity"])
        self.years = self.life / (TICKS / 360)  # of ours, in one of QuantLib's
        kind = getattr(ql.Option, keys["kind"].capitalize())
        self.payoff = ql.PlainVanillaPayoff(kind, keys["strike"]) if "strike" in keys else ql.FloatingTypePayoff(kind)

    def date(self, time):
        return TODAY + round(time / self.life * TICKS)

    def curve(self, rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate * self.years, DAYS))

    def process(self, spot=None, volatility=None):
        keys = self.keys
        volatility = (keys["volatility"] if volatility is None else volatility) * math.sqrt(self.years)
        return ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot or keys["spot"])),
            self.curve(keys["dividend_yield"]),
            self.curve(keys["rate"]),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAYS)),
        )

    def heston(self):
        keys = self.keys
        speeds = ("variance", "mean_reversion", "long_run_variance", "volatility_of_variance")
        process = ql.HestonProcess(
            self.curve(keys["rate"]),
            self.curve(keys["dividend_yield"]),
            ql.QuoteHandle(ql.SimpleQuote(keys["spot"])),
            *(keys[name] * self.years for name in speeds),
            keys["correlation"],
        )
        return ql.HestonModel(process)

    def exercise(self):
        dates, end = self.keys.get("exercise_dates", 1), self.date(self.keys["maturity"])
        if dates == "american":
            return ql.AmericanExercise(TODAY, end)
        return ql.EuropeanExercise(end) if dates == 1 else ql.BermudanExercise([*map(self.date, dates), end])

    def priced(self, engine, option=None):
        option = option or ql.VanillaOption(self.payoff, self.exercise())
        option.setPricingEngine(engine)
        return option.NPV()


def sign_of(keys):
    return 1 if keys["kind"] == "call" else -1


def european(keys, fine=True):
    """Black and Scholes on the price less its dividends; under jumps, Merton's series."""
    life, rate, jump_rate = keys["maturity"], keys["rate"], keys.get("jump_rate", 0)
    jump_variance, spot, strike = keys.get("jump_volatility", 0) ** 2, keys["spot"], keys["strike"]
    spot -= sum(each["amount"] * math.exp(-rate * each["time"]) for each in keys.get("dividends", ()))
    growth = math.exp(keys.get("jump_mean", 0) + jump_variance / 2)
    return sum(
        poisson.pmf(jumps, jump_rate * life)
        * black_scholes(
            sign_of(keys),
            spot * growth**jumps * math.exp(-jump_rate * life * (growth - 1)),
            strike,
            life,
            rate,
            math.sqrt(keys["volatility"] ** 2 + jumps * jump_variance / life + 1e-40),
            keys["dividend_yield"],
        )
        for jumps in range(50 if jump_rate else 1)
    )


def american(keys, fine=True):
    market = Market(keys)
    scheme = ql.QdFpLegendreScheme(48, 20, 36, 400) if fine else ql.QdFpLegendreScheme(24, 12, 18, 160)
    return market.priced(ql.QdFpAmericanEngine(market.process(), scheme))


def quick_american(keys, fine=True):
    market = Market(keys)
    scheme = ql.QdFpLegendreScheme(20, 10, 16, 120) if fine else ql.QdFpLegendreScheme(12, 7, 11, 60)
    return market.priced(ql.QdFpAmericanEngine(market.process(), scheme))


def perpetual_put(keys, fine=True):
    """McKean's formula, for a put whose paths leave the boundary for good long before maturity."""
    variance, strike, spot = keys["volatility"] ** 2, keys["strike"], keys["spot"]
    drift = keys["rate"] - keys["dividend_yield"] - variance / 2
    power = (drift + math.sqrt(drift**2 + 2 * keys["rate"] * variance)) / variance
    boundary = strike * power / (power + 1)
    return strike - spot if spot <= boundary else (strike - boundary) * (spot / boundary) ** -power


def without_noise(keys, fine=True):
    """The best of the payoffs along the forward curve."""

    def worth(time):
        forward = keys["spot"] * math.exp(-keys["dividend_yield"] * time)
        return sign_of(keys) * (forward - keys["strike"] * math.exp(-keys["rate"] * time))

    dates, life = keys["exercise_dates"], keys["maturity"]
    if dates == "american":
        dates = [0, minimize_scalar(lambda time: -worth(time), bounds=(0, life), options={"xatol": 1e-9}).x]
    return max(0, *map(worth, [*dates, life]))


def on_a_grid(keys, fine=True):
    """Finite differences with escrowed dividends. An American's error is of first order in the time step.

    QuantLib discounts dividends at the rate less the yield, and we at the rate: it is a truth for one or the other.
    """
    market, dividends, size = Market(keys), keys.get("dividends", ()), 1200 if fine else 600
    schedule = ql.DividendVector([market.date(each["time"]) for each in dividends], [d["amount"] for d in dividends])

    def price(steps):
        engine = ql.FdBlackScholesVanillaEngine(
            market.process(),
            schedule,
            steps,
            size,
            0,
            ql.FdmSchemeDesc.TrBDF2(),
            False,
            -ql.nullDouble(),
            ql.FdBlackScholesVanillaEngine.Escrowed,
        )
        return market.priced(engine)

    return 2 * price(size // 2) - price(size // 4) if keys["exercise_dates"] == "american" else price(size // 4)


def exercised(keys, fine=True):
    return sign_of(keys) * (keys["spot"] - keys["strike"])


def call_before_dividends(keys, fine=True):
    """With no yield a call is exercised just before a dividend or not at all: backward induction by plain sums."""
    rate, volatility, life, paid = keys["rate"], keys["volatility"], keys["maturity"], keys["dividends"]

    def escrow(time):
        return sum(each["amount"] * math.exp(rate * (time - each["time"])) for each in paid if each["time"] >= time)

    logs = np.linspace(-9, 9, 160_001 if fine else 40_001) * volatility * math.sqrt(life)
    prices, times = (keys["spot"] - escrow(0)) * np.exp(logs), [0, *(each["time"] for each in paid), life]
    value = np.zeros(len(logs))
    for before, time in reversed(list(itertools.pairwise(times))):
        value, span = np.maximum(value, prices + escrow(time) - keys["strike"]), time - before
        chances = norm.pdf(-logs, (rate - volatility**2 / 2) * span, volatility * math.sqrt(span)) * (logs[1] - logs[0])
        value = math.exp(-rate * span) * fftconvolve(value, chances, "same")
    return value[len(logs) // 2]


def held_to_the_barrier(keys, fine=True):
    """An American knock-out that exercises only at its barrier is a European one with the payoff there as a rebate."""
    market, barrier = Market(keys), keys.get("lower_barrier") or keys["upper_barrier"]
    side = ql.Barrier.DownOut if "lower_barrier" in keys else ql.Barrier.UpOut
    rebate = max(sign_of(keys) * (barrier - keys["strike"]), 0)
    option = ql.BarrierOption(side, barrier, rebate, market.payoff, ql.EuropeanExercise(market.date(keys["maturity"])))
    return market.priced(ql.AnalyticBarrierEngine(market.process()), option)


def cut_at_maturity(keys, fine=True):
    """A European call that is knocked out above a barrier at maturity alone: a call, less a call and a digital."""
    barrier, step = keys["upper_barrier"], 1e-4
    calls = [
        european(keys | {"strike": strike}) for strike in (keys["strike"], barrier, barrier - step, barrier + step)
    ]
    return calls[0] - calls[1] - (barrier - keys["strike"]) * (calls[2] - calls[3]) / (2 * step)


def heston(keys, fine=True):
    market, size = Market(keys), 2 if fine else 1
    if keys["exercise_dates"] == 1:
        return market.priced(ql.AnalyticHestonEngine(market.heston(), 1e-12, 10**6))
    return market.priced(ql.FdHestonVanillaEngine(market.heston(), 30 * size, 100 * size, 30 * size))


def best_or_worst_of_two(keys, fine=True):
    """Stulz's formula."""
    market = Market(keys)
    payoff = (ql.MaxBasketPayoff if keys["underlying"] == "max" else ql.MinBasketPayoff)(market.payoff)
    engine = ql.StulzEngine(*map(market.process, keys["spot"], keys["volatility"]), keys["correlation"])
    return market.priced(engine, ql.BasketOption(payoff, market.exercise()))


def average(keys, fine=True):
    """Choi's quadrature for a European option on an arithmetic average."""
    market = Market(keys)
    fixings = [market.date(time) for time in keys["fixings"]]
    count = keys.get("past_fixings", 0)
    past = count * keys.get("past_average", 0.0), count
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, *past, fixings, market.payoff, market.exercise())
    return market.priced(ql.ChoiAsianEngine(market.process(), 20 if fine else 10), option)


def of_geometric_basket(truth):
    def price(keys, fine=True):
        first, second = keys["volatility"]
        variance = (first**2 + second**2 + 2 * keys["correlation"] * first * second) / 4
        paid = keys["dividend_yield"] + (first**2 + second**2) / 4 - variance / 2
        single = {"spot": math.sqrt(math.prod(keys["spot"])), "volatility": math.sqrt(variance), "dividend_yield": paid}
        return truth(keys | single, fine)

    return price


def of_first_asset(truth):
    """Where the other asset is too far behind to count."""
    return lambda keys, fine=True: truth(keys | {name: keys[name][0] for name in ("spot", "volatility")}, fine)


def of_twins(truth):
    """A basket of assets that move as one."""
    return lambda keys, fine=True: truth(keys | {name: np.mean(keys[name]) for name in ("spot", "volatility")}, fine)


def later(keys, years):
    """The same prices, forward values and dates, seen from a day before the first of them."""
    keys = keys | {"maturity": keys["maturity"] - years}
    for key in ("exercise_dates", "fixings"):
        if isinstance(keys.get(key), list):
            keys[key] = [time - years for time in keys[key]]
    if "dividends" in keys:
        keys["dividends"] = [each | {"time": each["time"] - years} for each in keys["dividends"]]
    for key, power in (("rate", 1), ("dividend_yield", 1), ("volatility", 2)):
        if isinstance(keys.get(key), dict):
            times, values = np.array(keys[key]["times"]), np.array(keys[key]["values"]) ** power
            totals = times * values - years * values[0]
            keys[key] = {"times": times - years, "values": (totals / (times - years)) ** (1 / power)}
    if keys.get("underlying") == "average" and keys.get("fixings") == "continuous":
        past = keys.get("past_time", 0)
        mean = (past * keys.get("past_average", 0) + years * keys["spot"]) / (past + years)
        keys |= {"past_time": past + years, "past_average": mean}
    return keys


def moved(keys, name, step):
    if name == "theta":
        return later(keys, step)
    if name == "dividend":
        first, *rest = keys["dividends"]
        return keys | {"dividends": [first | {"amount": first["amount"] + step}, *rest]}
    if name.startswith("spot_"):
        name, step = "spot", step * np.eye(len(keys["spot"]))[int(name[5:]) - 1]
    if isinstance(keys[name], dict):
        return keys | {name: keys[name] | {"values": np.add(keys[name]["values"], step).tolist()}}
    return keys | {name: np.add(keys[name], step).tolist()}


def least_volatility(keys):
    given = keys.get("volatility", 0.2)
    return float(np.min(given["values"] if isinstance(given, dict) else given))


def _first_event(keys):
    times = [keys["maturity"], *(each["time"] for each in keys.get("dividends", ()))]
    times += [keys[key][0] for key in ("exercise_dates", "fixings") if isinstance(keys.get(key), list)]
    return min(times + [each["times"][0] for each in keys.values() if isinstance(each, dict)])


def figures(truth, keys, names, move):
    """{name: (value, accuracy)} of the price and its derivatives, by differences that move the log price so far."""
    keys, life, volatility = keys | {"life": keys["maturity"]}, keys["maturity"], least_volatility(keys)
    share = min(move / max(volatility * math.sqrt(life), 1e-9), 0.05)
    ticks = max(round(share * TICKS / 4), 1) if volatility else 1  # with no noise, the best date may change abruptly
    steps = {
        "spot": move * np.min(keys["spot"]),
        "strike": move * (keys.get("strike") or np.min(keys["spot"])),
        "dividend": move * np.min(keys["spot"]),
        "rate": min(move / life / 4, 2e-4),
        "volatility": max(share * volatility, 1e-6),
        "variance": share * keys.get("variance", 0),
        "maturity": life * ticks / TICKS,
        "theta": life * min(ticks, round(_first_event(keys) / life * TICKS / 10)) / TICKS,
        **{f"spot_{asset}": move * spot for asset, spot in enumerate(np.ravel(keys["spot"]), 1)},
    }
    found = {name: [] for name in ("price", *names)}
    for fine, times in ((False, 2), (True, 1)):
        found["price"].append(price := truth(keys, fine))
        for name in set(names) - {"gamma"}:
            step = times * steps[name]
            below, above = (truth(moved(keys, name, side * step), fine) for side in (-1, 1))
            found[name].append((above - below) / (2 * step))
            if name == "spot" and "gamma" in names:
                found["gamma"].append((above - 2 * price + below) / step**2)
    # A difference keeps the prices' rounding over its step, and their error over the span on which they change.
    spans = {"price": 1.0, "gamma": steps["spot"] ** 2} | steps
    drifting = abs(found["price"][1] - found["price"][0]) * share
    return {
        name: (fine, abs(fine - coarse) + (getattr(truth, "scatter", ROUNDING) + drifting) / spans[name])
        for name, (coarse, fine) in found.items()
    }
