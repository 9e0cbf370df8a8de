"""Prices and sensitivities by simulation, with the errors of the time step, the policy and the dates."""

import functools
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from runner import limits
from runner.evaluation.estimate import NORMAL_95, Assessment
from runner.evaluation.settings import Evaluation
from runner.pricing.bracket import UNSEEN, Bracket
from runner.pricing.cores import Cores
from runner.problems.option import american, assessment, derivatives, time_step, value_function
from runner.problems.option.problem import OptionProblem
from runner.problems.option.value_function import first_level
from runner.trial.context import Context
from tasks.options.fitted import ValueRule
from tasks.options.option import Option

WidthFor = Callable[[float], float]

_STEP_SHARE = 0.6  # of the width, that the time step's error may take; errors add in squares, so as much is left
_STEP_TIME = 0.25  # of the time allowed, after which the search for a step ends; its last round may double that
_SAMPLING_SHARE = 0.565  # of an American's width, that its Bermudans may take; the rest is the extrapolation's
_FIRST_DATES = 32
_GREEK_LEVELS = 1  # above the first, of the fit whose policy gives the sensitivities


def assess(problem: OptionProblem, width_for: WidthFor, greeks: bool, cores: Cores, deadline: float) -> Assessment:
    # An American limit takes twice the finest Bermudan less the next, whose step is no shorter, and errs no more.
    option = american.refinements(problem, _FIRST_DATES)[-2].option if problem.is_american else problem.option
    halvings, step_error, sampled_for = 0, 0.0, width_for
    if time_step.has_error(option):
        halvings, step_error = _steps_for(option, width_for, cores.context(("time step",), 0), deadline)
        sampled_for = functools.partial(_width_left, width_for, 2 * NORMAL_95 * step_error)

    def bermudan(option: Option, width_for: WidthFor, greeks: bool, deadline: float, *branch: int) -> Assessment:
        return _bermudan(replace(option, halvings=halvings), width_for, greeks, cores, deadline, branch)

    if problem.is_american:
        result = _american(problem, bermudan, sampled_for, greeks, deadline)
    else:
        result = bermudan(option, sampled_for, greeks, deadline)
    if time_step.has_error(option):
        result.widen("time_step_error", step_error)
    if not option.contract.payoff:
        result.ci_low = max(result.ci_low, 0.0)
    return result


def _width_left(width_for: WidthFor, taken: float, price: float) -> float:
    """For the bounds, whose gap may be half of it. If the time step takes more than its share, far less is no use."""
    width = width_for(price)
    return max(width - taken**2 / width, taken)


def _fitted(option: Option, level: int, context: Context) -> tuple[ValueRule, float]:
    return value_function.fit(option, value_function.Effort.at(option, level), context.stream("fit"), context)


def _steps_for(option: Option, width_for: WidthFor, context: Context, deadline: float) -> tuple[int, float]:
    late = time.monotonic() + _STEP_TIME * (deadline - time.monotonic())
    steps = time_step.StepError(option, None, context)
    allowed = _STEP_SHARE * width_for(steps.price) / (2 * NORMAL_95)
    option, error = steps.brought_within(allowed, lambda: time.monotonic() > late)
    return option.halvings, error


def _bermudan(
    option: Option, width_for: WidthFor, greeks: bool, cores: Cores, deadline: float, branch: tuple[int, ...]
) -> Assessment:
    bracket = Bracket(option, functools.partial(cores.context, branch), deadline)
    result = bracket.close(width_for)
    names = [name for name in derivatives.NAMES if greeks and not derivatives.refusal(option, name, None)]
    if not names:
        return result
    context, wanted, paths = cores.context(branch, 0), Evaluation(derivatives=names), assessment.default_paths(option)
    # They are a fitted policy's, and err in proportion to its error. A worse fit on the same paths shows by how much.
    best = worse = bracket.rule
    if option.dates > 1 and bracket.level - first_level(option) < _GREEK_LEVELS:
        best, _ = _fitted(option, first_level(option) + _GREEK_LEVELS, context.at("greeks"))
    elif option.dates > 1:
        worse, _ = _fitted(option, bracket.level - 1, context.at("greeks"))
    figures = derivatives.estimates(option, best, wanted, paths, context)
    others = figures if worse is best else derivatives.estimates(option, worse, wanted, paths, context)
    steps = derivatives.step_errors(option, best, wanted, paths, context)
    for name, (estimate, error) in figures.items():
        unseen = _unseen_in(option, name) if result.ci_high > 0 and abs(result.estimate) < 1e-5 * option.scale else 0.0
        result.derivatives[name] = estimate, math.hypot(error, estimate - others[name][0], steps[name], unseen)
    return result


def _unseen_in(option: Option, name: str) -> float:
    """Five deviations out, where paths are that rare, a move of one deviation changes the value about five times."""
    volatility, maturity = max(float(option.volatilities.mean()), 1e-3), option.maturity
    move = volatility * math.sqrt(maturity) / 5
    units = {"rate": move / maturity, "volatility": volatility / 25, "maturity": maturity / 12}
    return UNSEEN * option.scale / units.get(name, move * option.scale) ** (2 if name == "gamma" else 1)


def _american(
    problem: OptionProblem, bermudan: Callable[..., Assessment], width_for: WidthFor, greeks: bool, deadline: float
) -> Assessment:
    """Double the dates until the extrapolation's error leaves room in the width. Coarser prices are kept."""
    limit = american.weights(american.orders(problem))[0]
    share = _SAMPLING_SHARE / np.linalg.norm(limit)
    results: list[Assessment] = []
    best: Assessment | None = None
    took, doublings = 0.0, 0
    while True:
        bermudans = american.refinements(problem, _FIRST_DATES, doublings)
        for level in range(len(results), len(limit) + doublings):
            started, left = time.monotonic(), len(limit) + doublings - level
            own = started + (deadline - started) / (2**left - 1)  # a level takes about twice as long as the last
            option = bermudans[level - doublings].option
            results.append(bermudan(option, lambda price: share * width_for(price), greeks, own, level))
            took = time.monotonic() - started
        latest = american.extrapolated(problem, option, results[-len(limit) :])
        best = min(best or latest, latest, key=lambda each: each.width)
        is_met = best.width <= width_for(best.estimate)
        if is_met or time.monotonic() + 2.5 * took > deadline or 2 * option.dates > limits.DATES:
            return best
        doublings += 1
