"""What ever finer grids of a price and its variance tend to, by Richardson's extrapolation, and with what error."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from tasks.options import lewis
from tasks.options.option import Option
from tasks.options.plane import STRONG, Grid, Layout, seldom_still

FINENESSES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
"""Each is twice the last but one."""
_FEWEST = 4  # grids: on three, errors of opposite signs too often hide each other
_MOST_WORK = 5e8  # nodes times steps, which take some seconds
_CHANCE = 1e-3  # of a figure, over the fineness squared: grids that agree better than this may do so by chance
_ROUNDING = 1e-12  # of the strike or the spot


def limit(figures: Sequence[float], known: float = 0.0) -> tuple[float, float]:
    """From a figure on the first grids, all but a `known` part of which they found: its limit and that limit's error.

    The error is how far the limit moved for each of the last two grids, with a quarter of what the extrapolation added.
    That covers a convergence of first order.
    """

    def reached(fine: int) -> float:
        coarse = max(fine - 2, 0)
        return figures[fine] + (figures[fine] - figures[coarse]) / ((FINENESSES[fine] / FINENESSES[coarse]) ** 2 - 1)

    last = len(figures) - 1
    estimate = reached(last)
    change = max(abs(estimate - reached(last - back)) / back for back in (1, 2))
    chance = _CHANCE * abs(estimate - known) / FINENESSES[last] ** 2
    return estimate, max(change + abs(estimate - figures[last]) / 4, chance)


@dataclass(frozen=True)
class Valuation:
    """Of a Bermudan, the value of holding it today."""

    value: float
    error: float
    grids: tuple[Grid, ...]
    is_exercised: bool  # an American, well inside its boundary


def valuations(option: Option, layout: Layout) -> Iterator[Valuation]:
    """Ever finer, for as long as the work is bearable."""
    grids: list[Grid] = []
    least = max(option.contract.sign * (option.model.spots[0] - option.contract.strike), 0.0) * layout.is_american
    rounding, missed = _ROUNDING * max(option.scale, *option.model.spots), _european_miss(option, layout)
    law = option.model.square_root
    assert law
    fewest = _FEWEST + (not seldom_still(law))
    for fineness in FINENESSES:
        if len(grids) >= fewest and layout.work(fineness) > _MOST_WORK:
            return
        grids.append(Grid(option, layout, fineness))
        if len(grids) < fewest:
            continue
        edge = grids[-1].edge
        if edge.is_deep and grids[-2].edge.is_deep:
            yield Valuation(least, rounding, tuple(grids), is_exercised=True)
            return
        value, error = limit([grid.value for grid in grids], least)
        error = max(error, missed(len(grids)), least - value) + edge.rise / 16 + rounding
        yield Valuation(max(value, least), error, tuple(grids), is_exercised=False)


def _european_miss(option: Option, layout: Layout) -> Callable[[int], float]:
    """By how much so many grids miss the formula's price of the European option, where that needs checking."""
    law = option.model.square_root
    if not law or abs(law.correlation) <= STRONG or not law.noise:
        return lambda count: 0.0
    contract = replace(option.contract, dates=(option.maturity,))
    european, held = Option(replace(option.model, drops=()), contract), replace(layout, is_american=False)
    european = replace(european, model=replace(european.model, spots=tuple(option.risky_spots.tolist())))
    exact = functools.cache(lambda: lewis.value(european)[0])
    value = functools.cache(lambda fineness: Grid(european, held, fineness).value)
    return lambda count: abs(limit([value(fineness) for fineness in FINENESSES[:count]])[0] - exact())
