"""Closing a lower and an upper bound on a price, at the least cost.

The interval is the gap between the bounds plus their sampling errors. Both come from two noises, the fit's
error and the inner sample's, which a pilot tells apart. The plan then buys a better fit, more inner points
or more paths, whichever is cheapest. The reported sample is new, and its size is chosen from variances
alone, never from the bounds themselves; so choosing does not spoil the coverage.
"""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from runner import limits
from runner.evaluation.estimate import Assessment, Estimate, Sample
from runner.problems.option import assessment, controls, value_function
from runner.problems.option.value_function import Effort
from runner.trial.context import Context
from tasks.arrays import power_of_two
from tasks.options.features import feature_count
from tasks.options.fitted import ValueRule
from tasks.options.nested import Nested, twice_bounded
from tasks.options.option import Option
from tasks.options.samplers import CONTROLLED, GAP, UPPER, PolicyValue

UNSEEN = 4e-7
"""Of the scale: what paths too rare to be met may be worth."""
_FEWEST_PATHS = 1024  # below these the bounds' skew would show in the coverage
_PILOT_PATHS = 384
_TOP_LEVEL = 5
_INNER_RATE = 1.45  # the inner variance falls as this power of the points
_FIT_GAIN = 3.5  # a level divides the fit's variance by about this
_AIM = 0.93  # of the width, so that one sample is nearly always enough


@dataclass(frozen=True)
class Noise:
    """Of one path's bounds."""

    price: float
    fit: float  # variance
    inner: float  # variance, at one inner point, by the law above
    gap_rate: float  # the gap between the bounds, for each unit of variance

    def plan(self, width: float, fit_gain: float = 1.0) -> tuple[float, int, int]:
        """The cheapest (cost in inner points a date, inner points, paths) that meets the width."""
        plans = [(math.inf, 4096, _FEWEST_PATHS)]
        for inner in (16 << doubling for doubling in range(12)):
            variance = self.fit / fit_gain + self.inner / inner**_INNER_RATE
            if (room := _AIM * width - 1.2 * self.gap_rate * variance) > 0:
                paths = max(math.ceil(variance * (3.93 / room) ** 2), _FEWEST_PATHS)
                plans.append((paths * (inner + 24), inner, paths))  # an outer path costs about 24 inner points
        return min(plans)


class Bracket:
    """`scale_out(seconds)` is told how long the next piece of work should take, and gives the context for it."""

    def __init__(self, option: Option, scale_out: Callable[[float], Context], deadline: float) -> None:
        self._option, self._scale_out, self._deadline = option, scale_out, deadline
        self._context = scale_out(0)
        self._seconds_a_point = 0.0
        self.rule, self.level = ValueRule(()), 0

    def close(self, width_for: Callable[[float], float]) -> Assessment:
        if self._option.dates == 1:
            return self._european(width_for)
        level, rounds, best, caution = value_function.first_level(self._option), 0, None, 1.0
        noise = self._refit(level)
        while True:
            width = caution * width_for(noise.price)
            while min(noise.plan(width)[0], self._cost_after_refit(noise, level, width)) > self._affordable():
                if width > 1e3 * self._option.scale or noise.plan(width)[0] <= 64 * _FEWEST_PATHS:
                    break
                width *= 1.2  # out of time: aim at the best that it allows
            cost, inner, paths = noise.plan(width)
            if self._cost_after_refit(noise, level, width) < cost:
                level += 1
                noise = self._refit(level)
                continue
            self._context = self._scale_out(min(cost, self._affordable()) * self._seconds_a_point)
            rounds += 1
            result = self._bounds(inner, paths, rounds, width_for)
            best = min(best or result, result, key=lambda each: each.width)
            if result.width <= width_for(result.estimate) or self._affordable() < 2 * cost:
                return best
            caution *= 0.7

    def _affordable(self) -> float:
        return 0.8 * (self._deadline - time.monotonic()) / self._seconds_a_point

    def _fit_cost(self, level: int) -> float:
        effort = Effort.at(self._option, level)
        parameters = effort.units * (feature_count(self._option) + 1)
        steps = len(self._option.schedule.times) / self._option.dates * math.sqrt(self._option.assets)
        return (
            effort.sites * (effort.inner_points + (parameters**2 / 60 + parameters) / steps)
            + 2 * _PILOT_PATHS * effort.inner_points
        )

    def _cost_after_refit(self, noise: Noise, level: int, width: float) -> float:
        """A fit that is still too coarse for the width is worth improving if the one after would do."""
        if level >= _TOP_LEVEL or Effort.at(self._option, level + 1).memory(self._option) > limits.memory() / 4:
            return math.inf
        return min(
            sum(self._fit_cost(between + 1) for between in range(level, top))
            + noise.plan(width, _FIT_GAIN ** (top - level))[0]
            for top in range(level + 1, _TOP_LEVEL + 1)
        )

    def _refit(self, level: int) -> Noise:
        option, effort = self._option, Effort.at(self._option, level)
        self._context = context = self._scale_out(self._fit_cost(level) * self._seconds_a_point)
        self.level, guess = level, self.rule if self.rule.surfaces else None
        self.rule, _ = value_function.fit(option, effort, context.stream("fit").at(level), context, guess)
        inner = 2 * effort.inner_points
        sampler = functools.partial(twice_bounded, option, self.rule, inner)
        size = min(assessment.nested_block_size(option, inner), _PILOT_PATHS // 6)
        sample = Sample(context, sampler, context.stream("control").at(level), "pseudo", size, option.runs_user_code)
        sample.grow(size)  # compiles what is needed, which the timing below must not count
        started = time.monotonic()
        pilot = sample.grow(_PILOT_PATHS, self._is_late)
        self._seconds_a_point = (time.monotonic() - started) / (2 * (inner + 24) * max(pilot.paths - size, 1))
        price, _, gap = pilot.mean  # of two runs: their mean, half their difference, and the gap
        total, halved, _ = pilot.variance
        within = 2 * halved
        fit = max(total - halved, 0.1 * within)
        return Noise(price, fit, within * inner**_INNER_RATE, gap / (fit + within) if fit else 0.0)

    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline

    def _bounds(self, inner: int, paths: int, attempt: int, width_for: Callable[[float], float]) -> Assessment:
        option, context = self._option, self._context
        sampler = PolicyValue(option, self.rule, Nested(self.rule, inner), upper_bound=True)
        size = min(assessment.nested_block_size(option, inner), power_of_two(paths / 8))
        sample = Sample(
            context, sampler, context.stream("evaluation").at(attempt), "pseudo", size, option.runs_user_code
        )
        estimate = sample.grow(128)
        most = 6 * paths  # beyond this the plan was wrong, and a new one is cheaper
        while estimate.paths < paths <= most and not self._is_late():
            estimate = sample.grow(paths, self._is_late)
            room = width_for(estimate.mean[CONTROLLED]) - estimate.mean[GAP]
            errors = estimate.student * (estimate.std_error[CONTROLLED] + estimate.std_error[UPPER])
            if errors > room > 0:
                paths = math.ceil(1.15 * paths * (errors / room) ** 2)
        return self._assessed(estimate, UPPER)

    def _european(self, width_for: Callable[[float], float]) -> Assessment:
        """With no choice to make, the two bounds are one."""
        option, context = self._option, self._context
        control = controls.fitted_mixture(
            option, self.rule, controls.cheapest_family(option), context.stream("control"), context
        )
        sampler = PolicyValue(option, self.rule, control)
        paths, took, attempt = assessment.default_paths(option) // 4, 0.0, 0
        while True:  # each sample is new, and sized from the one before
            context, started, attempt = self._scale_out(took), time.monotonic(), attempt + 1
            sample = Sample(
                context,
                sampler,
                context.stream("evaluation").at(attempt),
                "sobol",
                option.block_size,
                option.runs_user_code,
            )
            estimate = sample.grow(paths)
            result, pace = self._assessed(estimate, CONTROLLED), (time.monotonic() - started) / paths
            excess = result.width / width_for(result.estimate)
            if attempt == 1 and abs(result.estimate) < 1e-3 * option.scale:  # few paths pay, so the error is ill known
                excess = max(excess, 4)
            wanted = power_of_two(2 * paths * min(max(1.2 * excess, 1) ** 1.6, 32))
            allowed = power_of_two((self._deadline - time.monotonic()) / pace)
            if excess <= 1 or allowed <= paths:
                return result
            paths = min(wanted, allowed)
            took = paths * pace

    def _assessed(self, estimate: Estimate, upper_row: int) -> Assessment:
        result = Assessment.of(estimate, CONTROLLED, upper_row)
        knocked_out = self._option.contract.has_barrier and not self._option.origin[-1, 0]
        if abs(result.estimate) < 1e-5 * self._option.scale and not knocked_out:  # rarer payoffs go unseen
            result.ci_high += UNSEEN * self._option.scale
        return result
