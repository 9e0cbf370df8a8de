"""Each option of a chain, to the solver that suits it."""

import numpy as np

from tasks.arrays import Array
from tasks.listed import constant, european, lattices
from tasks.listed.arithmetic import COMPILED
from tasks.listed.chain import DELTA, DIVIDEND, GAMMA, MATURITY, PRICE, STRIKE, THETA, Chain, Goal, exercised
from tasks.listed.spans import by_market
from tasks.options.schedule import SAME_TIME

METHODS = ("", "payoff", "closed form", "boundary", "lattice, extrapolated")
"""By their codes. An option with the first has no price yet."""
_PAYOFF, _FORMULA, _BOUNDARY, _LATTICE = range(1, len(METHODS))

_CHUNK = 8192  # options at a time, whose columns then stay in the cache


def price(chain: Chain, goal: Goal) -> tuple[Array, Array]:
    """The figures, and each option's method. The bits of one option's figures do not depend on the others."""
    figures, methods = goal.blank(len(chain)), np.zeros(len(chain), np.int8)
    with np.errstate(all="ignore"):
        for first in range(0, len(chain), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            _by_formula_or_boundary(chain[chunk], goal(chunk), figures[..., chunk], methods[chunk])
        left = np.flatnonzero((methods == 0) & (chain.maturity > 0))
        for rows, market in by_market(chain, left):
            has_formula = ~chain.is_american[rows] & (not (market.drops and market.dividends))
            for some, solver, method in (
                (rows[has_formula], european, _FORMULA),
                (rows[~has_formula], lattices, _LATTICE),
            ):
                if some.size:
                    figures[..., some] = solver.price(chain[some], goal(some), market)
                    methods[some] = method * np.isfinite(figures[1, PRICE, some])
    return figures, methods


def _by_formula_or_boundary(chain: Chain, goal: Goal, figures: Array, methods: Array) -> None:
    used, places = np.unique(chain.market, return_inverse=True) if len(chain.markets) > 1 else ([0], 0)
    changes = [
        -1.0 if any(each[2:]) else (*each.dividends, (np.inf, 0))[0][0] for each in (chain.markets[i] for i in used)
    ]
    is_constant = chain.maturity + SAME_TIME < np.array(changes)[places]
    rows = slice(None) if is_constant.all() else np.flatnonzero(is_constant)
    figures[..., rows] = constant.price(chain[rows], goal(rows), COMPILED)
    methods[:] = np.where(chain.is_american, _BOUNDARY, _FORMULA) * np.isfinite(figures[1, PRICE])
    if (today := np.flatnonzero(is_constant & (chain.maturity == 0))).size:
        figures[..., today], methods[today] = _expiring(chain[today], goal), _PAYOFF


def _expiring(chain: Chain, goal: Goal) -> Array:
    """At the strike a payoff has no gamma, and a delta that is in doubt between its two sides."""
    figures = np.array([found := exercised(chain, goal), np.zeros_like(found)])
    if goal.greeks:
        figures[:, [THETA, MATURITY, DIVIDEND]] = np.nan
        at_strike = chain.spot == chain.strike
        figures[:, GAMMA, at_strike] = np.nan
        for name, sign in ((DELTA, 1), (STRIKE, -1)):
            figures[0, name, at_strike], figures[1, name, at_strike] = sign * chain.sign[at_strike] / 2, 0.5
    return figures
