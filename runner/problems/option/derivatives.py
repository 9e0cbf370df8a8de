"""Which estimator of a sensitivity is valid for which option, and their evaluation."""

import numpy as np

from runner.errors import Fault
from runner.evaluation.estimate import Estimate, Sample
from runner.evaluation.settings import Evaluation
from runner.problems.option import time_step
from runner.problems.option.controls import cheapest_family, fitted_mixture
from runner.trial.context import Context
from tasks.options.models import Gbm, Heston, Merton
from tasks.options.option import Option
from tasks.options.policies import Policy, Thresholds
from tasks.options.samplers import PolicyValue
from tasks.options.schedule import INSTANT
from tasks.options.scoring import has_boundary_terms
from tasks.options.sensitivities import Sensitivities, sees_spot_directly

NAMES = ("spot", "gamma", "strike", "rate", "volatility", "dividend", "maturity")


def absence(option: Option, name: str) -> str | None:
    """Why the option has no such derivative."""
    if name == "strike" and not option.contract.strike:
        return "this contract has no strike"
    if name == "dividend" and not option.dividends:
        return "the model has no cash dividend before maturity"
    if name == "maturity" and option.dividends and option.dividends[-1][0] > option.maturity - 2 * INSTANT:
        return "a dividend falls on maturity, so the value jumps there"
    if name == "maturity" and option.contract.payoff:
        return "a `payoff` may depend on the time in a way that cannot be seen"
    if name in ("volatility", "maturity") and not isinstance(option.model, Gbm | Merton):
        return "it is for GBM and Merton: a scheme for a moving variance is not smooth in it"
    return None


def _not_pathwise(option: Option, name: str) -> str | None:
    if option.contract.payoff:
        return "a `payoff` may jump, which perturbation analysis would miss"
    if option.contract.has_barrier and name != "strike":
        return "the payoff jumps at a barrier, which perturbation analysis would miss"
    return None


def _no_ratio(option: Option, name: str) -> str | None:
    model = option.model
    if name == "gamma" and sees_spot_directly(option):
        return "the payoff has a kink in today's price itself"
    if isinstance(model, Gbm):
        smooth = min(model.volatilities) > 0 and np.linalg.eigvalsh(model.correlations)[0] > 1e-8
    elif isinstance(model, Heston):
        smooth = abs(model.correlation) < 1 and model.variance > 0 and name in ("spot", "gamma")
        smooth |= (
            2 * model.mean_reversion * model.long_run_variance >= model.volatility_of_variance**2 > 0
            and abs(model.correlation) < 1
        )
    else:
        smooth = isinstance(model, Merton) and model.volatility > 0
    return (
        None
        if smooth
        else "a likelihood ratio needs every step to have a density: noise in every direction, at all times"
    )


def refusal(option: Option, name: str, estimator: str | None) -> str | None:
    """Gamma is always a likelihood ratio: a path's slope has no derivative at the payoff's kink."""
    pathwise, ratio = _not_pathwise(option, name), _no_ratio(option, name)
    if reason := absence(option, name):
        return reason
    if name == "gamma" or estimator == "likelihood-ratio":
        return ratio
    if estimator == "perturbation":
        return pathwise and f"{pathwise}. Use derivative_estimator = 'likelihood-ratio'"
    return pathwise and ratio and f"{pathwise}; and {ratio}"


def check(option: Option, evaluation: Evaluation) -> None:
    for name in evaluation.derivatives:
        if reason := refusal(option, name, evaluation.derivative_estimator):
            raise Fault("derivatives", f"cannot estimate {name!r}: {reason}")


def _is_pathwise(option: Option, policy: Policy, name: str, estimator: str | None) -> bool:
    """Left to choose, we take the estimator in which the policy's error is of second order, if there is one."""
    if name == "gamma" or estimator:
        return name != "gamma" and estimator == "perturbation"
    exact = option.dates == 1 or (isinstance(policy, Thresholds) and has_boundary_terms(option))
    if name == "spot" and not exact and not sees_spot_directly(option) and not _no_ratio(option, name):
        return False
    return not _not_pathwise(option, name)


def sampler(option: Option, policy: Policy, evaluation: Evaluation, context: Context) -> Sensitivities:
    names, stream = tuple(dict.fromkeys(evaluation.derivatives)), context.stream("control")
    pathwise = tuple(_is_pathwise(option, policy, name, evaluation.derivative_estimator) for name in names)
    control = None
    if any(name in ("spot", "gamma") and not along for name, along in zip(names, pathwise, strict=True)):
        control = fitted_mixture(option, policy, cheapest_family(option), stream, context)
    pilot = Sample(
        context,
        PolicyValue(option, policy, None),
        stream.at("value"),
        "sobol",
        option.block_size,
        option.runs_user_code,
    )
    return Sensitivities(option, policy, names, pathwise, control, pilot.grow(512).mean[0])


def figures(sensitivities: Sensitivities, estimate: Estimate) -> dict[str, tuple[float, float]]:
    """From the last rows of an estimate. Where all paths agree, one more might not have, so no error is below that."""
    rows = {name: estimate.figure(row) for row, name in enumerate(sensitivities.names, -len(sensitivities.names))}
    return {name: (mean, max(error, abs(mean) / estimate.paths)) for name, (mean, error) in rows.items()}


def estimates(
    option: Option, policy: Policy, evaluation: Evaluation, paths: int, context: Context
) -> dict[str, tuple[float, float]]:
    """On paths of their own."""
    sensitivities, stream = sampler(option, policy, evaluation, context), context.stream("evaluation")
    sample = Sample(
        context,
        sensitivities,
        stream,
        evaluation.sampling or "sobol",
        option.block_size,
        option.runs_user_code,
    )
    return figures(sensitivities, sample.grow(paths))


def step_errors(
    option: Option, policy: Policy, evaluation: Evaluation, paths: int, context: Context
) -> dict[str, float]:
    """What the time step adds to each derivative's error."""
    if not time_step.has_error(option):
        return dict.fromkeys(evaluation.derivatives, 0.0)
    sensitivities = sampler(option, policy, evaluation, context)
    errors = time_step.of_derivatives(sensitivities, paths, context)
    return dict(zip(sensitivities.names, errors.tolist(), strict=True))
