"""From a problem to a quote."""

import functools
import time

from runner.errors import warn
from runner.pricing import american_grid, formula, grid, simulation
from runner.pricing.cores import Cores
from runner.pricing.quote import Quote, Request
from runner.problems.option.payoff_check import payoff_warnings
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem


def price(problem: Problem, request: Request) -> Quote:
    assert isinstance(problem, OptionProblem)
    started, option = time.monotonic(), problem.option
    width_for, deadline = functools.partial(request.width_for, scale=option.scale), started + request.max_seconds
    if grid.applies(option) and problem.is_american:
        method, result = (
            "quadrature",
            american_grid.assess(problem.held_to_maturity, width_for, request.greeks, deadline),
        )
    elif grid.applies(option):
        method, result = "quadrature", grid.assess(option, width_for, request.greeks)
    elif formula.applies(option):
        method, result = "fourier", formula.assess(option, request.greeks)
    else:
        method = "sobol" if option.dates == 1 else "fitted-value"
        with Cores(request) as cores:
            if option.runs_user_code:
                for message in payoff_warnings(option, cores.context((), 0)):
                    warn(message)
            result = simulation.assess(problem, width_for, request.greeks, cores, deadline)
    assert result.upper is not None and result.upper_std_error is not None
    middle = (result.estimate + result.upper) / 2
    return Quote(
        price=float(middle),
        estimate=float(result.estimate),
        std_error=float(result.std_error),
        upper=float(result.upper),
        upper_std_error=float(result.upper_std_error),
        ci_low=float(result.ci_low),
        ci_high=float(result.ci_high),
        method=f"{method}, extrapolated" if problem.is_american else method,
        seconds=time.monotonic() - started,
        width=float(width_for(middle)),
        extrapolation_error=result.measures.get("extrapolation_error", (None,))[0],
        time_step_error=result.measures.get("time_step_error", (None,))[0],
        derivatives=result.derivatives,
    )
