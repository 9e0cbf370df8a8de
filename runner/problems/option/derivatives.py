"""Which estimator of a sensitivity is valid for which option, and their evaluation."""

import math

from runner.errors import Fault
from runner.evaluation.estimate import Estimate, Sample
from runner.evaluation.settings import Evaluation
from runner.problems.option import time_step
from runner.problems.option.controls import cheapest_family, fitted_mixture
from runner.trial.context import Context
from tasks.options import differences, moves
from tasks.options.option import Option
from tasks.options.policies import Policy, Thresholds
from tasks.options.samplers import PolicyValue
from tasks.options.schedule import INSTANT
from tasks.options.scoring import has_boundary_terms
from tasks.options.sensitivities import Estimator, Sensitivities

NAMES = ("spot", "gamma", "strike", "rate", "volatility", "dividend", "maturity", "theta", "variance")
"""Of the option as a whole."""


def by_asset(assets: int) -> list[str]:
    return [f"spot_{asset + 1}" for asset in range(assets)]


def of_a_quote(option: Option) -> list[str]:
    """The delta of the only asset is `spot`."""
    return [*NAMES, *(by_asset(option.assets) if option.assets > 1 else ())]


def absence(option: Option, name: str) -> str | None:
    """Why the option has no such derivative."""
    if name == "strike" and (option.underlying.is_opaque or not option.underlying.has_strike):
        return "this contract has no strike"
    if name == "dividend" and not option.dividend_times:
        return "the model has no cash dividend before maturity"
    return option.model.lacks_derivative(name) or (
        _not_in_time(option, name) if name in ("maturity", "theta") else None
    )


def _not_in_time(option: Option, name: str) -> str | None:
    moment, word = (0.0, "today") if name == "theta" else (option.maturity, "on maturity")
    if option.maturity < 2 * INSTANT:
        return "the option expires today"
    if any(abs(time - moment) < 2 * INSTANT for time in option.dividend_times):
        return f"a dividend falls {word}, so the value jumps there"
    if any(abs(time - moment) < 2 * INSTANT for time in option.model.knots):
        return f"a curve bends {word}, so the value has a kink there"
    if name == "maturity" and option.contract.stretches and option.dividend_times:
        return "the dates that stand for American exercise cannot move past a dividend. Give fixings = 'continuous'"
    if option.runs_user_code:
        return "a `payoff` or a `step` may depend on the time in a way that cannot be seen"
    if option.has_several_rights and option.contract.refraction and moment in option.contract.dates:
        return f"the value may jump as the exercise date {word} moves within the `refraction` of another"
    return None


def _not_pathwise(option: Option, name: str) -> str | None:
    if option.underlying.is_opaque:
        return "a `payoff` may jump, which perturbation analysis would miss"
    if option.barrier.rows and name != "strike":
        return "the payoff jumps at a barrier, which perturbation analysis would miss"
    return None


def _no_ratio(option: Option, name: str) -> str | None:
    if name == "gamma" and option.underlying.sees_spot_directly:
        return "the payoff has a kink in today's price itself"
    if option.model.has_density("spot" if name.startswith("spot") else name):
        return None
    return "a likelihood ratio needs every step to have a known density, with noise in every direction at all times"


def _has_slopes(option: Option, name: str) -> bool:
    """Whether perturbation analysis and the likelihood ratio know all that the parameter does to this option."""
    model, contract = option.model, option.contract
    if name in ("theta", "variance") or model.pays_cash or model.reversion or option.has_several_rights:
        return False
    if contract.knocks_in or contract.rebate or contract.continuous or contract.past_level:
        return False
    if moves.moves_spots(name) and not model.moves_in_proportion:
        return False
    if name == "strike" and contract.strike <= 0:
        return False
    if name == "maturity" and contract.stretches:
        return False
    if not model.is_constant and name in ("volatility", "maturity"):
        return False
    return model.is_constant or not (_no_ratio(option, name) and (name == "gamma" or _not_pathwise(option, name)))


def refusal(option: Option, name: str, estimator: str | None) -> str | None:
    """Gamma is never by perturbation: a path's slope has no derivative at the payoff's kink."""
    pathwise, ratio = _not_pathwise(option, name), _no_ratio(option, name)
    if reason := absence(option, name):
        return reason
    if not option.maturity:
        return "the option expires today, so it has no paths. `stopline price --greeks` gives the payoff's slopes"
    if not _has_slopes(option, name):
        return estimator and "for this option it is found by differences. Leave `derivative_estimator` out"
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
    if (
        moves.moves_spots(name)
        and not exact
        and not option.underlying.sees_spot_directly
        and not _no_ratio(option, name)
    ):
        return False
    return not _not_pathwise(option, name)


def _estimator(option: Option, policy: Policy, name: str, asked: str | None) -> Estimator:
    if not _has_slopes(option, name):
        return "differences"
    return "perturbation" if _is_pathwise(option, policy, name, asked) else "likelihood_ratio"


def _takes_control(option: Option, name: str, estimator: Estimator) -> bool:
    if estimator == "differences":
        return differences.decides_again(option, name) and not option.runs_user_code
    return estimator == "likelihood_ratio" and moves.moves_spots(name)


def sampler(option: Option, policy: Policy, evaluation: Evaluation, context: Context) -> Sensitivities:
    names, stream = tuple(dict.fromkeys(evaluation.derivatives)), context.stream("control")
    estimators = tuple(_estimator(option, policy, name, evaluation.derivative_estimator) for name in names)
    control = None
    if any(_takes_control(option, name, each) for name, each in zip(names, estimators, strict=True)):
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
    stencils = sensitivities.stencils
    biases = {name: estimate.mean[row] for row, name in enumerate(stencils, -len(rows) - len(stencils))}
    return {
        name: (mean, max(math.hypot(error, biases.get(name, 0.0)), abs(mean) / estimate.paths))
        for name, (mean, error) in rows.items()
    }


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
    errors = time_step.of_derivatives(sensitivities, paths, context)[-len(sensitivities.names) :]
    return dict(zip(sensitivities.names, errors.tolist(), strict=True))
