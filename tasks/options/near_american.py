"""A Bermudan that stands for an American put or call on a grid, with an error of first order in its spacing.

A plain Bermudan misses more than that: what an American holder does an instant before or after a date. So here

- a put is exercised just after a dividend, and a call just before it;
- a holder who is about to be knocked out by a fixing or a dividend exercises first, unless the rebate is more;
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
from tasks.options.fourier import EVERYWHERE, Grid, Holding, outside, within
from tasks.options.frames import NO_STEP, awaits_touch, frame_of
from tasks.options.induction import knocked_in
from tasks.options.mapping import Reader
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
    """A knock-in that waits for its touch has a second layer of values, after the plain option's."""

    def __init__(self, option: Option, times: Array, margin: float, most_points: int) -> None:
        self.frame, self.contract = frame, contract = frame_of(option), option.contract
        self.times, self.margin, self.most_points = times, margin, most_points
        self._times = times.tolist()
        self.steps, self.awaits_touch = frame.steps(times), awaits_touch(option)
        self.barriers = contract.lower_barrier, contract.upper_barrier
        is_barred = self.awaits_touch or (self.barriers != EVERYWHERE and not contract.knocks_in)
        self.always_watched = is_barred and not contract.fixings
        self.fixed = set(np.searchsorted(times, np.array(contract.fixings) - SAME_TIME).tolist() if is_barred else ())
        paid = np.zeros(len(times))
        for time, amount in (*option.dividends, (0.0, frame.dropped_today)):
            paid[np.searchsorted(times, time - SAME_TIME) if time > SAME_TIME else 0] += amount
        discounts = option.model.discount(times)
        self.escrow = (np.cumsum((paid * discounts)[::-1])[::-1] / discounts).tolist()
        self.reader = Reader(frame, times, self.steps)
        for step, amount in self.reader.drops.items():
            paid[step] += amount
        self.paid = paid.tolist()

    def run(self) -> Today:
        steps, last = self.steps, len(self.steps) - 1
        grid = self._regridded(None, last, steps[last].variance)[0]
        series = np.zeros((1 + self.awaits_touch, len(grid.waves)), complex)
        series[1:, 0] = self.contract.rebate
        built_for, damped_for = steps[last].variance, NO_STEP

        for step in range(last, -1, -1):
            this, later, lowest = steps[step], grid, self._sound[step][0]
            held: list[Array] = []
            least = min(this.variance, steps[step + 1].variance) if 0 < step < last else built_for
            if not 0.9 < least / built_for < 4:  # the grid no longer serves, or is wasteful
                grid, whole, first = self._regridded(later, step, least)
                built_for, damped_for = least, NO_STEP
                held = [np.fft.irfft(series, whole, norm="forward")[:, first : first + grid.points]]
            limits = self.reader.aim(step, later, lowest, grid) if self.reader.ever_maps else [EVERYWHERE]
            if not held or self.reader.maps:
                held = self.reader.read(series)
            if not step:
                break
            if grid is not later:
                series = np.empty((len(series), len(grid.waves)), complex)

            alive, forced, touched = EVERYWHERE, None, None
            if self.always_watched or step in self.fixed:
                alive, forced, touched = self._at_barriers(grid, step)
            for piece, values in enumerate(held):
                limit, plain = limits[piece], values[:1]
                gains, stopped = self._decide(grid, step, plain, is_void=piece > 0)
                if self.awaits_touch:
                    values[1:] = knocked_in(grid, alive, limit, values[1:], plain, gains, stopped)
                elif alive is not EVERYWHERE:
                    limit = max(limit[0], alive[0]), min(limit[1], alive[1])
                if limit is not EVERYWHERE:
                    plain *= grid.weights(within([EVERYWHERE], limit))
                    stopped = within(stopped, limit)
                if stopped:
                    gains *= grid.weights(stopped)
                    plain += gains
            values = held[0] if len(held) == 1 else held[0] + held[1]
            if forced is not None:
                values += forced
            if not this.is_like(damped_for):
                damped_for, damping = this, grid.damping(this)
                no_jump = grid.damping(this, without_jumps=True) if self.frame.law.jump_rate else None
            if touched is not None and no_jump is None:
                values += touched
            np.fft.rfft(values, out=series)
            series *= damping
            if touched is not None and no_jump is not None:
                series += np.fft.rfft(touched) * no_jump

        region = [] if self.awaits_touch else self._decide(grid, 0, held[0][:1], is_void=False)[1]
        return Today(Holding(grid, series[-1], steps[1].kept), region)

    def _decide(self, grid: Grid, step: int, held: Array, is_void: bool) -> tuple[Array, list[Interval]]:
        """What exercise gains, and where it is done. A piece `is_void` where a dividend takes the whole price."""
        frame, time = self.frame, self._times[step]
        escrow = self.escrow[step] - (0.0 if frame.is_call else self.paid[step])
        (constant, factor), money = frame.payoff(time, escrow), frame.positions(time, escrow, frame.in_the_money)
        if is_void and not frame.is_call:
            constant, factor = self.contract.strike, 0.0
        gains = factor * grid.growth - held
        gains += constant
        if step == len(self.steps) - 1:
            return gains, within([EVERYWHERE], money)
        return gains, grid.where_above(gains, self._tie * abs(constant), self._sound[step], money)[0]

    def _regridded(self, later: Grid | None, step: int, variance: float) -> tuple[Grid, int, int]:
        """A grid for the dates up to this one; how many of its cells span the later grid; and at which it begins."""
        frame, time = self.frame, float(self.times[step])
        # A path from today, and the wrapping from an end, together reach furthest when they meet half way.
        half = max(frame.variance(0.0, time) / 2, min(frame.variance(0.0, time / 2), frame.variance(time / 2, time)))
        low, high = (2 * float(frame.reach(side, np.array(time / 2), half)) + self.margin for side in (-1, 1))
        low += frame.depth(time)
        start, length = (later.start, later.points * later.spacing) if later else (-low, low + high)
        needed = fourier.spacing_for(variance) / frame.squeeze
        whole = fourier.quick_size(length / max(needed, (low + high) / self.most_points))

        spacing = length / whole
        points = min(fourier.quick_size((low + high) / spacing + 1), whole)
        first = min(max(int((-low - start) / spacing), 0), whole - points)
        grid = Grid(frame, start + first * spacing, spacing, points, resolved=spacing <= needed * (1 + 1e-9))
        if points < whole or not later:
            self._wrapped_at = time
        since = self._wrapped_at - self.times[: step + 1], frame.variance(self.times[: step + 1], self._wrapped_at)
        self._sound = grid.sound(frame.reach(-1, *since), frame.reach(1, *since))
        # The series' noise comes from the jump where it wraps, which shrinks with the grid.
        self._tie = max(fourier.TIE * min(points * spacing, 1), _ROUNDING)
        return grid, whole, first

    def _at_barriers(self, grid: Grid, step: int) -> tuple[Interval, Array | None, Array | None]:
        """Where no barrier is touched; what is had at a knock-out, or just before it; and what more at a touch."""
        frame, this, time, escrow = self.frame, self.steps[step], float(self.times[step]), self.escrow[step]
        strike, rebate = self.contract.strike, self.contract.rebate
        edges = low, high = frame.positions(time, escrow, self.barriers)
        deviation = math.sqrt(this.variance)
        if self.always_watched and high > low:
            shift = min(OVERSHOOT * deviation, (high - low) / 2)
            low, high = low + shift, high - shift
        if self.awaits_touch:
            return (low, high), None, None
        money = frame.positions(time, escrow, (strike + rebate, math.inf) if frame.is_call else (0.0, strike - rebate))
        constant, factor = frame.payoff(time, escrow)

        def excess_on(intervals: list[Interval]) -> Array:
            """Of the payoff over the rebate."""
            return (factor * grid.growth + (constant - rebate)) * grid.weights(intervals)

        def ended(alive: Interval, warned: list[Interval]) -> Array | None:
            taken = excess_on(within(warned, money)) if warned else None
            return rebate * grid.weights(outside(alive)) + (0.0 if taken is None else taken) if rebate else taken

        if not self.always_watched:
            return edges, ended(edges, outside(edges)), None

        # The payoff is taken where the path lands, even below zero: on average that is on the barrier itself.
        drift = abs(
            frame.centre(time) - frame.centre(time - this.length) + (frame.law.drift - frame.drift) * this.length
        )
        layer = _LAYER * max(deviation, 4 * grid.spacing) + 2 * drift
        pays_low, pays_high = money[0] <= edges[0] < money[1], money[0] < edges[1] <= money[1]
        sides = (low - layer if pays_low else low, low), (high, high + layer if pays_high else high)
        touched: Array | None = None
        for side, barrier in zip(sides, self.barriers, strict=True):
            if side[0] < side[1]:
                taken = excess_on([side])
                if drift > _DRIFTING * deviation:  # the path lands well beyond the barrier
                    units = grid.growth / math.exp(frame.centre(time)) if frame.tilt else 1.0
                    taken = (abs(barrier - strike) - rebate) * units * grid.weights([side])
                touched = taken if touched is None else touched + taken
        survives = low
        if self.paid[step]:
            survives = min(max(frame.positions(time, escrow - self.paid[step], self.barriers)[0], low), high)
        return (survives, high), ended((survives, high), [(low, survives)] if low < survives else []), touched
