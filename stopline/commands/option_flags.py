"""An option's keys as flags, and their values as typed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from runner.errors import InputError

_CURVE = "Or a curve: TIME:VALUE,TIME:VALUE, or a CSV."
KEYS = {
    "spot": "Today's price; 100,100 for several assets.",
    "strike": "",
    "maturity": "Years, a tenor such as 30d, or a date. So is every time.",
    "rate": f"0.05 is 5% a year, continuously compounded. {_CURVE}",
    "volatility": f"0.2 is 20% a year. {_CURVE} Repeat the flag for each asset's.",
    "dividend_yield": _CURVE,
    "exercise_dates": "A count, times as 0.5,1, or 'american'. [default: 1, which is European]",
    "underlying": "spot, basket, geometric-basket, max, min, average or lookback.",
    "weights": "Of a basket.",
    "correlation": "A number, or a matrix as [[1,0.5],[0.5,1]].",
    "dividends": "Cash, as TIME:AMOUNT,TIME:AMOUNT. Where assets differ, put | between their lists.",
    "dividend_model": "escrowed, or drop: the price itself falls by the amount. [default: escrowed]",
    "fixings": "A count, times, or 'continuous'. [default: the exercise dates]",
    "upper_barrier": "",
    "lower_barrier": "",
    "knock": "What a barrier does: out or in. [default: out]",
    "rebate": "Paid at the touch of a knock-out, or at maturity if a knock-in was never touched.",
    "past_fixings": "How many an average has had.",
    "past_time": "For how long a continuous average has run.",
    "past_average": "The average so far.",
    "past_extreme": "A lookback's minimum or maximum so far.",
    "rights": "Exercises, one a date. [default: 1]",
    "refraction": "The least time between two exercises.",
    "payoff": "Your own, as file.py:name.",
    "model": "gbm, merton, heston or mean-reverting. [default: the one that the other flags need]",
    **dict.fromkeys(("jump_rate", "jump_volatility", "jump_mean"), "Merton."),
    **dict.fromkeys(("variance", "long_run_variance", "volatility_of_variance"), "Heston."),
    "mean_reversion": "Heston, and mean-reverting.",
    "long_run_price": "Mean-reverting.",
}
_AMOUNTS = (
    "spot",
    "strike",
    "maturity",
    "rebate",
    "refraction",
    "past_time",
    "past_average",
    "past_extreme",
    "long_run_price",
)


def flag(key: str) -> str:
    return "--put or --call" if key == "kind" else f"--{key.replace('_', '-')}"


def key_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for key, meaning in reversed(KEYS.items()):
        names = [flag(key), "--vol"] if key == "volatility" else [flag(key)]
        command = click.option(*names, key, metavar="VALUE", multiple=True, help=meaning)(command)
    return command


def value(key: str, typed: tuple[str, ...]) -> Any:
    """A list may be given with commas, in brackets, or by repeating the flag."""
    from runner.sheets import pairs
    from runner.spec.keys import parse_value

    text = ",".join(typed).strip()
    if key == "payoff":
        return text
    if text.startswith(("[", "{")) and not isinstance(written := parse_value(text), str):
        return written
    try:
        if key == "dividends":
            return pairs.dividends(text, _time, parse_value)
        if key in pairs.CURVES and pairs.holds_a_curve(text):
            joined = "|".join(typed)
            return pairs.curves(joined, _time, lambda part: _one(key, part), Path.cwd())
    except ValueError as error:
        raise InputError(f"{flag(key)}: {error}") from None
    if (
        key == "spot"
        and len(typed) == 1
        and any(len(part) > 1 and part[0] == "0" and part.isdigit() for part in text.split(","))
    ):
        raise InputError(f"--spot: found {text!r}; write a number without thousands separators")
    if key in ("exercise_dates", "fixings") and text.startswith("["):  # of tenors, which TOML would want in quotes
        return [_time(part.strip()) for part in text.strip("[]").split(",")]
    values = [_one(key, part.strip()) for part in text.split(",")]
    one_time = key in ("exercise_dates", "fixings") and isinstance(values[0], float) and not values[0].is_integer()
    return values if len(values) > 1 or key == "weights" or one_time else values[0]


def _time(text: str) -> Any:
    return _one("maturity", text)


def _one(key: str, text: str) -> Any:
    from runner.spec.keys import parse_value

    if text.endswith("%") and text[:-1].replace(".", "", 1).lstrip("-").isdecimal() and key not in _AMOUNTS:
        return float(text[:-1] + "e-2")
    return parse_value(text.lower())
