"""From a problem to a quote: the choice of method, American extrapolation, and the cores to use."""

import contextlib
import functools
import os
import time
from collections.abc import Callable

import numpy as np

from cluster.engine import InlineMapper, Mapper, one_thread
from runner import limits
from runner.errors import warn
from runner.evaluation.estimate import Assessment
from runner.evaluation.settings import Evaluation
from runner.pricing import grid
from runner.pricing.bracket import Bracket
from runner.pricing.quote import Quote, Request
from runner.problems.option import american, assessment, derivatives
from runner.problems.option.payoff_check import payoff_warnings
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem
from runner.scheduling.context import Context
from tasks.options.option import Option

_THREADS = 4  # beyond these, threads mostly wait for the interpreter's lock
_RAY_SECONDS = 15  # of work on threads, from which Ray's start is repaid on a larger machine


class _Cores(contextlib.ExitStack):
    """Threads at first; Ray once there is enough work for it. The numbers are the same on both."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self._request, self._on_ray = request, False
        self._mapper: Mapper | None = None

    def context(self, branch: tuple[int, ...], seconds: float) -> Context:
        from cluster import connection, ray_engine, threads

        engine = self._request.engine
        address = os.environ.get("RAY_ADDRESS") or None
        cores = connection.usable_cores()
        if self._mapper is None:
            self.enter_context(one_thread())
            self._mapper = InlineMapper() if engine == "inline" else threads.ThreadMapper(min(cores, _THREADS))
        pays = engine is None and seconds > _RAY_SECONDS and (cores > _THREADS or address or connection.is_running())
        if (engine == "ray" or pays) and not self._on_ray:
            self._mapper = self.enter_context(ray_engine.RayEngine(address=address)).mapper()
            self._on_ray = True
        return Context(self._request.seed, mapper=self._mapper, branch=branch)


def price(problem: Problem, request: Request) -> Quote:
    assert isinstance(problem, OptionProblem)
    started, option = time.monotonic(), problem.option
    width_for = functools.partial(request.width_for, scale=option.scale)
    with _Cores(request) as cores:
        if option.runs_user_code:
            for message in payoff_warnings(option, cores.context((), 0)):
                warn(message)
        if problem.is_american:
            result = _american(problem, request, cores, width_for, started + request.max_seconds)
        else:
            result = _bermudan(option, request.greeks, cores, width_for, started + request.max_seconds)
    assert result.upper is not None and result.upper_std_error is not None
    method = "quadrature" if grid.applies(option) else "sobol" if option.dates == 1 else "fitted-value"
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
        extrapolation_error=result.measures["extrapolation_error"][0] if problem.is_american else None,
        derivatives=result.derivatives,
    )


def _bermudan(
    option: Option,
    greeks: bool,
    cores: _Cores,
    width_for: Callable[[float], float],
    deadline: float,
    *branch: int,
) -> Assessment:
    if grid.applies(option):
        return grid.assess(option, width_for, greeks)
    bracket = Bracket(option, functools.partial(cores.context, branch), deadline)
    result = bracket.close(width_for)
    names = [name for name in derivatives.NAMES if greeks and not derivatives.refusal(option, name, None)]
    if names:
        paths, context = assessment.default_paths(option), cores.context(branch, 0)
        result.derivatives = derivatives.estimates(option, bracket.rule, Evaluation(derivatives=names), paths, context)
    return result


def _american(
    problem: OptionProblem,
    request: Request,
    cores: _Cores,
    width_for: Callable[[float], float],
    deadline: float,
) -> Assessment:
    """Double the dates until the extrapolation's error leaves room in the width. Coarser prices are kept."""
    orders, on_grid = american.orders(problem), grid.applies(problem.option)
    limit = np.abs(american.weights(orders)[0])
    share = 0.65 / np.linalg.norm(limit) / (1 if on_grid else 1.15)
    results: list[Assessment] = []
    result: Assessment | None = None
    took, doublings = 0.0, 0
    while True:
        bermudans = american.refinements(problem, 64 if on_grid else 32, doublings)
        for level in range(len(results), len(limit) + doublings):
            started, left = time.monotonic(), len(limit) + doublings - level
            own = started + (deadline - started) / (2**left - 1)  # a level takes about twice as long as the last
            option, greeks = bermudans[level - doublings].option, request.greeks and left < len(limit)
            results.append(_bermudan(option, greeks, cores, lambda price: share * width_for(price), own, level))
            took = time.monotonic() - started
        latest = american.extrapolated(
            problem, results[-len(limit) :], _doubt(problem, results, len(limit)) if on_grid else 0.0
        )
        if on_grid or not result or latest.ci_high - latest.ci_low < result.ci_high - result.ci_low:
            result = latest
        met = result.ci_high - result.ci_low <= width_for(result.estimate) and (doublings or not on_grid)
        if met or time.monotonic() + 2.5 * took > deadline or 2 * option.dates > limits.DATES:
            return result
        doublings += 1


def _doubt(problem: OptionProblem, results: list[Assessment], count: int) -> float:
    """On the grid, guards against a last change that is small by accident.

    One is the change before it. The other is for a spot near the exercise boundary, where a Bermudan's
    error follows no power of its spacing until the dates are very close.
    """
    step = abs(results[-1].estimate - results[-2].estimate)
    change = american.weights(american.orders(problem))[1]
    near = results[-1].estimate - american.payoff_today(problem) < 20 * step
    earlier = abs(change @ [each.estimate for each in results[-count - 1 : -1]]) if len(results) > count else 0.0
    return max(float(earlier) / 2, 0.3 * step * near)
