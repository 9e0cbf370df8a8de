"""Scoring an exercise policy: a lower bound on the price and, on request, an upper bound and sensitivities."""

from runner.errors import Fault
from runner.evaluation.estimate import Assessment, Sample
from runner.evaluation.settings import Evaluation
from runner.problems.option import controls
from runner.scheduling.context import Context
from tasks.arrays import power_of_two
from tasks.options import european, samplers
from tasks.options.option import Option
from tasks.options.policies import Policy


def suited(option: Option, evaluation: Evaluation) -> Evaluation:
    evaluation = evaluation.with_defaults(sampling="sobol", control=controls.cheapest_family(option))
    if evaluation.control == "european" and not european.has_claims(option):
        raise Fault("control", "x")
    return evaluation.with_paths(
        power_of_two(2**24 / (len(option.schedule.times) * option.assets), 2**14, 2**18)
    )


def assess(option: Option, policy: Policy, evaluation: Evaluation, context: Context) -> Assessment:
    control = (
        None
        if evaluation.control == "none"
        else controls.fitted_mixture(option, policy, evaluation.control, context.stream("control"), context)
    )
    sampler = samplers.PolicyValue(option, policy, control, evaluation.upper_bound)
    sample = Sample(context, sampler, context.stream("evaluation"), evaluation.sampling, option.block_size)
    estimate = sample.sized(evaluation.paths, evaluation.tolerance, [1])
    result = Assessment.of(estimate, samplers.CONTROLLED, samplers.UPPER if evaluation.upper_bound else None)
    result.variance_reduction = estimate.variance_reduction(
        samplers.CONTROLLED, estimate.variance[samplers.PLAIN]
    )
    return result
