"""Options as columns, and the figures that the solvers give for them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tasks.arrays import Array
from tasks.options.models.curves import Curve

FIGURES = ("price", "spot", "gamma", "volatility", "rate", "theta", "strike", "maturity", "dividend")
"""The price, and its derivatives by their names in a spec."""
PRICE, DELTA, GAMMA, VEGA, RHO, THETA, STRIKE, MATURITY, DIVIDEND = range(len(FIGURES))
AMERICAN_ERROR = 1e-8
"""The least that is stated, as a share of the strike: about a grid's, also where the option is exercised today."""

_GREEK_SHARE, _GREEK_FLOOR = 5e-3, 5e-4  # a Greek is refined until its error is below one of these, at a strike of 100
_STRIKE_POWERS = np.array([0, -1, 1, 1, 1])  # with which delta, gamma, vega, rho and theta grow


class Market(NamedTuple):
    """What options may share beyond their numbers. A curve takes the place of the column of its name."""

    dividends: tuple[tuple[float, float], ...] = ()  # (time, amount), in order of time
    drops: bool = False  # the price itself falls by a dividend; otherwise they are escrowed
    rate: Curve | None = None
    dividend_yield: Curve | None = None
    volatility: Curve | None = None


@dataclass(frozen=True)
class Chain:
    """European and American options whose terms have been checked. The strikes are above 0."""

    sign: Array  # 1 for a call, −1 for a put
    spot: Array
    strike: Array
    maturity: Array
    rate: Array
    dividend_yield: Array
    volatility: Array
    is_american: Array
    market: Array  # each option's place in `markets`
    markets: tuple[Market, ...] = (Market(),)

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{name: column[rows] for name, column in vars(self).items() if name != "markets"})

    @property
    def payoff(self) -> Array:
        return np.maximum(self.sign * (self.spot - self.strike), 0.0)


class Goal(NamedTuple):
    """What is wanted of a solver, which gives [2, figures, options]: estimates and errors.

    An option that it cannot price is NaN, as is a derivative that does not exist.
    """

    width: Any = None  # of the price's interval, which is two errors each way; a number, or one for each option
    greeks: bool = False

    def __call__(self, rows: Any) -> "Goal":
        """For these options alone."""
        return Goal(self.width[rows], self.greeks) if isinstance(self.width, np.ndarray) else self

    @property
    def figures(self) -> int:
        return len(FIGURES) if self.greeks else 1

    def blank(self, count: int) -> Array:
        return np.full((2, self.figures, count), np.nan)

    def widths(self, prices: Array, strikes: Array) -> Array:
        return np.maximum(1e-3 * prices, 1e-6 * strikes) if self.width is None else self.width

    def has_price(self, figures: Array, strikes: Array) -> Array:
        return 4 * figures[1, PRICE] <= self.widths(figures[0, PRICE], strikes)

    def has_greeks(self, figures: Array, strikes: Array) -> Array | bool:
        if not self.greeks:
            return True
        floors = _GREEK_FLOOR * np.array([100 / strikes, np.ones_like(strikes), strikes / 100])[_STRIKE_POWERS + 1]
        estimates, errors = figures[:, DELTA:STRIKE]
        return ~(errors > np.maximum(_GREEK_SHARE * np.abs(estimates), floors)).any(axis=0)


def exercised(chain: Chain, goal: Goal) -> Array:
    """[figures, options], of exercise today."""
    figures = np.zeros((goal.figures, len(chain)))
    figures[PRICE] = chain.payoff
    if goal.greeks:
        figures[DELTA] = chain.sign * (figures[PRICE] > 0)
        figures[STRIKE] = 0.0 - figures[DELTA]
    return figures
