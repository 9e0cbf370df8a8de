"""The commonest quote, an American put or call on plain numbers, with no spec between the keys and the solver.

Loading and running the checks of a spec takes longer than this price. So keys that are plainly sound come straight
here. All others, and so every error and caution, take the general way to the same solver and the same bits.
"""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from runner.pricing.quote import Quote
from tasks.listed import constant
from tasks.listed.arithmetic import PLAIN
from tasks.listed.chain import DIVIDEND, FIGURES, Chain, Goal

METHOD = "boundary"

_MODEL_KEYS, _CONTRACT_KEYS = {"kind", "spot", "rate", "dividend_yield", "volatility"}, {"kind", "strike", "maturity"}
_RANGES = ((1e-9, 1e12), (1e-9, 1e12), (1e-5, 40), (-0.5, 0.5), (-0.5, 0.5), (1e-3, 3))  # well within a spec's limits


class American(NamedTuple):
    kind: str
    spot: float
    strike: float
    maturity: float
    rate: float
    dividend_yield: float
    volatility: float

    def figures(self, width: float | None, greeks: bool) -> dict[str, tuple[float, float]] | None:
        """Each estimate and its error; or None, if it has two boundaries or is too extreme for this solver."""
        numbers = np.array([1.0 if self.kind == "call" else -1.0, *self[1:]])[:, None]
        columns: list[Any] = [*numbers, np.ones(1, bool), np.zeros(1, int)]
        with np.errstate(all="ignore"):
            found = constant.price(Chain(*columns), Goal(width, greeks), PLAIN)
        estimates, errors = found[:, :DIVIDEND, 0].tolist()
        return dict(zip(FIGURES, zip(estimates, errors, strict=True), strict=False)) if errors[0] >= 0 else None

    def interval(self, price: float, error: float) -> tuple[float, float]:
        payoff = self.spot - self.strike if self.kind == "call" else self.strike - self.spot
        return max(price - 2 * error, min(payoff, price), 0.0), price + 2 * error

    def quote(self, width: Any = None, greeks: Any = False) -> Quote | None:
        started = time.monotonic()
        if not (isinstance(greeks, bool) and (width is None or _is_within(width, 1e-100, 1e100))):
            return None
        if not (figures := self.figures(width, greeks)):
            return None
        price, error = figures.pop("price")
        wanted = float(width or max(1e-3 * price, 1e-6 * self.strike))
        bounds = price, price, error, price, error, *self.interval(price, error)
        return Quote(*bounds, METHOD, time.monotonic() - started, wanted, 2 * error, figures)


def _is_within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, float | int | np.integer) and not isinstance(value, bool) and bool(low <= value <= high)


def american(keys: Any) -> American | None:
    """From flat keys or a `[problem]` table, if they say no more than that."""
    if type(keys) is not dict:
        return None
    if isinstance(model := keys.get("model"), Mapping) and isinstance(contract := keys.get("contract"), Mapping):
        kinds = keys.get("kind", "option"), model.get("kind", "gbm")
        if not (keys.keys() <= {"kind", "model", "contract"} and model.keys() <= _MODEL_KEYS and "kind" in contract):
            return None
        if contract.keys() - _CONTRACT_KEYS != {"exercise_dates"} or str(kinds) != "('option', 'gbm')":
            return None
        keys = {**model, **contract}
    keys = {"dividend_yield": 0.0} | keys
    style = keys.pop("exercise_dates", None)
    if keys.keys() != set(American._fields) or not (isinstance(style, str) and isinstance(keys["kind"], str)):
        return None
    numbers = [keys[name] for name in American._fields[1:]]
    if style != "american" or keys["kind"] not in ("put", "call"):
        return None
    if not all(_is_within(number, *limits) for number, limits in zip(numbers, _RANGES, strict=True)):
        return None
    return American(keys["kind"], *map(float, numbers))
