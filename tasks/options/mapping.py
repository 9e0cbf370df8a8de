"""A value at other positions than its grid's: where a dividend drops each price, or reversion draws it."""

import math

import numpy as np

from tasks.arrays import Array
from tasks.options.cuts import Interval
from tasks.options.fourier import EVERYWHERE, Grid
from tasks.options.frames import Frame, Step
from tasks.options.schedule import SAME_TIME

_BLUR = 1.15  # a normal kernel's deviation, in points: its aliases and its cut tails are then both below 1e-10
_TAPS = np.arange(-7, 9)
_SAME_SHARE = 1e-13  # even steps differ by rounding alone
_APART = 0.5  # in the log price: the two points through which a value is carried on to lower prices


class Reader:
    """Gives the value of holding at a step, from the series that the step after it has damped."""

    def __init__(self, frame: Frame, times: Array, steps: list[Step]) -> None:
        self._times, self._kept = times, [step.kept for step in steps[1:]] + [1.0]
        self.drops: dict[int, float] = {}  # by step
        for time, amount in frame.drops:
            step = int(np.searchsorted(times, time - SAME_TIME))
            self.drops[step] = self.drops.get(step, 0.0) + amount
        self.ever_maps = bool(self.drops) or min(self._kept) < 1
        self.maps: _Drop | _Resampler | None = None
        self._drawn: tuple[float, Grid, _Resampler] | None = None

    def aim(self, step: int, later: Grid, lowest: int, grid: Grid) -> list[Interval]:
        """The limits of the pieces that will be read on `grid`, from series on `later` that are sound from a point."""
        self.maps, kept = None, self._kept[step]
        if step in self.drops:
            time = float(self._times[step])
            self.maps = _Drop(later, float(later.positions[lowest]), grid.positions, time, self.drops[step])
            return self.maps.limits
        if kept != 1 and later is not grid:
            self.maps = _Resampler(later, kept * grid.positions)
        elif kept != 1:
            if not self._drawn or self._drawn[1] is not grid or abs(kept - self._drawn[0]) > _SAME_SHARE:
                self._drawn = kept, grid, _Resampler(grid, kept * grid.positions)
            self.maps = self._drawn[2]
        return [EVERYWHERE]

    def read(self, series: Array) -> list[Array]:
        """[layers, points] for each piece."""
        return self.maps.pieces(series) if self.maps else [np.fft.irfft(series, norm="forward")]


class _Resampler:
    """Sharpens a series, and blurs its values on the grid back to what they are at the positions.

    That is Gaussian gridding, as in Greengard and Lee, "Accelerating the nonuniform fast Fourier transform".
    """

    def __init__(self, grid: Grid, positions: Array) -> None:
        places = (positions - grid.start) / grid.spacing
        near = np.floor(places).astype(int)[:, None] + _TAPS
        self._near = near % grid.points
        self._kernel = np.exp(-0.5 * ((near - places[:, None]) / _BLUR) ** 2) / (_BLUR * math.sqrt(2 * math.pi))
        self._sharpening = np.exp(0.5 * (_BLUR * grid.spacing * grid.waves.imag) ** 2)

    def pieces(self, series: Array) -> list[Array]:
        sharp = np.fft.irfft(series * self._sharpening, norm="forward")
        return [np.array([np.einsum("pt,pt->p", layer.take(self._near), self._kernel) for layer in sharp])]


class _Drop:
    """From a value just after a dividend to the same just before it, in pieces that are each smooth on the whole grid.

    The first piece holds where the price is above the dividend. A second, if the grid reaches so far, holds where
    the dividend takes it all. Below the position `lowest`, the later value is taken to be linear in the price.
    """

    def __init__(self, later: Grid, lowest: float, positions: Array, time: float, amount: float) -> None:
        centre, self._tilt = later.frame.centre(time), later.frame.tilt
        self._before = np.exp(np.clip(centre + positions, -300, 300))
        self._anchors = np.exp(centre + lowest + np.array([0, min(_APART, later.points * later.spacing / 4)]))
        self._after = np.append(np.maximum(self._before - amount, self._anchors[0]), self._anchors)
        self._shortfall = self._before - amount - self._after[:-2]
        self._resampler = _Resampler(later, np.log(self._after) - centre)
        edge = math.log(amount) - centre if amount > 0 else -math.inf  # a difference may move a dividend below 0
        self.limits: list[Interval] = [(edge, math.inf), (-math.inf, edge)] if edge > positions[0] else [EVERYWHERE]

    def pieces(self, series: Array) -> list[Array]:
        money = self._resampler.pieces(series)[0] * self._after**self._tilt
        first, second = money[:, -2:-1], money[:, -1:]
        slope = (second - first) / (self._anchors[1] - self._anchors[0])
        pieces = [(money[:, :-2] + slope * self._shortfall) / self._before**self._tilt]
        if len(self.limits) > 1:  # what is measured in shares is then worth nothing
            pieces.append((first - slope * self._anchors[0]) * np.full(len(self._before), 1 - self._tilt))
        return pieces
