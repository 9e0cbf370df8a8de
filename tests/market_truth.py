"""True prices on curves, with dropped dividends and under mean reversion: closed forms, and QuantLib."""

import math

import numpy as np
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

from tests.support import black_scholes

TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()
_END = 30  # years, to which QuantLib's curves are drawn


def total(curve, time, power=1):
    """Rate × time, or variance."""
    if not isinstance(curve, dict):
        return curve**power * time
    times = [0, *curve["times"]]
    totals = [0, *(at * value**power for at, value in zip(curve["times"], curve["values"], strict=True))]
    slope = (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    return float(np.interp(time, times, totals)) + slope * max(time - times[-1], 0)


def equivalent(keys):
    """The constants that give a European option the same value."""
    life = keys["maturity"]
    powers = {"rate": 1, "dividend_yield": 1, "volatility": 2}
    return keys | {key: (total(keys[key], life, n) / life) ** (1 / n) for key, n in powers.items() if key in keys}


def sign_of(keys):
    return 1 if keys["kind"] == "call" else -1


def european(keys):
    keys = equivalent(keys)
    terms = (keys[key] for key in ("spot", "strike", "maturity", "rate", "volatility"))
    return black_scholes(sign_of(keys), *terms, keys.get("dividend_yield", 0))


def after_one_drop(keys, value=european):
    """On constants: the mean, over the price at the dividend, of the European option on what is left."""
    ((time, amount),) = ((each["time"], each["amount"]) for each in keys["dividends"])
    deviation = keys["volatility"] * math.sqrt(time)
    forward = keys["spot"] * math.exp((keys["rate"] - keys.get("dividend_yield", 0)) * time)

    def worth(z):
        left = max(forward * math.exp(deviation * z - deviation**2 / 2) - amount, 1e-200)
        return norm.pdf(z) * value(keys | {"spot": left, "maturity": keys["maturity"] - time})

    return math.exp(-keys["rate"] * time) * quad(worth, -9, 9, epsabs=1e-8, limit=200)[0]


def reverting(keys):
    speed, life = keys["mean_reversion"], keys["maturity"]
    kept = math.exp(-speed * life)
    variance = keys["volatility"] ** 2 * ((1 - kept**2) / (2 * speed) if speed else life)
    forward = keys["spot"] ** kept * keys["long_run_price"] ** (1 - kept) * math.exp(variance / 2)
    undiscounted = black_scholes(sign_of(keys), forward, keys["strike"], 1, 0, math.sqrt(variance))
    return math.exp(-total(keys["rate"], life)) * undiscounted


def _date(time):
    assert abs(time * 360 - round(time * 360)) < 1e-6, "QuantLib counts in whole days"
    return TODAY + round(time * 360)


def _times(curve):
    return [*(curve["times"] if isinstance(curve, dict) else ()), _END]


def _rates(curve):
    times = [0, *_times(curve)]
    factors = [math.exp(-total(curve, time)) for time in times]
    return ql.YieldTermStructureHandle(ql.DiscountCurve([*map(_date, times)], factors, DAYS))


def _market(keys):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.QuoteHandle(ql.SimpleQuote(keys["spot"])), _rates(keys.get("dividend_yield", 0)), _rates(keys["rate"])


def _priced(keys, engine):
    dates, life = keys.get("exercise_dates", 1), keys["maturity"]
    if dates == "american":
        exercise = ql.AmericanExercise(TODAY, _date(life))
    else:
        exercise = ql.BermudanExercise([_date(life * (index + 1) / dates) for index in range(dates)])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(sign_of(keys), keys["strike"]), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


def _dividends(keys):
    paid = keys.get("dividends", ())
    return ql.DividendVector([_date(each["time"]) for each in paid], [each["amount"] for each in paid])


def finite_differences(keys):
    """(value, accuracy), with any dividends dropped."""
    times = _times(keys["volatility"])
    volatilities = [math.sqrt(total(keys["volatility"], time, 2) / time) for time in times]
    market = _market(keys)
    surface = ql.BlackVolTermStructureHandle(ql.BlackVarianceCurve(TODAY, [*map(_date, times)], volatilities, DAYS))
    process = ql.BlackScholesMertonProcess(*market, surface)
    coarse, fine = (
        _priced(keys, ql.FdBlackScholesVanillaEngine(process, _dividends(keys), size, size)) for size in (360, 720)
    )
    return fine, 2 * abs(fine - coarse) + 1e-4


def heston_on_a_grid(keys, steps, prices, variances):
    spot, paid, rate = _market(keys)
    names = ("variance", "mean_reversion", "long_run_variance", "volatility_of_variance", "correlation")
    model = ql.HestonModel(ql.HestonProcess(rate, paid, spot, *(keys[name] for name in names)))
    return _priced(keys, ql.FdHestonVanillaEngine(model, _dividends(keys), steps, prices, variances))


def heston(keys):
    """The same under Heston's model."""
    coarse, fine = (heston_on_a_grid(keys, 2 * size, 4 * size, size) for size in (24, 48))
    return fine, abs(fine - coarse) + 1e-3
