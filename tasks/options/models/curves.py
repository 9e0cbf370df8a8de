"""Rates, yields and volatilities that change with time."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tasks.arrays import Array
from tasks.options.schedule import INSTANT, SAME_TIME

_FAR = 1000.0  # years before today and after the last point, to which the end slopes are drawn


@dataclass(frozen=True)
class Curve:
    """Zero rates, or Black volatilities, to times after today. Its total is linear between them, and beyond."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    power: int = 1  # 2 for volatilities, whose squares add up

    @classmethod
    def flat(cls, value: float, power: int = 1) -> Self:
        return cls((1.0,), (value,), power)

    def total(self, end: Any, start: Any = 0.0) -> Any:
        """Rate × time, or variance, over a span. Either end may be an array."""
        times, totals = _corners(self)
        return np.interp(end, times, totals) - np.interp(start, times, totals)

    def forward(self, start: float, end: float) -> float:
        """The constant that has the same total over a span; or, if that has no length, just after it."""
        end = end if end > start + SAME_TIME else start + INSTANT
        return float(self.total(end, start) / (end - start)) ** (1 / self.power)

    def shifted(self, change: float) -> Self:
        return replace(self, values=tuple(value + change for value in self.values))

    def seen_from(self, today: float) -> Self:
        """With the same forward values on the same dates."""
        times = [time for time in self.times[:-1] if time > today + SAME_TIME]
        times.append(max([today, *times]) + 1)
        values = tuple(self.forward(today, time) for time in times)
        return replace(self, times=tuple(time - today for time in times), values=values)


@functools.lru_cache(maxsize=4096)
def _corners(curve: Curve) -> tuple[Array, Array]:
    times = np.array([0, *curve.times])
    slopes = np.diff(times * np.array([0, *curve.values]) ** curve.power) / np.diff(times)
    if curve.power > 1:  # rounding, or a shift, may take a level variance down
        slopes = np.maximum(slopes, 0)
    times[-1] += _FAR
    return np.append(-_FAR, times), np.concatenate([[-_FAR * slopes[0], 0], np.cumsum(slopes * np.diff(times))])


class Curves(NamedTuple):
    """Each is empty where the model's constant holds; otherwise it has one for the rate, or one for each asset."""

    rate: tuple[Curve, ...] = ()
    yields: tuple[Curve, ...] = ()
    volatilities: tuple[Curve, ...] = ()

    def of_asset(self, asset: int) -> "Curves":
        return Curves(self.rate, self.yields[asset : asset + 1], self.volatilities[asset : asset + 1])


CONSTANT = Curves()


def totals(curves: tuple[Curve, ...], constants: Any, end: Any, start: Any) -> Array:
    """[..., assets], over spans[...]: of the curves, or else of these constants a year."""
    if not curves:
        return np.multiply.outer(np.subtract(end, start), constants)
    each = {curve: curve.total(end, start) for curve in set(curves)}
    return np.stack([each[curve] for curve in curves], axis=-1)


def forwards(curves: tuple[Curve, ...], constants: tuple[float, ...], start: float, end: float) -> tuple[float, ...]:
    return tuple(curve.forward(start, end) for curve in curves) or constants


def bends(curves: tuple[Curve, ...]) -> tuple[float, ...]:
    return tuple(sorted({time for curve in curves for time in curve.times[:-1]}))
