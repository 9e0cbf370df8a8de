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
from dataclasses import dataclass, replace

from runner import limits
from runner.evaluation.estimate import Assessment, Estimate, Sample
from runner.problems.option import assessment, controls, value_function
from runner.problems.option.value_function import Effort
from runner.trial.context import Context
from tasks.arrays import power_of_two
from tasks.options.fitted import ValueRule
from tasks.options.nested import Nested, twice_bounded
from tasks.options.option import Option
from tasks.options.samplers import CONTROLLED, GAP, PLAIN, UPPER, PolicyValue

UNSEEN = 4e-7
"""Of the scale: what paths too rare to be met may be worth."""
NEGLIGIBLE = 1e-5
"""Of the scale: a price so low that such paths may be much of it."""
_FEWEST_PATHS = 1024  # below these the bounds' skew would show in the coverage
_PILOT_PATHS = 384  # enough to know the two noises well within the factor of 2 between plans
_FIRST_BLOCK = 256  # paths: in a smaller block, Python's share of the time shows
_TOP_LEVEL = 5  # it costs some 3,000 times the first
_INNER_RATE = 1.8  # the inner variance falls as this power of the points
_FIT_GAIN = 3.5  # a level divides the fit's variance by about this
_AIM = 0.93  # of the width, so that one sample is nearly always enough
_ERRORS_A_WIDTH = 3.93  # each bound has 1.96 standard errors beyond it, and a little more by Student's law
_GAP_MARGIN = 1.2  # for the doubt in the pilot's gap
_INNER_POINTS = [16 << doubling for doubling in range(12)]
_OUTER_COST = 44  # an outer path, with its probes, takes about as long as so many inner points
_GRAM_SPEED = 60  # a fit multiplies about so many pairs of parameters at a site in the time of one inner point
_LEAST_FIT_NOISE = 0.1  # of the inner noise: it is found as a difference, which may come out as nothing
_TIME_SHARE = 0.8  # of the time left that a plan may take, since its timing is rough
_TRIFLE = 64 * _FEWEST_PATHS  # a plan this cheap is run however late it is
_RELAXING, _TIGHTENING = 1.2, 0.7  # of the aim: while no plan is affordable, and after one has missed
_OVERRUN = 6  # times the planned paths: beyond this the plan was wrong, and a new one is cheaper
_TOP_UP = 1.15  # more paths than the errors ask for, so that one top-up is nearly always enough
_SOBOL_POWER = 1.6  # paths grow as this power of the excess width: between 2 for plain paths and 1 for Sobol's best
_CONTROL_GAIN = 1.15  # by which a control must divide the error to earn its time; on Sobol points many do not
_RARE = 1e-3  # of the scale: at a lower price few paths pay, so a first sample knows its error badly
_RARE_DOUBT = 1.6  # on a rare Bermudan's errors: most samples lack the few paths that hold most of the variance
_LEAST_SAMPLED = 0.25  # of `UNSEEN`: an interval that must hold it gains little from a sampled part below this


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
        for inner in _INNER_POINTS:
            variance = self.fit / fit_gain + self.inner / inner**_INNER_RATE
            if (room := _AIM * width - _GAP_MARGIN * self.gap_rate * variance) > 0:
                paths = max(math.ceil(variance * (_ERRORS_A_WIDTH / room) ** 2), _FEWEST_PATHS)
                plans.append((paths * (inner + _OUTER_COST), inner, paths))
        return min(plans)


class Bracket:
    """`scale_out(seconds)` is told how long the next piece of work should take, and gives the context for it."""

    def __init__(self, option: Option, scale_out: Callable[[float], Context]) -> None:
        self._option, self._scale_out, self._deadline = option, scale_out, math.inf
        self._context = scale_out(0)
        self._seconds_a_point = 0.0
        self.rule, self.level = ValueRule(()), 0
        self._noise: Noise | None = None
        self._rounds = 0

    def close(self, width_for: Callable[[float], float], deadline: float) -> Assessment:
        """A later call keeps the fit, and draws a new sample."""
        self._deadline = deadline

        def sampled_width(price: float) -> float:
            unseen = self._unseen(price)
            return max(width_for(price) - unseen, _LEAST_SAMPLED * unseen)

        result = (self._european if self._option.dates == 1 else self._bermudan)(sampled_width)
        result.ci_high += self._unseen(result.estimate)
        return result

    def _unseen(self, price: float) -> float:
        is_negligible = abs(price) < NEGLIGIBLE * self._option.scale and not self._option.has_ended
        return UNSEEN * self._option.scale * is_negligible

    def _doubt(self, price: float) -> float:
        return _RARE_DOUBT if abs(price) < _RARE * self._option.scale else 1.0

    def _bermudan(self, width_for: Callable[[float], float]) -> Assessment:
        noise, best, caution = self._noise or self._refit(value_function.first_level(self._option)), None, 1.0
        while True:
            width = caution * width_for(noise.price) / self._doubt(noise.price)
            while min(noise.plan(width)[0], self._cost_after_refit(noise, width)) > self._affordable():
                if width > 1e3 * self._option.scale or noise.plan(width)[0] <= _TRIFLE:
                    break
                width *= _RELAXING  # out of time: aim at the best that it allows
            cost, inner, paths = noise.plan(width)
            if self._cost_after_refit(noise, width) < cost:
                noise = self._refit(self.level + 1)
                continue
            self._context = self._scale_out(min(cost, self._affordable()) * self._seconds_a_point)
            self._rounds += 1
            result = self._bounds(inner, paths, self._rounds, width_for)
            best = min(best or result, result, key=lambda each: each.width)
            if result.width <= width_for(result.estimate) or self._affordable() < 2 * cost:
                return best
            caution *= _TIGHTENING

    def _affordable(self) -> float:
        return _TIME_SHARE * (self._deadline - time.monotonic()) / self._seconds_a_point

    def _fit_cost(self, level: int) -> float:
        effort = Effort.at(self._option, level)
        parameters = effort.units * (value_function.feature_count(self._option) + 1)
        steps = len(self._option.schedule.times) / self._option.dates * math.sqrt(self._option.assets)
        return (
            effort.sites * (effort.inner_points + _OUTER_COST / 2 + (parameters**2 / _GRAM_SPEED + parameters) / steps)
            + 2 * _PILOT_PATHS * effort.inner_points
        )

    def _cost_after_refit(self, noise: Noise, width: float) -> float:
        """A fit that is still too coarse for the width is worth improving if the one after would do."""
        level = self.level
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
        inner = effort.inner_points * (1 if self.rule.soft else 2)  # a soft fit's own are twice as many
        sampler = functools.partial(twice_bounded, option, self.rule, inner)
        size = min(assessment.nested_block_size(option, inner), _PILOT_PATHS // 3)
        sample = Sample(context, sampler, context.stream("control").at(level), "pseudo", size, option.runs_user_code)
        sample.grow(size)  # compiles what is needed, which the timing below must not count
        started = time.monotonic()
        pilot = sample.grow(_PILOT_PATHS, self._is_late)
        self._seconds_a_point = (time.monotonic() - started) / (2 * (inner + _OUTER_COST) * max(pilot.paths - size, 1))
        price, _, gap = pilot.mean  # of two runs: their mean, half their difference, and the gap
        total, halved, _ = pilot.variance
        within = 2 * halved
        fit = max(total - halved, _LEAST_FIT_NOISE * within)
        self._noise = Noise(price, fit, within * inner**_INNER_RATE, gap / (fit + within) if fit else 0.0)
        return self._noise

    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline

    def _bounds(self, inner: int, paths: int, attempt: int, width_for: Callable[[float], float]) -> Assessment:
        option, context = self._option, self._context
        sampler = PolicyValue(option, self.rule, Nested(self.rule, inner), upper_bound=True)
        size = min(assessment.nested_block_size(option, inner), power_of_two(paths / 8, _FIRST_BLOCK))
        sample = Sample(
            context, sampler, context.stream("evaluation").at(attempt), "pseudo", size, option.runs_user_code
        )

        def grown(paths: int, stop: Callable[[], bool] = lambda: False) -> Estimate:
            estimate = sample.grow(paths, stop)
            return replace(estimate, std_error=self._doubt(estimate.mean[CONTROLLED]) * estimate.std_error)

        estimate = grown(_FIRST_BLOCK)
        most, paths = _OVERRUN * paths, max(paths // 2, _FEWEST_PATHS)  # these tell the size better than the pilot
        while estimate.paths < paths <= most and not self._is_late():
            estimate = grown(paths, self._is_late)
            room = width_for(estimate.mean[CONTROLLED]) - estimate.mean[GAP]
            errors = estimate.student * (estimate.std_error[CONTROLLED] + estimate.std_error[UPPER])
            if errors > room > 0:
                paths = math.ceil(_TOP_UP * paths * (errors / room) ** 2)
        return Assessment.of(estimate, CONTROLLED, UPPER)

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
            result, pace = Assessment.of(estimate, CONTROLLED, CONTROLLED), (time.monotonic() - started) / paths
            if attempt == 1 and estimate.std_error[PLAIN] < _CONTROL_GAIN * estimate.std_error[CONTROLLED]:
                sampler = PolicyValue(option, self.rule, None)
            excess = result.width / width_for(result.estimate)
            if attempt == 1 and abs(result.estimate) < _RARE * option.scale:
                excess = max(excess, 4)
            wanted = power_of_two(2 * paths * min(max(_RELAXING * excess, 1) ** _SOBOL_POWER, 32))
            allowed = power_of_two((self._deadline - time.monotonic()) / pace)
            if excess <= 1 or allowed <= paths:
                return result
            paths = min(wanted, allowed)
            took = paths * pace
