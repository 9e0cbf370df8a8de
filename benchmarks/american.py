"""American options

Stopline prices at its default width. QuantLib then gets its fastest setting that is as accurate, with its objects
built outside the timing; it states no error. Under GBM that is `QdFpAmericanEngine`, held to Stopline's worst error
on 100 random puts and calls, with its high-precision scheme as the truth.
"""

import functools
from collections.abc import Iterator

import numpy as np

import stopline
from benchmarks import quantlib
from benchmarks.measure import Row, changed, number, race, random_options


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


BENCHMARKS = (under_gbm,)
