"""Backward induction without simulation, for a Bermudan put or call on one asset under GBM or Merton."""

import math
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array
from tasks.options import fourier
from tasks.options.cuts import Interval
from tasks.options.fourier import Frame, Grid, Holding, within
from tasks.options.option import Option
from tasks.options.policies import Policy, Thresholds, policy_of_intervals

_ALL_POINTS = 2**21  # over all steps, which is about a twentieth of a second's work
_POINTS = (2**13, 2**15)  # the limit for one step lies between these, however many or few the steps are
_SAME_LENGTH = 1e-13  # years: even steps differ by rounding alone
_CUTS, _ROUNDS = 32, 4  # a policy's edge is cut into so many parts so often, which finds it to a millionth of a cell


@dataclass(frozen=True)
class Valuation:
    value: float
    error: float  # of the domain and the cuts; plus, if the modes fall short, the change from a coarser grid
    policy: Policy
    holding: Holding
    coarser: Holding | None  # on that coarser grid
    exercised_today: bool


def can_value(option: Option) -> bool:
    contract = option.contract
    is_plain = not (contract.knocks_in or contract.rebate or contract.continuous or option.has_several_rights)
    return is_plain and option.underlying.is_vanilla and option.model.jump_diffusion is not None


def value(option: Option, policy: Policy | None = None, refinement: float = 1) -> Valuation:
    """The price and the best policy; or, given a policy, its exact value."""
    contract, spot = option.contract, option.model.spots[0]
    induction = _Induction(option, refinement)
    holding, regions = induction.run(policy)
    coarser = None if induction.grid.resolved else _Induction(option, refinement / 2).run(policy)[0]

    exercised = not contract.dates[0] and induction.exercises_today(policy, regions[0])
    price = max(contract.sign * (spot - contract.strike) if exercised else float(holding.today[0]), 0.0)
    error = fourier.ACCURACY * max(contract.strike, spot, price)
    if coarser and not exercised:
        error += abs(holding.today[0] - coarser.today[0])
    if option.has_ended:
        price = error = 0.0
    return Valuation(price, float(error), policy or induction.policy_of(regions[:-1]), holding, coarser, exercised)


class _Induction:
    def __init__(self, option: Option, refinement: float) -> None:
        self.option, self.frame = option, Frame(option)
        self.times, self.escrow = option.schedule.times.tolist(), option.escrow.tolist()
        frame, times, lengths = self.frame, option.schedule.times, option.schedule.lengths

        # Decisions are sound where the rest of the life cannot reach the ends, at which the series wraps. The
        # grid is up to doubled on the strike's side, so that the policy is known there too.
        horizons = np.array([times, option.maturity - times])
        below, above = frame.reach(-1, horizons), frame.reach(1, horizons)
        to_strike = [math.log(option.contract.strike) - frame.centre(time) for time in (0.0, option.maturity)]
        low = float(below.sum(axis=0).max())
        low += min(max(-min(to_strike), 0), low)
        high = float(above.sum(axis=0).max())
        high += min(max(*to_strike, 0), high)

        needed = (low + high) / frame.spacing_for(lengths[lengths > 0].min())
        allowed = min(max(_ALL_POINTS / len(lengths), _POINTS[0]), _POINTS[1])
        points = fourier.quick_size(min(needed, allowed) * refinement)
        self.grid = Grid(frame, -low, (low + high) / points, points, resolved=points >= needed)
        self.sound = self.grid.sound(below[1], above[1])

    def run(self, policy: Policy | None) -> tuple[Holding, list[list[Interval]]]:
        """Today's value of holding, and the positions at which each date exercises."""
        option, frame, grid, schedule = self.option, self.frame, self.grid, self.option.schedule
        barriers = option.barrier.band
        date_at = {step: date for date, step in enumerate(schedule.date_steps.tolist())}
        barred, lengths = (schedule.fixed & option.barrier.can_end).tolist(), schedule.lengths.tolist()
        regions: list[list[Interval]] = [[] for _ in range(option.dates)]
        series, values = np.zeros(len(grid.waves), complex), np.empty(grid.points)
        damped_for, damping = math.nan, series

        for step in range(len(lengths) - 1, -1, -1):
            time, escrow = self.times[step], self.escrow[step]
            np.fft.irfft(series, norm="forward", out=values)  # of holding
            stopped: list[Interval] = []
            if step in date_at:
                date, (constant, factor) = date_at[step], frame.payoff(time, escrow)
                gains = factor * grid.growth + constant
                gains -= values
                if date == option.dates - 1:
                    stopped = [fourier.EVERYWHERE]
                elif policy is None:
                    stopped = grid.where_above(gains, fourier.TIE * abs(constant), self.sound[step])
                else:
                    stopped = self._region_of(policy, step, date)
                regions[date] = stopped = within(stopped, frame.positions(time, escrow, frame.in_the_money))
            if not lengths[step]:  # today
                break
            if barred[step]:
                alive = frame.positions(time, escrow, barriers)
                values *= grid.weights([alive])
                stopped = within(stopped, alive)
            if stopped:
                gains *= grid.weights(stopped)
                values += gains
            if not abs(lengths[step] - damped_for) < _SAME_LENGTH:
                damped_for, damping = lengths[step], grid.damping(lengths[step])
            np.fft.rfft(values, out=series)
            series *= damping
        return Holding(grid, series), regions

    def exercises_today(self, policy: Policy | None, region: list[Interval]) -> bool:
        if policy is None:
            return any(low <= 0 <= high for low, high in region)
        state = self.option.origin
        payoff = self.option.payoff(0, state)
        return bool(payoff[0] > 0 and policy.exercises(self.option, 0, state, payoff)[0])

    def _region_of(self, policy: Policy, step: int, date: int) -> list[Interval]:
        option, frame, grid = self.option, self.frame, self.grid
        if isinstance(policy, Thresholds):
            threshold = float(policy.values[date])
            prices = (threshold, math.inf) if frame.tilt else (0.0, threshold)
            return [frame.positions(self.times[step], self.escrow[step], prices)]

        def exercises(positions: Array) -> Array:
            state = np.ones((option.rows, positions.size))
            state[0] = positions.ravel() + frame.centre(self.times[step])
            state[option.level_row] = np.exp(state[0]) + self.escrow[step]
            payoff = option.payoff(date, state)
            return (policy.exercises(option, date, state, payoff) & (payoff > 0)).reshape(positions.shape)

        inside = exercises(grid.positions)
        crossings, width = grid.positions[:-1][inside[1:] != inside[:-1]], grid.spacing
        for _ in range(_ROUNDS if crossings.size else 0):
            width /= _CUTS
            found = exercises(crossings[:, None] + width * np.arange(_CUTS + 1))
            crossings = crossings + width * (found[:, 1:] != found[:, :1]).argmax(axis=1)
        return fourier.between(bool(inside[0]), crossings.tolist())

    def policy_of(self, regions: list[list[Interval]]) -> Policy:
        """A region that passes an end of the grid is open on that side."""
        first, last = self.grid.start, self.grid.start + self.grid.points * self.grid.spacing
        regions = [within(region, (first, last)) for region in regions]
        bounds = np.full((len(regions), max(map(len, regions), default=0) or 1, 2), np.nan)
        for date, (step, region) in enumerate(zip(self.option.schedule.date_steps.tolist(), regions, strict=False)):
            centre, escrow = self.frame.centre(self.times[step]), self.escrow[step]
            for index, (low, high) in enumerate(region):
                bounds[date, index, 0] = math.exp(centre + low) + escrow if low > first else 0.0
                bounds[date, index, 1] = math.exp(centre + high) + escrow if high < last else math.inf
        return policy_of_intervals(self.option, bounds)
