"""The dates of the Bermudans that stand for an American option on a grid."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from runner.pricing import bumps, one_asset
from tasks.arrays import Array
from tasks.options.option import Option
from tasks.options.schedule import SAME_TIME

BASE_DATES = 8
"""Over the whole life, at a multiplier of 1."""
ZOOM = 4
"""Each zoom shortens the first stretch of the life, and the spacing of its dates, by this factor."""
_DRIFT_RULES = 12  # a drift over the life of this many deviations carries a path past a date's worth of noise
_LEAST_NOISE = (
    1 / 30
)  # of the greatest volatility: a grid that is wide enough for one is then fine enough for the other


def drift_of(single: Option) -> float:
    """Of the log price between jumps."""
    return one_asset.law_of(single).drift


def events(single: Option) -> list[float]:
    """Today, the dividends and fixings, the times at which a curve bends, and maturity."""
    knots = [time for time in single.model.knots if time < single.maturity]
    times = np.sort([0.0, *single.contract.fixings, *single.dividend_times, *knots, single.maturity])
    later = times[np.append(np.diff(times) > SAME_TIME, True)].tolist()
    return [0.0, *later[1:]]


def follows_its_drift(single: Option) -> bool:
    """Whether paths stay so close together that the dates of a Bermudan could straddle the best time to exercise."""
    spread = float(single.volatilities[0]) * math.sqrt(single.maturity)
    return spread < max(abs(drift_of(single)) * single.maturity / _DRIFT_RULES, bumps.NOISELESS)


def is_noisy_throughout(single: Option) -> bool:
    """Whether at no time do the paths follow their drift, or keep far closer together than at others."""
    maturity = single.maturity
    knots = [0.0, *(time for time in single.model.knots if time < maturity - SAME_TIME), maturity]
    laws = [one_asset.law_of(single, *span) for span in itertools.pairwise(knots)]
    least = max(_LEAST_NOISE * max(law.volatility for law in laws), 10 * bumps.NOISELESS / math.sqrt(maturity))
    is_noisy = all(law.volatility > max(abs(law.drift) * math.sqrt(maturity) / _DRIFT_RULES, least) for law in laws)
    return is_noisy and not follows_its_drift(single)


def best_time_without_noise(single: Option) -> float:
    """When to exercise on the path of the drift alone, by a scan that narrows round its best point."""
    contract, drift = single.contract, drift_of(single)

    def along(times: Array) -> tuple[Array, Array]:
        prices = single.risky_spots[0] * np.exp(drift * times) + single.escrow_at(times)
        worth = np.maximum(contract.sign * (prices - contract.strike), 0) * single.model.discount(times)
        return worth, (prices > single.barrier.band[0]) & (prices < single.barrier.band[1])

    fixings = np.array(contract.fixings)
    first, last = 0.0, min(fixings[~along(fixings)[1]], default=single.maturity)
    for _ in range(4):  # each narrows the range 500 times
        times = np.linspace(first, last, 1001)
        worth, alive = along(times)
        best = int((worth if contract.fixings else worth * np.minimum.accumulate(alive)).argmax())
        first, last = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
    return float(times[best])


@dataclass(frozen=True)
class Dates:
    """Stretches of evenly spaced dates. A multiplier shortens every spacing alike, as extrapolation needs."""

    starts: tuple[float, ...]
    counts: tuple[int, ...]
    with_best_time: bool

    @classmethod
    def of(cls, single: Option, zooms: int) -> "Dates":
        maturity, marks = single.maturity, events(single)
        for zoom in range(1, zooms + 1):
            end = maturity / ZOOM**zoom
            if min(abs(end - mark) for mark in marks) > end / BASE_DATES:
                marks.append(end)
        marks.sort()
        counts = []
        for start, end in itertools.pairwise(marks):
            zoom = min(int(math.log(2 * maturity / (start + end), ZOOM)), zooms)
            counts.append(max(round((end - start) / maturity * ZOOM**zoom * BASE_DATES), 1))
        return cls(tuple(marks[:-1]), tuple(counts), follows_its_drift(single))

    def seen_later(self, single: Option, later: Option) -> "Dates":
        """For the same option on another day: only the stretches before the first event change their lengths."""
        starts = np.interp(self.starts, events(single), events(later))
        return Dates(tuple(starts.tolist()), self.counts, self.with_best_time)

    def times(self, single: Option, multiplier: int) -> Array:
        """For the option that they were made for, or one with a parameter moved."""
        marks = [*self.starts, single.maturity]
        stretches = zip(itertools.pairwise(marks), self.counts, strict=True)
        times = np.concatenate([[0.0], *(np.linspace(*ends, count * multiplier + 1)[1:] for ends, count in stretches)])
        if self.with_best_time:
            best = best_time_without_noise(single)
            nearest = np.abs(times - best).argmin()
            if times[nearest] not in marks:
                times[nearest] = best
            elif abs(times[nearest] - best) > 1e3 * SAME_TIME:
                times = np.sort(np.append(times, best))
        return times
