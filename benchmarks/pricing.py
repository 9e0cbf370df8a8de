"""Prices with both bounds

On five assets QuantLib is `MCAmericanBasketEngine` on 100,000 Sobol paths in antithetic pairs. It has no control
variate or Brownian bridge, and gives no upper bound. The target is against its quickest calibration; the next row
has what better ones buy. Each is one run, in which the sampling error may hide the policy's loss or add to it.

On one asset it gets the fastest engine that meets the error, of three finite-difference schemes on 90 grids and
two binomial trees of nine sizes. The choice is made knowing the true price, and its objects are built outside
the timing. For the book the engine is chosen for each count of dates, on a fifth of the rows. Stopline's time
there includes reading the CSV and writing JSON.
"""

import contextlib
import functools
import io
import itertools
import shlex
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import stopline
from benchmarks import quantlib
from benchmarks.measure import (
    FIVE,
    ROWS,
    STOPLINE,
    Row,
    changed,
    in_new_process,
    number,
    race,
    random_options,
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
    def peer(calibration: int, order: int) -> float:
        return quantlib.monte_carlo(
            FIVE, 50_000, antitheticVariate=True, nCalibrationSamples=calibration // 2, polynomOrder=order
        )

    calibrations = ((4096, 2), (65_536, 2), (65_536, 3))
    ratio, took, _ = race(_pricing(FIVE, 0.01), functools.partial(peer, *calibrations[0]))
    yield Row(
        "Five-asset max-call to an interval 0.01 wide: time over QuantLib's for 100,000 paths",
        f"{ratio}, in {number(took)} s",
        "at most 1 ×",
        ratio.median <= 1,
    )
    figures = []
    for calibration, order in calibrations:
        started = time.perf_counter()
        error = peer(calibration, order) - ROWS["max-call/5-100"]["value"]
        figures.append(f"{calibration:,} and {order}: {error:+.3f} in {number(time.perf_counter() - started)} s")
    yield Row("QuantLib's error on it, by calibration paths and order of the basis", "; ".join(figures))


def five_assets_memory() -> Iterator[Row]:
    (_, wide), (_, narrow) = (in_new_process("price", problem=FIVE, width=width) for width in (0.03, 0.003))
    yield Row(
        "Stopline's peak memory on it, at a width of 0.003 over 0.03",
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


def one_asset() -> Iterator[Row]:
    problem = FIFTY["problem"]
    quote = stopline.price(problem)
    assert abs(quote.price - FIFTY["value"]) < 1e-4
    engine = quantlib.fastest(quantlib.BERMUDAN, [problem], [FIFTY["value"]], 1e-4)
    ratio, _, took = race(
        functools.partial(quantlib.reprice, [engine.option(problem)]),
        functools.partial(stopline.price, problem),
        41,
    )
    yield Row(
        f"50-date put to 1e-4: speed over QuantLib's best ({engine.name})",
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


def _pricing_book(folder: str, count: int) -> Callable[[], None]:
    """A call of `stopline price` on a file of so many rows."""
    path, cells = Path(folder, f"{count}.csv"), [row["model"] | row["contract"] for row in random_options(count)]
    path.write_text("\n".join([",".join(cells[0]), *(",".join(map(str, row.values())) for row in cells)]))

    def price() -> None:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            main(["price", str(path), "--json", "--engine", "inline"], standalone_mode=False)

    return price


def book() -> Iterator[Row]:
    rows, engines = random_options(1000), {}
    for dates in (4, 12, 24, 50):
        chosen = [row for row in rows[:200] if row["contract"]["exercise_dates"] == dates]
        values = [stopline.price(row, 1e-4).price for row in chosen]
        engines[dates] = quantlib.fastest(quantlib.BERMUDAN, chosen, values, 1e-3)
    options = [engines[row["contract"]["exercise_dates"]].option(row) for row in rows]
    with tempfile.TemporaryDirectory() as folder:
        ratio, _, took = race(functools.partial(quantlib.reprice, options), _pricing_book(folder, len(rows)), 3)
    yield Row(
        "A book of 1,000 Bermudans of 4 to 50 dates, to 1e-3: speed over a loop of QuantLib's best "
        f"({'; '.join(dict.fromkeys(engine.name for engine in engines.values()))})",
        f"{ratio}, in {number(took)} s",
        "1 ×",
        ratio.median > 1,
    )


def longer_book() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        growth, *_ = race(_pricing_book(folder, 10_000), _pricing_book(folder, 1000), 3)
    yield Row("Its time at ten times the rows", str(growth), "at most 11 ×", growth.median <= 11)


BENCHMARKS = (five_assets, five_assets_memory, unlike_assets, one_asset, book, longer_book)
