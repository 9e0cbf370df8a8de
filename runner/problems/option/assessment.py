"""Scoring an exercise policy: a lower bound on the price and, on request, an upper bound and sensitivities."""

import functools
import math

from runner import limits
from runner.errors import Fault
from runner.evaluation.estimate import Assessment, Sample
from runner.evaluation.settings import Evaluation
from runner.problems.option import controls, derivatives, published_mars, ridge_fit, time_step, value_function
from runner.trial.context import Context
from tasks.arrays import power_of_two
from tasks.options.controls import Control
from tasks.options.nested import Nested
from tasks.options.option import Option
from tasks.options.policies import Policy
from tasks.options.premium import has_premium
from tasks.options.samplers import CONTROLLED, PLAIN, UPPER, PolicyValue
from tasks.sampling import Block

_NESTED_LEVEL = 1
_STEP_SHARE = 0.7  # of a tolerance, that the time step may take; errors add in squares, so as much is left


def default_paths(option: Option) -> int:
    return power_of_two(2**24 / (len(option.schedule.times) * option.assets), 2**14, 2**18)


def nested_block_size(option: Option, inner: int) -> int:
    return power_of_two(2**22 / (inner * len(option.schedule.times) * option.assets), 8, max(option.block_size, 8))


def _quickest(option: Option, evaluation: Evaluation) -> str:
    """`premium` does not help sensitivities, and would slow the many paths that they need."""
    return "premium" if has_premium(option) and not evaluation.derivatives else controls.cheapest_family(option)


def suited(option: Option, evaluation: Evaluation) -> Evaluation:
    """Unless told, an upper bound takes the best control, and a lower bound the one that is quickest to an error."""
    control = evaluation.control or (
        "auto" if evaluation.upper_bound or evaluation.inner_points else _quickest(option, evaluation)
    )
    if control == "auto":
        control = "nested" if option.dates > 1 or evaluation.inner_points else controls.cheapest_family(option)
    allowed = ["none", "hedge", "nested", "auto"]
    if option.likeness:
        allowed.append("european")
    if has_premium(option):
        allowed.append("premium")
    if option.model.lognormal and not option.has_several_rights:
        allowed += ["mars", "ridge"]
    if control in ("mars", "ridge") and option.has_several_rights:
        raise Fault("control", f"found {control!r}, which is for one right. Allowed: {', '.join(allowed)}")
    if control == "premium" and control not in allowed:
        raise Fault(
            "control",
            "found 'premium', which is for a plain put or call on one asset, with one right and several dates, "
            f"under GBM or Merton, with no barrier or dropped dividend. Allowed: {', '.join(allowed)}",
        )
    if control not in allowed:
        cause = "a `payoff`" if option.underlying.is_opaque and control == "european" else "this model"
        raise Fault(
            "control",
            f"found {control!r}, which needs closed forms that {cause} does not have. Allowed: {', '.join(allowed)}",
        )
    if evaluation.inner_points and control != "nested":
        raise Fault("inner_points", f"are for the nested control, not for {control!r}")
    derivatives.check(option, evaluation)
    evaluation = evaluation.model_copy(update={"control": control}).with_defaults(sampling="sobol")
    if control != "nested":
        return evaluation.with_paths(default_paths(option) // (4 if control == "premium" else 1))
    limits.check_memory(
        value_function.Effort.at(option, _NESTED_LEVEL).memory(option), "control", "the nested control's fit"
    )
    return evaluation.with_defaults(inner_points=256).with_paths(default_paths(option) // 32)


def _control(option: Option, policy: Policy, evaluation: Evaluation, context: Context) -> Control | None:
    name, stream = evaluation.control, context.stream("control")
    if name == "european" or name == "hedge":
        return controls.fitted_mixture(option, policy, name, stream, context, evaluation.paths)
    if name == "premium":
        return controls.fitted_premium(option, policy, stream, context)
    if name in ("mars", "ridge"):
        return ridge_fit.fit(option, policy, name == "mars", stream, context)
    if name == "nested" and evaluation.inner_points:
        rule, _ = value_function.fit(option, value_function.Effort.at(option, _NESTED_LEVEL), stream, context)
        return Nested(rule, evaluation.inner_points)
    return None


def assess(
    option: Option, policy: Policy, evaluation: Evaluation, context: Context, training: tuple[Block, ...] = ()
) -> Assessment:
    """Where the model has a time step, its error is inside every standard error and the interval."""
    sampled = functools.partial(_as_published, training) if training and evaluation.control == "mars" else _sampled
    if not time_step.has_error(option):
        return sampled(option, policy, evaluation, context)
    paths = default_paths(option) if evaluation.inner_points else evaluation.paths or default_paths(option)
    steps = time_step.StepError(option, policy, context)
    if tolerance := evaluation.tolerance:
        option, error = steps.brought_within(_STEP_SHARE * tolerance)
        left = math.sqrt(tolerance**2 - min(error, _STEP_SHARE * tolerance) ** 2)
        evaluation = evaluation.model_copy(update={"tolerance": left})
    else:
        error = steps.measured(paths if option.dates == 1 else min(paths, default_paths(option) // 8))
    result = sampled(option, policy, evaluation, context)
    result.widen("time_step_error", error)
    if result.derivatives:
        more = derivatives.step_errors(option, policy, evaluation, paths, context)
        result.derivatives = {
            name: (x, math.hypot(noise, more[name])) for name, (x, noise) in result.derivatives.items()
        }
    return result


def _as_published(
    training: tuple[Block, ...], option: Option, policy: Policy, evaluation: Evaluation, context: Context
) -> Assessment:
    result = published_mars.assess(option, policy, training, evaluation, context)
    if evaluation.derivatives:
        paths = evaluation.paths or default_paths(option)
        result.derivatives = derivatives.estimates(option, policy, evaluation, paths, context)
    return result


def _sampled(option: Option, policy: Policy, evaluation: Evaluation, context: Context) -> Assessment:
    assert evaluation.sampling
    inner, bounded = evaluation.inner_points, evaluation.upper_bound
    along = derivatives.sampler(option, policy, evaluation, context) if evaluation.derivatives and not inner else None
    sampler = PolicyValue(option, policy, _control(option, policy, evaluation, context), bounded, along)
    size = nested_block_size(option, inner) if inner else option.block_size
    sample = Sample(context, sampler, context.stream("evaluation"), evaluation.sampling, size, option.runs_user_code)
    estimate = sample.sized(
        evaluation.paths, evaluation.tolerance, [CONTROLLED, UPPER][: 1 + bounded], 2048 if inner else 16384
    )
    result = Assessment.of(estimate, CONTROLLED, UPPER if bounded else None)
    result.variance_reduction = estimate.variance_reduction(CONTROLLED, estimate.variance[PLAIN])
    if along:
        result.derivatives = derivatives.figures(along, estimate)
    elif evaluation.derivatives:  # the nested control needs few paths, but it does not help these
        result.derivatives = derivatives.estimates(
            option, policy, evaluation, max(estimate.paths, default_paths(option)), context
        )
    return result
