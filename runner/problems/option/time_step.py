"""The error of a model that is simulated in steps: measuring it, and shortening the steps until it is small."""

import math
from collections.abc import Callable

import numpy as np

from runner import limits
from runner.evaluation.estimate import Sample
from runner.problems.option import controls, value_function
from runner.trial.context import Context
from tasks.arrays import Array
from tasks.moments import Sampler
from tasks.options import halving
from tasks.options.fitted import ValueRule
from tasks.options.option import Option
from tasks.options.policies import Policy
from tasks.options.samplers import PolicyValue
from tasks.options.sensitivities import Sensitivities

_WHOLE_ERROR = 2.0  # times what a halving changes, for a scheme of first order; for a better one it is less
_FIRST_PATHS = 8192
_MOST_STEPS = 2**23  # over all paths of one measurement, which then takes from one second to ten
_MOST_HALVINGS = 6


def has_error(option: Option) -> bool:
    return option.has_step_error


def _sample(option: Option, sampler: Sampler, context: Context) -> Sample:
    stream = context.stream("control").at("time step", option.halvings)
    return Sample(context, sampler, stream, "sobol", option.halved().block_size, option.runs_user_code)


def of_derivatives(sensitivities: Sensitivities, paths: int, context: Context) -> Array:
    """Root mean squares, which hold the doubt of their own measurement."""
    option = sensitivities.option
    sampler = halving.WholePaths(PolicyValue(option, sensitivities.policy, None, sensitivities=sensitivities))
    change = _sample(option, sampler, context).grow(paths)
    return _WHOLE_ERROR * np.hypot(change.mean, change.std_error)[1:]


class StepError:
    """Of a policy's value; by default, of the best policy's, which is worth about `price`."""

    def __init__(self, option: Option, policy: Policy | None, context: Context) -> None:
        self._option, self._context = option, context
        effort = value_function.Effort.at(option, value_function.first_level(option))
        self._rule, self.price = ValueRule(()), math.nan
        if option.dates > 1 or policy is None:
            self._rule, self.price = value_function.fit(option, effort, context.stream("control").at("step"), context)
        self._policy = policy or self._rule

    def _sample(self, option: Option) -> Sample:
        if option.dates > 1:
            return _sample(option, halving.DateByDate(option, self._policy, self._rule), self._context)
        if option.has_bridge:  # the two paths' controls would differ by more than their rewards
            return _sample(option, halving.WholePaths(PolicyValue(option, self._policy, None)), self._context)
        family, stream = controls.cheapest_family(option), self._context.stream("control").at("step")
        control = controls.fitted_mixture(option, self._policy, family, stream, self._context)
        return _sample(option, halving.WholePaths(PolicyValue(option, self._policy, control)), self._context)

    def measured(self, paths: int) -> float:
        """A root mean square, which holds the doubt of its own measurement."""
        return _WHOLE_ERROR * math.hypot(*self._sample(self._option).grow(paths).figure(0))

    def brought_within(self, allowed: float, is_late: Callable[[], bool] = lambda: False) -> tuple[Option, float]:
        """The option with steps short enough, and their error. It is more if the user set them, or a limit is met."""
        option, error = self._option, self._closely(self._option, allowed, is_late)
        while error > allowed and can_halve(option) and not is_late():
            option, error = halved(option, error)
            if error > allowed:  # the scheme may do better than first order
                error = min(error, self._closely(option, allowed, is_late))
        return option, error

    def _closely(self, option: Option, allowed: float, is_late: Callable[[], bool]) -> float:
        """On more paths until it is clear on which side of `allowed` the error lies, or a halving is cheaper."""
        sample, paths = self._sample(option), _FIRST_PATHS
        while True:
            change, noise = sample.grow(paths).figure(0)
            error = _WHOLE_ERROR * math.hypot(change, noise)
            is_spent = paths * len(option.schedule.times) >= _MOST_STEPS or is_late()
            if error <= allowed or noise < abs(change) / 4 or is_spent:
                return error
            paths *= 2


def halved(option: Option, error: float) -> tuple[Option, float]:
    """With the error that a scheme of first order would have."""
    return option.halved(), error / _WHOLE_ERROR


def can_halve(option: Option) -> bool:
    is_given = option.keeps_its_steps
    return not is_given and option.halvings < _MOST_HALVINGS and 2 * len(option.schedule.times) <= limits.STEPS
