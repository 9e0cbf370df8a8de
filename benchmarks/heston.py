"""American puts under Heston

Each row is three puts, in, at and out of the money, on one set of parameters. Stopline's time is that of the whole
`stopline.price` call, asked for an interval of the row's error on each side. `FdHestonVanillaEngine` states no error.
It gets the quickest scheme and grid that bring all three within the error, found with the true prices in hand, and its
objects are built outside the timing. The true prices are Stopline's on far finer grids, which QuantLib's must thus
confirm.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

import stopline
from benchmarks import quantlib
from benchmarks.measure import ROWS, Row, changed, number, race

_CLASSIC = changed(ROWS["heston/put-10"]["problem"], exercise_dates="american")
_SKEW = {"variance": 0.04, "mean_reversion": 2, "long_run_variance": 0.04, "volatility_of_variance": 0.3}
_SETS = {
    "3 months, correlation 0.1": _CLASSIC,
    "6 months, correlation −0.7": changed(_CLASSIC, _SKEW | {"correlation": -0.7, "rate": 0.04}, maturity=0.5),
}
_SCHEMES = ("Douglas", "Hundsdorfer", "ModifiedCraigSneyd")
_BASE = (50, 100, 25)  # steps, prices, variances
_FACTORS = 2 ** np.arange(-1.5, 6, 0.5)
_TARGET = 5


@functools.cache
def _puts(name: str) -> tuple[list[quantlib.Problem], np.ndarray]:
    problems = [changed(_SETS[name], {"spot": spot}) for spot in (9.25, 10, 10.75)]
    rough = [stopline.price(problem, engine="inline").price for problem in problems]
    fine = [stopline.price(each, 4e-5 * value, engine="inline") for each, value in zip(problems, rough, strict=True)]
    return problems, np.array([quote.price for quote in fine])


@functools.cache
def _forecasts(name: str, scheme: str) -> dict[tuple[int, ...], float]:
    """The worst relative error of thousands of grids, as the sum of what each of their three sizes does alone."""
    problems, values = _puts(name)

    def errors(axis: int, size: int) -> np.ndarray:
        engine = quantlib.heston_grid(scheme, *_BASE[:axis], size, *_BASE[axis + 1 :])
        return np.array([engine.price(problem) for problem in problems]) / values - 1

    axes = [
        {size: errors(axis, size) for factor in _FACTORS if (size := round(base * factor)) <= most}
        for axis, (base, most) in enumerate(zip(_BASE, (2400, 1200, 300), strict=True))
    ]
    return {
        sizes: np.abs(sum(axis[size] for axis, size in zip(axes, sizes, strict=True)) - 2 * axes[0][_BASE[0]]).max()
        for sizes in itertools.product(*axes)
    }


def _ladder(name: str, scheme: str, error: float) -> list[quantlib.Engine]:
    """The cheapest grids that may meet the error, and then some that are ever more likely to."""
    forecasts = _forecasts(name, scheme)
    by_cost = sorted(forecasts, key=np.prod)
    likely = {
        sizes
        for slack in (1.2, 1, 0.85, 0.7, 0.5)
        for sizes in [each for each in by_cost if forecasts[each] <= slack * error][:2]
    }
    return [quantlib.heston_grid(scheme, *sizes) for sizes in by_cost if sizes in likely]


def _row(name: str, error: float) -> Row:
    problems, values = _puts(name)

    def ours() -> list[float]:
        widths = (2 * error * values).tolist()
        return [stopline.price(*each, engine="inline").price for each in zip(problems, widths, strict=True)]

    ladders = [_ladder(name, scheme, error) for scheme in _SCHEMES]
    engine = quantlib.fastest(ladders, problems, values.tolist(), error, relative=True)
    options = [engine.option(problem) for problem in problems]
    ratio, their_time, our_time = race(functools.partial(quantlib.reprice, options), ours, 3)
    our_error, their_error = (np.abs(each / values - 1).max() for each in (ours(), [each.NPV() for each in options]))
    return Row(
        f"{name}, to a relative error of {error:.0e}: speed over `FdHestonVanillaEngine`'s ({engine.name})",
        f"{ratio}: {number(1e3 * our_time / len(problems))} ms against {number(1e3 * their_time / len(problems))} ms; "
        f"worst errors {our_error:.1e} and {their_error:.1e}",
        f"at least {_TARGET} ×",
        ratio.median >= _TARGET and our_error <= error,
    )


def rough() -> Iterator[Row]:
    return (_row(name, 1e-3) for name in _SETS)


def fine() -> Iterator[Row]:
    return (_row(name, 1e-4) for name in _SETS)


BENCHMARKS = (rough, fine)
