"""Which estimator of a sensitivity is valid for which option, and their evaluation."""

from runner.errors import Fault
from runner.evaluation.estimate import Estimate, Sample
from runner.evaluation.settings import Evaluation
from runner.problems.option import time_step
from runner.problems.option.controls import cheapest_family, fitted_mixture
from runner.trial.context import Context
from tasks.options.option import Option
from tasks.options.policies import Policy, Thresholds
from tasks.options.samplers import PolicyValue
from tasks.options.schedule import INSTANT
from tasks.options.scoring import has_boundary_terms
from tasks.options.sensitivities import Estimator, Sensitivities

NAMES = ("spot", "gamma", "strike", "rate", "volatility", "dividend", "maturity")


def absence(option: Option, name: str) -> str | None:
    """Why the option has no such derivative."""
    if name == "strike" and not option.contract.strike:
        return "this contract has no strike"
    if name == "dividend" and not option.dividends:
        return "the model has no cash dividend before maturity"
    if name == "maturity" and option.dividends and option.dividends[-1][0] > option.maturity - 2 * INSTANT:
        return "a dividend falls on maturity, so the value jumps there"
    if name == "maturity" and option.underlying.is_opaque:
        return "a `payoff` may depend on the time in a way that cannot be seen"
    return option.model.lacks_derivative(name)


def _not_pathwise(option: Option, name: str) -> str | None:
    if option.underlying.is_opaque:
        return "a `payoff` may jump, which perturbation analysis would miss"
    if option.barrier.can_end and name != "strike":
        return "the payoff jumps at a barrier, which perturbation analysis would miss"
    return None


def _no_ratio(option: Option, name: str) -> str | None:
    if name == "gamma" and option.underlying.sees_spot_directly:
        return "the payoff has a kink in today's price itself"
    if option.model.has_density(name):
        return None
    return "a likelihood ratio needs every step to have a known density, with noise in every direction at all times"


def _by_differences(option: Option, name: str) -> bool:
    return name in ("spot", "gamma") and not option.model.moves_in_proportion


def refusal(option: Option, name: str, estimator: str | None) -> str | None:
    """Gamma is always a likelihood ratio: a path's slope has no derivative at the payoff's kink."""
    pathwise, ratio = _not_pathwise(option, name), _no_ratio(option, name)
    if reason := absence(option, name) or option.lacks_estimator(name):
        return reason
    if _by_differences(option, name):
        return estimator and "under this model it is found by differences. Leave `derivative_estimator` out"
    curved = {"rate": False, "volatility": option.model.curves.volatilities, "maturity": not option.model.is_constant}
    if name in curved and (curved[name] or not option.model.moves_in_proportion):
        return "a path's slope in it is not known on curves, with dropped dividends or under mean reversion"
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
    if name == "spot" and not exact and not option.underlying.sees_spot_directly and not _no_ratio(option, name):
        return False
    return not _not_pathwise(option, name)


def _estimator(option: Option, policy: Policy, name: str, asked: str | None) -> Estimator:
    if _by_differences(option, name):
        return "differences"
    return "perturbation" if _is_pathwise(option, policy, name, asked) else "likelihood_ratio"


def sampler(option: Option, policy: Policy, evaluation: Evaluation, context: Context) -> Sensitivities:
    names, stream = tuple(dict.fromkeys(evaluation.derivatives)), context.stream("control")
    estimators = tuple(_estimator(option, policy, name, evaluation.derivative_estimator) for name in names)
    control = None
    if any(
        name in ("spot", "gamma") and each == "likelihood_ratio" for name, each in zip(names, estimators, strict=True)
    ):
        control = fitted_mixture(option, policy, cheapest_family(option), stream, context)
    pilot = Sample(
        context,
        PolicyValue(option, policy, None),
        stream.at("value"),
        "sobol",
        option.block_size,
        option.runs_user_code,
    )
    return Sensitivities(option, policy, names, estimators, control, pilot.grow(512).mean[0])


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
