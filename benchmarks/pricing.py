"""Prices with both bounds

QuantLib's finite differences get the smallest grid, of 90, that meets the error. For the book that grid is
chosen for each count of dates, on a fifth of its rows. The published bounds are from Becker, Cheridito and
Jentzen, "Deep optimal stopping" (2019).
"""

import contextlib
import functools
import io
import itertools
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import stopline
from benchmarks import quantlib
from benchmarks.measure import (
    FIVE,
    PUT,
    ROWS,
    STOPLINE,
    Row,
    changed,
    in_new_process,
    number,
    race,
    whole_process,
)
from stopline.commands import main

FIFTY = ROWS["longstaff-schwartz/36-0.2-1"]


def _pricing(problem: dict[str, Any], width: float | None = None) -> Any:
    """A call that prices on a new seed each time."""
    seeds = itertools.count()

    def price() -> None:
        assert stopline.price(problem, width, next(seeds), "inline").width_met

    return price


def five_assets() -> Iterator[Row]:
    theirs: list[float] = []
    ratio, took, _ = race(
        _pricing(FIVE, 0.01), lambda: theirs.append(quantlib.monte_carlo(FIVE, 100_000, len(theirs) + 1))
    )
    measured = (
        f"{ratio}, in {number(took)} s; QuantLib ends {ROWS['max-call/5-100']['value'] - np.mean(theirs):.2f} too low"
    )
    yield Row(
        "Five-asset max-call to an interval 0.01 wide: time over QuantLib's for 100,000 paths",
        measured,
        "at most 1 ×",
        ratio.median <= 1,
    )
    (_, wide), (_, narrow) = (in_new_process("price", problem=FIVE, width=width) for width in (0.03, 0.003))
    yield Row(
        "Its peak memory at a width of 0.003 over 0.03",
        f"{narrow / wide:.2f} × ({narrow:.0f} MB)",
        "flat",
        narrow < 1.25 * wide,
    )


def unlike_assets() -> Iterator[Row]:
    for assets in (2, 3, 5, 10):
        generator, like = np.random.default_rng(assets), changed(FIVE, {"spot": [100] * assets})
        loadings = generator.uniform(0, 0.7, assets)
        correlations = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        unlike = changed(
            like,
            {
                "volatility": np.linspace(0.12, 0.36, assets),
                "dividend_yield": generator.uniform(0.05, 0.12, assets),
                "correlation": correlations,
            },
        )
        ratio, took, _ = race(_pricing(unlike), _pricing(like))
        yield Row(
            f"Max-call on {assets} unlike assets over like ones: time to a width of 0.1%",
            f"{ratio}, in {number(took)} s",
            "at most 3 ×",
            ratio.median <= 3,
        )


def many_assets() -> Iterator[Row]:
    for assets, low, high in (
        (10, 38.321, 38.353),
        (20, 51.571, 51.765),
        (50, 69.582, 69.889),
        (100, 83.380, 83.787),
    ):
        with warnings.catch_warnings(action="ignore"):
            quote = stopline.price(
                changed(FIVE, {"spot": [100] * assets}), 0.02 if assets == 10 else 0.04, engine="inline"
            )
        measured = (
            f"{quote.estimate:.3f} to {quote.upper:.3f}, each ± "
            f"{quote.upper_std_error:.3f}, in {number(quote.seconds)} s"
        )
        yield Row(
            f"Bounds on the max-call of {assets} assets",
            measured,
            f"closer than {low} to {high}",
            quote.upper - quote.estimate < high - low,
        )


def one_asset() -> Iterator[Row]:
    problem = FIFTY["problem"]
    quote = stopline.price(problem)
    assert abs(quote.price - FIFTY["value"]) < 1e-4
    grid = quantlib.cheapest_grid([problem], [FIFTY["value"]], 1e-4)
    ratio, _, took = race(
        functools.partial(quantlib.finite_differences, problem, *grid),
        functools.partial(stopline.price, problem),
        41,
    )
    yield Row(
        f"50-date put to 1e-4: speed over QuantLib's finite differences ({grid[0]} × {grid[1]})",
        f"{ratio}, in {number(1000 * took)} ms, for an interval {quote.ci_high - quote.ci_low:.0e} wide",
        "1 ×",
        ratio.median >= 1,
    )
    flags = shlex.split("--put --spot 36 --strike 40 --rate 0.06 --volatility 0.2 --maturity 1 --exercise-dates 50")
    ratio, took, _ = race(
        lambda: whole_process(STOPLINE, "price", *flags),
        lambda: whole_process(sys.executable, "-c", "import numpy"),
        11,
    )
    yield Row(
        '`stopline price` of it, whole process, over `python -c "import numpy"`',
        f"{ratio}, in {number(took)} s",
        "at most 5 ×",
        ratio.median <= 5,
    )


def book() -> Iterator[Row]:
    generator = np.random.default_rng(1)
    rows = [
        changed(
            PUT,
            {
                "spot": generator.uniform(80, 120),
                "volatility": generator.uniform(0.1, 0.5),
                "rate": generator.uniform(0.01, 0.08),
                "dividend_yield": generator.uniform(0, 0.05),
            },
            kind=str(generator.choice(["put", "call"])),
            maturity=generator.uniform(0.25, 3),
            exercise_dates=int(generator.choice([4, 12, 24, 50])),
        )
        for _ in range(10_000)
    ]
    grids = {}
    for dates in (4, 12, 24, 50):
        chosen = [row for row in rows[:200] if row["contract"]["exercise_dates"] == dates]
        grids[dates] = quantlib.cheapest_grid(chosen, [stopline.price(row).price for row in chosen], 1e-3)

    def ours(folder: str, count: int) -> None:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            main(["price", f"{folder}/{count}.csv", "--json", "--engine", "inline"], standalone_mode=False)

    with tempfile.TemporaryDirectory() as folder:
        cells = [row["model"] | row["contract"] for row in rows]
        for count in (1000, 10_000):
            Path(folder, f"{count}.csv").write_text(
                "\n".join([",".join(cells[0]), *(",".join(map(str, row.values())) for row in cells[:count])])
            )
        ratio, _, took = race(
            lambda: [
                quantlib.finite_differences(row, *grids[row["contract"]["exercise_dates"]]) for row in rows[:1000]
            ],
            lambda: ours(folder, 1000),
            3,
        )
        yield Row(
            "A book of 1,000 Bermudans of 4 to 50 dates, to 1e-3: speed over a loop of QuantLib",
            f"{ratio}, in {number(took)} s",
            "1 ×",
            ratio.median > 1,
        )
        growth, *_ = race(lambda: ours(folder, 10_000), lambda: ours(folder, 1000), 3)
        yield Row("Its time at ten times the rows", str(growth), "at most 11 ×", growth.median <= 11)


BENCHMARKS = (five_assets, unlike_assets, many_assets, one_asset, book)
