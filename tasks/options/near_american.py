"""A Bermudan that stands for an American put or call on a grid, with an error of first order in its spacing.

A plain Bermudan misses more than that: what an American holder does an instant before or after a date. So here

- a put is exercised just after a dividend, and a call just before it;
- a holder who is about to be knocked out by a fixing or a dividend exercises first;
- a barrier that is always watched is moved inward, as in Broadie, Glasserman and Kou, "A continuity correction
  for discrete barrier options", and a path that reaches it without a jump is exercised there.

The dates may crowd towards today. The grid then narrows as it grows finer, so each date costs the same.
"""

import math
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.options import fourier
from tasks.options.barriers.knock_out import OVERSHOOT
from tasks.options.cuts import Interval
from tasks.options.fourier import Frame, Grid, Holding, within
from tasks.options.option import Option
from tasks.options.schedule import SAME_TIME

_LAYER = 8.0  # deviations of a step, beyond which no path passes a barrier but by a jump
_DRIFTING = 4.0  # deviations: a step with more drift than this passes a barrier by its drift, not its noise
_ROUNDING = 1e-13  # the least tie, on the narrowest grids


@dataclass(frozen=True)
class Today:
    holding: Holding
    region: list[Interval]  # the positions at which exercise beats it


def today(option: Option, times: Array, margin: float, most_points: int) -> Today:
    """Exercise is allowed at `times`, which begin at 0 and hold every dividend and fixing.

    The contract's own dates are not read. A barrier with no fixings is always watched. The result is sound
    within `margin` of today's log price.
    """
    return _Induction(option, times, margin, most_points).run()


class _Induction:
    def __init__(self, option: Option, times: Array, margin: float, most_points: int) -> None:
        self.frame, self.contract = Frame(option), option.contract
        self.times, self.margin, self.most_points = times, margin, most_points
        self.barriers = option.barrier.band
        self.always_watched = option.barrier.can_end and not self.contract.fixings
        self.fixed = set(np.searchsorted(times, np.array(self.contract.fixings) - SAME_TIME).tolist())
        paid = np.zeros(len(times))
        for time, amount in option.dividends:
            paid[np.searchsorted(times, time - SAME_TIME) if time > SAME_TIME else 0] += amount
        discounts = option.model.discount(times)
        escrow = np.cumsum((paid * discounts)[::-1])[::-1] / discounts
        self.escrow, self.paid = escrow.tolist(), paid.tolist()

    def run(self) -> Today:
        frame, times, last = self.frame, self.times.tolist(), len(self.times) - 1
        lengths = np.diff(self.times, prepend=0.0).tolist()
        grid, values = self._regridded(None, last, lengths[last])
        built_for, damped_for, series = lengths[last], math.nan, np.zeros(0, complex)

        for step in range(last, -1, -1):
            time, length = times[step], lengths[step]
            if step < last:
                shortest = min(length, lengths[step + 1])
                if not step or 0.9 < shortest / built_for < 4:  # the grid still serves, and is not wasteful
                    values = np.fft.irfft(series, norm="forward")
                else:
                    grid, values = self._regridded(Holding(grid, series), step, shortest)
                    built_for, damped_for = shortest, math.nan

            escrow = self.escrow[step] - (0.0 if frame.tilt else self.paid[step])
            constant, factor = frame.payoff(time, escrow)
            gains = factor * grid.growth + constant - values
            stopped = [fourier.EVERYWHERE]
            if step < last:
                stopped = grid.where_above(gains, self._tie * abs(constant), self._sound[step])
            stopped = within(stopped, frame.positions(time, escrow, frame.in_the_money))
            if not step:
                break

            touched = None
            if self.always_watched or step in self.fixed:
                alive, forced, touched = self._at_barriers(grid, step, length)
                values *= grid.weights([alive])
                values += forced
                stopped = within(stopped, alive)
            if stopped:
                values += gains * grid.weights(stopped)
            if not abs(length - damped_for) < 1e-9 * length:
                damped_for, damping = length, grid.damping(length)
                no_jump = grid.damping(length, without_jumps=True) if frame.model.jump_rate else None
            if touched is not None and no_jump is None:
                values += touched
            series = np.fft.rfft(values) * damping
            if touched is not None and no_jump is not None:
                series += np.fft.rfft(touched) * no_jump

        return Today(Holding(grid, series), stopped)

    def _regridded(self, later: Holding | None, step: int, shortest: float) -> tuple[Grid, Array]:
        """A grid for the dates up to this one, and the value of holding on it."""
        frame, time = self.frame, float(self.times[step])
        # A path from today, and the wrapping from an end, together reach furthest when they meet half way.
        low, high = (2 * float(frame.reach(side, np.array(time / 2))) + self.margin for side in (-1, 1))
        start, length = (later.grid.start, later.grid.points * later.grid.spacing) if later else (-low, low + high)
        needed = frame.spacing_for(shortest)
        whole = fourier.quick_size(length / max(needed, (low + high) / self.most_points))
        values = np.fft.irfft(later.series, whole, norm="forward") if later else np.zeros(whole)

        spacing = length / whole
        points = min(fourier.quick_size((low + high) / spacing + 1), whole)
        first = min(max(int((-low - start) / spacing), 0), whole - points)
        grid = Grid(frame, start + first * spacing, spacing, points, resolved=spacing <= needed * (1 + 1e-9))
        if points < whole or not later:
            self._wrapped_at = time
        since = self._wrapped_at - self.times[: step + 1]
        self._sound = grid.sound(frame.reach(-1, since), frame.reach(1, since))
        # The series' noise comes from the jump where it wraps, which shrinks with the grid.
        self._tie = max(fourier.TIE * min(points * spacing, 1), _ROUNDING)
        return grid, values[first : first + points].copy()

    def _at_barriers(self, grid: Grid, step: int, length: float) -> tuple[Interval, Array | float, Array | None]:
        """Where the contract lives on; what is taken just before it is knocked out; and what is taken at a touch."""
        frame, time, escrow = self.frame, float(self.times[step]), self.escrow[step]
        low, high = frame.positions(time, escrow, self.barriers)
        money = frame.positions(time, escrow, frame.in_the_money)
        constant, factor = frame.payoff(time, escrow)

        def payoff_on(intervals: list[Interval]) -> Array:
            return (factor * grid.growth + constant) * grid.weights(intervals)

        if not self.always_watched:
            return (low, high), payoff_on(within([(-math.inf, low), (high, math.inf)], money)), None

        # The payoff is taken where the path lands, even below zero: on average that is on the barrier itself.
        deviation = frame.model.volatility * math.sqrt(length)
        layer = _LAYER * max(deviation, 4 * grid.spacing) + 2 * abs(frame.model.drift) * length
        pays_low, pays_high = money[0] <= low < money[1], money[0] < high <= money[1]
        shift = min(OVERSHOOT * deviation, (high - low) / 2) if high > low else 0.0
        low, high = low + shift, high - shift
        sides = (low - layer if pays_low else low, low), (high, high + layer if pays_high else high)
        touched: Array | None = None
        for side, barrier in zip(sides, self.barriers, strict=True):
            if side[0] < side[1]:
                taken = payoff_on([side])
                if abs(frame.model.drift) * length > _DRIFTING * deviation:  # the path lands well beyond the barrier
                    units = grid.growth / math.exp(frame.centre(time)) if frame.tilt else 1.0
                    taken = abs(barrier - self.contract.strike) * units * grid.weights([side])
                touched = taken if touched is None else touched + taken
        if not self.paid[step]:
            return (low, high), 0.0, touched
        survives = min(max(frame.positions(time, escrow - self.paid[step], self.barriers)[0], low), high)
        return (survives, high), payoff_on(within([(low, survives)], money)), touched
