"""American options

Stopline prices at its default width. QuantLib then gets its fastest setting that is as accurate, with its objects
built outside the timing; it states no error. Under GBM that is `QdFpAmericanEngine`, held to Stopline's worst error
on 100 random puts and calls, with its high-precision scheme as the truth. Under Heston it is
`FdHestonVanillaEngine`, held to half the width of Stopline's interval, with the extrapolation of two fine grids
as the truth. Stopline is slow there, so it gets one round and `max_seconds=20`, and may stop short of its width.
"""

import functools
import warnings
from collections.abc import Iterator

import numpy as np

import stopline
from benchmarks import quantlib
from benchmarks.measure import ROWS, Row, changed, number, race, random_options, seconds

_HESTON_SECONDS = 20


def under_gbm() -> Iterator[Row]:
    problems = [changed(problem, exercise_dates="american") for problem in random_options(100)]
    values = np.array([quantlib.FINEST_AMERICAN.price(problem) for problem in problems])

    def ours() -> list[float]:
        return [stopline.price(problem, engine="inline").price for problem in problems]

    error = np.abs(ours() - values).max()
    engine = quantlib.fastest(quantlib.AMERICAN, problems, values, error)
    their_error = np.abs([engine.price(problem) for problem in problems] - values).max()
    peer = functools.partial(quantlib.reprice, [engine.option(problem) for problem in problems])
    ratio, our_time, their_time = race(ours, peer, 3)
    yield Row(
        f"An American option at equal error: time over `QdFpAmericanEngine`'s ({engine.name})",
        f"{ratio}: {number(1e3 * our_time / len(problems))} ms against {number(1e6 * their_time / len(problems))} µs; "
        f"worst errors {error:.1e} and {their_error:.1e}",
        "at most 1 ×",
        ratio.median <= 1,
    )


def under_heston() -> Iterator[Row]:
    problem = changed(ROWS["heston/put-10"]["problem"], exercise_dates="american")
    coarse, fine = (quantlib.heston_grid("Hundsdorfer", 100 * k, 200 * k, 50 * k).price(problem) for k in (1, 2))
    value = 2 * fine - coarse  # exercise at each time step leaves an error of first order
    with warnings.catch_warnings(action="ignore"):
        stopline.price(problem, 0.1, engine="inline", max_seconds=1)  # compiles
        quote = stopline.price(problem, engine="inline", max_seconds=_HESTON_SECONDS)
    error = (quote.ci_high - quote.ci_low) / 2
    engine = quantlib.fastest(quantlib.HESTON, [problem], [value], error)
    peer = functools.partial(quantlib.reprice, [engine.option(problem)])
    their_time = np.median([seconds(peer) for _ in range(5)])
    yield Row(
        f"An American put under Heston, worth {value:.4f}: time over `FdHestonVanillaEngine`'s ({engine.name})",
        f"{number(quote.seconds / their_time)} ×: {quote.price:.4f} ± {error:.2g} in {number(quote.seconds)} s"
        f"{'' if quote.width_met else ', wider than asked'}, "
        f"against {engine.price(problem):.4f} in {number(1e3 * their_time)} ms",
        "at most 1 ×",
        quote.seconds <= their_time,
    )


BENCHMARKS = (under_gbm, under_heston)
