"""The mean of one price over the fixings so far. It also remembers the mean of the log price, for its claims."""

import math
from dataclasses import replace

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.claims import Black, Claim, Likeness, Moment, claim_times
from tasks.options.models.laws import Lognormal
from tasks.options.underlyings.spot import OnePrice
from tasks.options.underlyings.underlying import NEVER, Dependence, Features


class Average(OnePrice):
    memory_rows = 2
    pays_on_fixings = True
    has_offsets = True

    @property
    def _mean_row(self) -> int:
        return self.row + 1

    @property
    def _log_mean_row(self) -> int:
        return self.row + 2

    @property
    def remembered(self) -> tuple[str, ...]:
        return ("average",)

    def fill_memory(self, start: Array, states: Array, steps: slice) -> None:
        schedule = self.terms.schedule
        shares = (schedule.fixed[steps] / np.maximum(schedule.fixings_so_far[steps], 1)).astype(states.dtype)
        kernels.paths.running_mean(start, states, shares, self.row, self._mean_row)
        kernels.paths.running_mean(start, states, shares, 0, self._log_mean_row)

    def complete(self, state: Array) -> None:
        state[self._log_mean_row] = np.log(state[self._mean_row]) + state[0] - np.log(state[self.row])

    def intrinsic(self, states: Array) -> Array:
        mean = states[..., self._mean_row, :]
        return mean - self.strike if self.sign > 0 else self.strike - mean

    def feature_count(self) -> int:
        return 2

    def features(self) -> Features:
        def mean_and_lead(state: Array, payoff: Array) -> Array:
            log_mean = np.log(state[self._mean_row])
            return np.stack([log_mean, np.log(state[self.row]) - log_mean])

        return mean_and_lead

    def units(self, state: Array) -> Array | float:
        return self.terms.scale if self.sign < 0 else state[self._mean_row] + self.strike

    def signal(self, states: Array) -> Array:
        bound = np.maximum if self.sign > 0 else np.minimum
        return self.sign * (bound(states[..., self.row, :], self.strike) - states[..., self._mean_row, :])

    def signal_levels(self, thresholds: Array) -> Array:
        return np.clip(-thresholds, -NEVER / 10, NEVER / 10)

    @property
    def likeness(self) -> Likeness:
        return Likeness.USEFUL if self.terms.model.lognormal else super().likeness

    def claims(self) -> list[Claim]:
        """Options that end on the first date, the middle one and the last."""
        if not (law := self.terms.model.lognormal):
            return super().claims()
        steps = self.terms.schedule.date_steps
        return [self._geometric(law, step) for step in sorted({steps[0], steps[len(steps) // 2], steps[-1]})]

    def _geometric(self, law: Lognormal, last: int) -> Claim:
        """The option on the geometric average of the fixings up to step `last`, moved to the same mean."""
        terms, schedule, times = self.terms, self.terms.schedule, claim_times(self.terms)
        counts = np.append(0, schedule.fixings_so_far)
        total, drift, variance = counts[last + 1], law.drifts[0], law.volatilities[0] ** 2
        ahead = np.maximum(total - counts, 0) / total  # the share of the fixings that are still to come
        spans = np.append(schedule.lengths, 0)
        means = drift * np.cumsum((ahead * spans)[::-1])[::-1]
        spreads = np.sqrt(variance * np.cumsum((ahead**2 * spans)[::-1])[::-1])
        fixed = schedule.fixed[: last + 1]
        forwards = np.exp((drift + variance / 2) * times[1 : last + 2][fixed])
        means += math.log(forwards.mean()) - means[0] - spreads[0] ** 2 / 2
        strike = max(self.strike - terms.escrow[: last + 1][fixed].mean(), 1e-9 * terms.scale)
        discount = law.discount(times[last + 1])
        black = Black.of(self.sign, strike, discount, np.ones((1, len(times))), means[None], spreads[None])

        def claim(moment: Moment) -> Array:
            if moment.first > last:
                return np.zeros_like(moment.row(0))
            if moment.steps is not None:
                moment = replace(moment, steps=np.minimum(moment.steps, last - moment.first))
            share = ahead[moment.times]
            return black(share * moment.row(0) + (1 - share) * moment.row(self._log_mean_row), moment.times)

        return claim

    def outlook(self, state: Array, step: int) -> tuple[Array, float]:
        counts = self.terms.schedule.fixings_so_far
        left = 1 - (counts[step - 1] if step else 0) / counts[-1]
        return self.intrinsic(state) + left * self.sign * (state[self.row] - state[self._mean_row]), left

    def normal_rows(self) -> list[int]:
        return [0, self._log_mean_row]

    def normal_step(self, law: Lognormal, steps: slice) -> tuple[Array, float, Array]:
        schedule, lengths = self.terms.schedule, self.terms.schedule.lengths[steps]
        later = np.cumsum(schedule.fixed[steps][::-1])[::-1] / schedule.fixings_so_far[steps][-1]
        loadings, variance = np.array([np.ones_like(later), later]), law.covariance(self.terms.maturity)[0, 0]
        return law.drifts[0] * loadings @ lengths, later[0], variance * (loadings * lengths) @ loadings.T

    def dependence(self, moment: Moment) -> Dependence:
        assert moment.steps is not None
        schedule = self.terms.schedule
        steps = np.repeat(np.flatnonzero(schedule.fixed)[:, None], moment.paths, axis=1)
        return Dependence(steps, (steps <= moment.steps) / schedule.fixings_so_far[moment.steps])

    @property
    def sees_spot_directly(self) -> bool:
        return not self.terms.contract.fixings[0]
