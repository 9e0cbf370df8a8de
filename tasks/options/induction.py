"""Backward induction on a grid. A value has a *layer* for each count of rights that may be left, from 1.

With r rights, exercise gives the payoff and the value of r − 1 from the first date that the refraction allows. So that
date's layers are carried back, unexercised, beside the others. A knock-in has the layers of the plain option, and one
more for the paths that have not touched its barrier.
"""

import math

import numpy as np

from tasks.arrays import Array
from tasks.options import fourier, mirrors, regions
from tasks.options.cuts import Interval
from tasks.options.fourier import EVERYWHERE, Grid, Holding, outside, within
from tasks.options.frames import NO_STEP, awaits_touch, frame_of
from tasks.options.mapping import Reader
from tasks.options.option import Option
from tasks.options.policies import ByRights, LayeredPolicy, Policy
from tasks.options.schedule import Schedule

_ALL_POINTS = 2**21  # over all steps, which is about a twentieth of a second's work for each layer
_POINTS = (2**13, 2**15)  # the limit for one step lies between these, however many or few the steps are

Layers = list[list[Interval]]
"""For each layer, the positions at which it exercises."""


def knocked_in(
    grid: Grid,
    band: Interval,
    limit: Interval,
    waiting: Array,
    held: Array,
    gain: Array | float,
    stopped: list[Interval],
) -> Array:
    """Within a limit: `waiting` between the barriers, and beyond them the plain option, which may be exercised."""
    beyond = within(outside(band), limit)
    exercised = [part for side in beyond for part in within(stopped, side)]
    inside, touched, taken = grid.weights(within([band], limit), beyond, exercised)
    return waiting * inside + held * touched + gain * taken


def _schedule_of(option: Option) -> Schedule:
    """A barrier that is always watched needs steps of constant parameters."""
    model, contract = option.model, option.contract
    if not contract.continuous:
        return option.schedule
    return Schedule.of(contract.dates, (), mirrors.longest_step(option), stops=model.stops + model.knots)


class Induction:
    """Follows a policy, or with none finds the best."""

    def __init__(self, option: Option, policy: Policy | None, refinement: float) -> None:
        self.option, self.given, self.frame = option, policy, frame_of(option)
        self.by_rights = policy.by_rights(option) if isinstance(policy, LayeredPolicy) else None
        contract = option.contract
        self.schedule = schedule = _schedule_of(option)
        self.times, self.escrow = schedule.times.tolist(), option.escrow_at(schedule.times).tolist()
        self.steps = self.frame.steps(schedule.times)
        if not self.steps[0].length:
            self.escrow[0] += self.frame.dropped_today
        self.reader = Reader(self.frame, schedule.times, self.steps)
        self.band, self.awaits_touch = (contract.lower_barrier, contract.upper_barrier), awaits_touch(option)
        self.barred = ((schedule.fixed | contract.continuous) & (self.awaits_touch or not contract.knocks_in)).tolist()
        self.counts = option.usable_rights[:-1].tolist() if contract.rights > 1 else [1] * option.dates  # of layers
        self.regions: list[Layers] = [[] for _ in range(option.dates)]
        self._lay_grid(refinement)

    def _lay_grid(self, refinement: float) -> None:
        """Decisions are sound where the rest of the life cannot reach the ends, at which the series wraps.

        The grid is up to doubled on the strike's side, so that the policy is known there too.
        """
        option, frame, times = self.option, self.frame, self.schedule.times
        spans = np.array([times, option.maturity - times])
        variances = np.array([frame.variance(0.0, times), frame.variance(times, option.maturity)])
        below, above = frame.reach(-1, spans, variances), frame.reach(1, spans, variances)
        to_strike = [math.log(option.contract.strike) - frame.centre(time) for time in (0.0, option.maturity)]
        low = float(below.sum(axis=0).max())
        low += max(min(max(-min(to_strike), 0), low), frame.depth(option.maturity))
        high = float(above.sum(axis=0).max())
        high += min(max(*to_strike, 0), high)
        if option.contract.continuous:  # room for the images of any barrier that paths reach
            room = mirrors.DEPTH * math.sqrt(max(each.variance for each in self.steps))
            low, high = low + room, high + room

        is_doubtful = frame.may_vanish  # then the grid that would seem to do is the coarser of two
        needed = (
            (low + high) * frame.squeeze / fourier.spacing_for(min(each.variance for each in self.steps if each.length))
        )
        allowed = min(max(_ALL_POINTS / len(times), _POINTS[0]), _POINTS[1])
        points = fourier.quick_size(min(needed * (1 + is_doubtful), allowed) * refinement)
        self.grid = Grid(frame, -low, (low + high) / points, points, resolved=points >= needed)
        self.is_exact = self.grid.resolved and not is_doubtful
        self.sound = self.grid.sound(below[1], above[1])

    def run(self) -> tuple[Holding, ...]:
        """Today's value of holding; and if today is a date, that of any rights that exercise would leave."""
        option, grid, reader = self.option, self.grid, self.reader
        date_at = {step: date for date, step in enumerate(self.schedule.date_steps.tolist())}
        next_dates = option.next_dates.tolist() if self.counts[0] > 1 else []
        first_to_need = {later: date for date, later in reversed(list(enumerate(next_dates))) if later > date + 1}
        series = np.zeros((1, len(grid.waves)), complex)
        untouched = np.append(option.contract.rebate, series[0, 1:])[None] if self.awaits_touch else None
        resting: dict[int, Array] = {}  # the layers of a later date, with no exercise until then
        damped_for, damping, left = NO_STEP, series, None
        is_plain = self.counts[0] == 1 and not (self.given or any(self.barred) or self.awaits_touch or reader.ever_maps)

        for step in range(len(self.steps) - 1, -1, -1):
            date, this = date_at.get(step, -1), self.steps[step]
            if this.length and not this.is_like(damped_for):
                damped_for, damping = this, grid.damping(this)
            if is_plain and date >= 0 and this.length:
                self._plain_date(step, date, series)
                series *= damping
                continue
            if date >= 0 and self.counts[date] > len(series):
                series = series[np.minimum(np.arange(self.counts[date]), len(series) - 1)]
            limits, held = reader.aim(step, grid, self.sound[step][0], grid), reader.read(series)
            gains: list[Array] = []
            stopped: list[Layers] = []
            if date >= 0:
                left, rest = None, None
                if len(series) > 1 and (later := next_dates[date]) < option.dates:
                    left = (series if later == date + 1 else resting[later])[: len(series) - 1]
                    rest = held if later == date + 1 else reader.read(left)
                    if first_to_need.get(later) == date:
                        del resting[later]
                gains, stopped = self._decide(step, date, limits, held, rest)
            if not this.length:  # today
                break

            band = self._band_at(step)
            if untouched is not None:
                waiting = self._untouched(band, limits, reader.read(untouched), held, gains, stopped)
            ending = band if untouched is None else EVERYWHERE
            for later, layers in resting.items():
                if reader.maps or ending != EVERYWHERE:
                    values = self._settled(ending, limits, reader.read(layers), [], [])
                    resting[later] = self._transform(step, ending, values) * damping
                else:
                    layers *= damping * grid.points
            values = self._settled(ending, limits, held, gains, stopped)
            series = self._transform(step, ending, values)
            series *= damping
            if untouched is not None:  # it differs from the plain option by a knock-out
                untouched = series[-1:] + self._transform(step, band, waiting - values[-1:]) * damping
            if date in first_to_need:
                resting[date] = series.copy()

        kept = next(each.kept for each in self.steps if each.length)
        if untouched is not None:
            return (Holding(grid, untouched[0], kept),)
        tops = [series] if left is None or option.contract.dates[0] else [series, left]
        return tuple(Holding(grid, layers[-1], kept) for layers in tops)

    def _plain_date(self, step: int, date: int, series: Array) -> None:
        """What `run` comes to, in place, for one right and one piece with no barrier. It saves a fifth of the time."""
        frame, grid, time, escrow = self.frame, self.grid, self.times[step], self.escrow[step]
        (constant, factor), money = frame.payoff(time, escrow), frame.positions(time, escrow, frame.in_the_money)
        values, gain = np.fft.irfft(series, norm="forward"), factor * grid.growth
        gain += constant
        gain -= values
        if date == len(self.regions) - 1:
            self.regions[date] = stopped = [within([EVERYWHERE], money)]
        else:
            self.regions[date] = stopped = grid.where_above(gain, fourier.TIE * abs(constant), self.sound[step], money)
        if stopped[0]:
            gain *= grid.weights(stopped[0])
            values += gain
        np.fft.rfft(values, out=series)

    def _band_at(self, step: int) -> Interval:
        """The positions that touch no barrier."""
        return self.frame.positions(self.times[step], self.escrow[step], self.band) if self.barred[step] else EVERYWHERE

    def _transform(self, step: int, band: Interval, values: Array) -> Array:
        """Of weighted values that are 0 beyond the band, and of a knock-out's rebate in this step."""
        grid, contract, this, time = self.grid, self.option.contract, self.steps[step], self.times[step]
        if band == EVERYWHERE:
            return np.fft.rfft(values)
        rebate = 0.0 if contract.knocks_in else contract.rebate
        if not contract.continuous:
            return np.fft.rfft(values + rebate * grid.weights(outside(band)) if rebate else values)
        watch = mirrors.Mirrors(grid, this, self.frame.centre(time) - self.frame.centre(time - this.length), band)
        return np.fft.rfft(values + rebate * watch.touches() if rebate else values) - watch.images(values)

    def _decide(
        self, step: int, date: int, limits: list[Interval], held: list[Array], rest: list[Array] | None
    ) -> tuple[list[Array], list[Layers]]:
        """For each piece: what exercise gains over holding, and where it is done."""
        frame, grid, time, escrow = self.frame, self.grid, self.times[step], self.escrow[step]
        (constant, factor), money = frame.payoff(time, escrow), frame.positions(time, escrow, frame.in_the_money)
        if self.option.contract.continuous and not self.option.contract.knocks_in:  # beyond it the values are images
            band = self._band_at(step)
            money = max(money[0], band[0]), min(money[1], band[1])
        payoff, count = factor * grid.growth + constant, len(held[0])
        known: Layers = []
        if date == len(self.regions) - 1:
            known = [[EVERYWHERE]] * count
        elif self.given:
            known = [
                regions.of_policy(self._with_left(layer + 1), self.option, grid, date, escrow) for layer in range(count)
            ]

        gains: list[Array] = []
        stopped: list[Layers] = []
        tie, sound = fourier.TIE * abs(constant), self.sound[step]
        for values, limit in zip(held, limits, strict=True):
            gain = payoff - values
            if rest:
                gain[1:] += rest[len(gains)][: count - 1]
            allowed = money if limit is EVERYWHERE else (max(limit[0], money[0]), min(limit[1], money[1]))
            gains.append(gain)
            stopped.append(
                [within(each, allowed) for each in known] if known else grid.where_above(gain, tie, sound, allowed)
            )
        self.regions[date] = stopped[0] if len(stopped) == 1 else list(map(regions.joined, *stopped[::-1]))
        return gains, stopped

    def _settled(
        self, band: Interval, limits: list[Interval], held: list[Array], gains: list[Array], stopped: list[Layers]
    ) -> Array:
        """The value within the band before exercise, weighted for its kinks and jumps. It overwrites its pieces."""
        grid, ends = self.grid, band != EVERYWHERE
        for piece, values in enumerate(held):
            if ends or len(held) > 1:
                values *= grid.weights(within([band], limits[piece]))
            if stopped and any(layers := stopped[piece]):
                gains[piece] *= grid.weights(*([within(region, band) for region in layers] if ends else layers))
                values += gains[piece]
        return held[0] if len(held) == 1 else held[0] + held[1]

    def _untouched(
        self,
        band: Interval,
        limits: list[Interval],
        waiting: list[Array],
        held: list[Array],
        gains: list[Array],
        stopped: list[Layers],
    ) -> Array:
        """The same of a knock-in that waits for its touch."""
        grid, total = self.grid, np.zeros((1, self.grid.points))
        for piece, values in enumerate(waiting):
            gain, region = (gains[piece][-1], stopped[piece][-1]) if stopped else (0.0, [])
            total += knocked_in(grid, band, limits[piece], values[0], held[piece][-1], gain, region)
        return total

    def _with_left(self, rights: int) -> Policy:
        assert self.given
        return self.by_rights.with_left(rights) if self.by_rights else self.given

    def exercises_today(self) -> bool:
        option = self.option
        if option.contract.dates[0] or self.awaits_touch:
            return False
        if not self.given:
            return any(low <= 0 <= high for low, high in self.regions[0][-1])
        payoff = option.payoff(0, option.origin)
        return bool(payoff[0] > 0 and self._with_left(self.counts[0]).exercises(option, 0, option.origin, payoff)[0])

    def policy(self) -> Policy:
        if self.given:
            return self.given
        escrow = [self.escrow[step] for step in self.schedule.date_steps.tolist()]
        policies = tuple(
            regions.as_policy(
                [each[min(layer, len(each) - 1)] for each in self.regions[:-1]], self.option, self.grid, escrow
            )
            for layer in range(self.counts[0])
        )
        return ByRights(policies) if self.option.has_several_rights else policies[0]
