"""Martingale controls

On the rows of Ehrlichman and Henderson, with a Longstaff-Schwartz policy. Variance reductions are on pseudo-random
paths; the inner points of `nested` are Sobol's.

A time ratio is plain Monte Carlo's time over a control's, to a 95% half width of 0.1% of the price, with the
policy's fit (10,000 paths) on both sides and the control's fit on one. Plain Monte Carlo is Stopline's own compiled
one. The target is for the paper's own setting: `mars`, with pseudo-random paths on both sides. The other two
ratios are for Stopline's default control, with the same kind of points on both sides.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

from benchmarks.measure import ROWS, Row, fit, number, race, seconds, setup_of, trial

NAMES = [name for name in ROWS if name.startswith("ehrlichman-henderson/")]
POLICY = {"kind": "longstaff-schwartz", "paths": 10_000}


def variance_reduction() -> Iterator[Row]:
    for name in NAMES:
        setups = [
            setup_of(ROWS[name]["problem"], "longstaff-schwartz", sampling="pseudo", paths=20_000, control=control)
            for control in ("mars", "ridge", "nested")
        ]
        mars, ridge, nested = (trial(setup).variance_reduction for setup in setups)
        took = seconds(functools.partial(trial, setups[-1])) - seconds(functools.partial(fit, setups[-1]))
        least = 1000 if "asian" in name else 50 if "basket" in name else 10
        met = max(ridge, nested) >= least and (mars >= 180 if "asian" in name else ridge > mars)
        measured = (
            f"`mars` {number(mars)}; `ridge` {number(ridge)}; `nested` {number(nested)} "
            f"({setups[-1].evaluation.inner_points} inner points, {number(took)} s)"
        )
        yield Row(
            f"Variance reduction, `{name.partition('/')[2]}`",
            measured,
            f"{'`mars` 180' if 'asian' in name else '`ridge` above `mars`'}; the best {least:,}",
            met,
        )


def _to_the_papers_error(name: str, **evaluation: Any) -> Any:
    """A trial with as many paths as that error needs, found by a trial before it."""
    problem, wanted = ROWS[name]["problem"], 0.001 * ROWS[name]["value"] / 1.96
    if evaluation["sampling"] == "sobol":
        paths = next(
            2**power
            for power in range(9, 20)
            if trial(setup_of(problem, POLICY, paths=2**power, **evaluation)).std_error < wanted
        )
    else:
        paths = math.ceil(
            50_000 * (trial(setup_of(problem, POLICY, paths=50_000, **evaluation)).std_error / wanted) ** 2
        )
    return functools.partial(trial, setup_of(problem, POLICY, paths=paths, **evaluation))


def time_to_an_error() -> Iterator[Row]:
    for name, published in zip(NAMES, (85, 44, 71, 56), strict=False):
        plain = _to_the_papers_error(name, sampling="pseudo", control="none")
        mars, *_ = race(plain, _to_the_papers_error(name, sampling="pseudo", control="mars"), 3)
        pseudo, *_ = race(plain, _to_the_papers_error(name, sampling="pseudo"), 3)
        sobol, _, took = race(
            _to_the_papers_error(name, sampling="sobol", control="none"), _to_the_papers_error(name, sampling="sobol")
        )
        yield Row(
            f"Time ratio, `{name.partition('/')[2]}`",
            f"`mars` {mars}; the default control {number(pseudo.median)} × on pseudo-random paths, "
            f"and {number(sobol.median)} × on Sobol's, in {number(1000 * took)} ms",
            f"`mars` above the paper's {published} ×",
            mars.median > published,
        )


BENCHMARKS = (variance_reduction, time_to_an_error)
