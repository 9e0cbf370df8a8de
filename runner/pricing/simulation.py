"""Prices and sensitivities by simulation, with the errors of the time step, the policy and the dates."""

import functools
import math
import time
from dataclasses import replace

import numpy as np

from runner import limits
from runner.evaluation.estimate import NORMAL_95, Assessment
from runner.evaluation.settings import Evaluation
from runner.pricing.bracket import NEGLIGIBLE, UNSEEN, Bracket
from runner.pricing.solver import Job, Solver, WidthFor
from runner.problems.option import assessment, derivatives, time_step, value_function
from runner.problems.option.american import American
from runner.problems.option.value_function import first_level
from runner.trial.context import Context
from tasks.options.fitted import ValueRule
from tasks.options.option import Option

_STEP_SHARE = 0.6  # of the width, that the time step's error may take; errors add in squares, so as much is left
_STEP_TIME = 0.25  # of the time allowed, after which the search for a step ends; its last round may double that
_SAMPLING_SHARE = 0.565  # of an American's width, that its Bermudans may take; the rest is the extrapolation's
_FIRST_DATES = 32
_GREEK_LEVELS = 1  # above the first, of the fit whose policy gives the sensitivities


def _price_bermudan(job: Job) -> Assessment:
    steps = _Steps(job, job.option)
    return steps.counted(_bermudan(steps.taken(job.option), steps.width_left, job, job.deadline))


def _price_american(job: Job) -> Assessment:
    """Double the dates until the extrapolation's error leaves room in the width. Coarser prices are kept."""
    american = American(job.option)
    # The limit takes twice the finest Bermudan less the next, whose step is no shorter, and errs no more.
    steps, limit = _Steps(job, american.refinements(_FIRST_DATES)[-2]), american.weights[0]
    share = _SAMPLING_SHARE / np.linalg.norm(limit)
    results: list[Assessment] = []
    best: Assessment | None = None
    took, doublings = 0.0, 0
    while True:
        bermudans = american.refinements(_FIRST_DATES, doublings)
        for level in range(len(results), len(limit) + doublings):
            started, left = time.monotonic(), len(limit) + doublings - level
            own = started + (job.deadline - started) / (2**left - 1)  # a level takes about twice as long as the last
            option = steps.taken(bermudans[level - doublings])
            results.append(_bermudan(option, lambda price: share * steps.width_left(price), job, own, level))
            took = time.monotonic() - started
        latest = american.extrapolated(option, results[-len(limit) :])
        best = min(best or latest, latest, key=lambda each: each.width)
        is_met = best.width <= steps.width_left(best.estimate)
        if is_met or time.monotonic() + 2.5 * took > job.deadline or 2 * option.dates > limits.DATES:
            return steps.counted(best)
        doublings += 1


class _Steps:
    """A time step that is short enough for the width, and what its error leaves of that."""

    def __init__(self, job: Job, option: Option) -> None:
        self._job, self._halvings, self._error = job, 0, 0.0
        if time_step.has_error(option):
            late = time.monotonic() + _STEP_TIME * (job.deadline - time.monotonic())
            steps = time_step.StepError(option, None, job.cores.context(("time step",), 0))
            allowed = _STEP_SHARE * job.width_for(steps.price) / (2 * NORMAL_95)
            option, self._error = steps.brought_within(allowed, lambda: time.monotonic() > late)
            if self._error > allowed and time_step.can_halve(option) and 2 * time.monotonic() < late + job.deadline:
                option, self._error = time_step.halved(option, self._error)  # no time to measure, but enough to use it
            self._halvings = option.halvings

    def taken(self, option: Option) -> Option:
        return replace(option, halvings=self._halvings)

    def width_left(self, price: float) -> float:
        """For the bounds, whose gap may be half of it. If the step takes more than its share, far less is no use."""
        width, taken = self._job.width_for(price), 2 * NORMAL_95 * self._error
        return max(width - taken**2 / width, taken)

    def counted(self, result: Assessment) -> Assessment:
        if time_step.has_error(self._job.option):
            result.widen("time_step_error", self._error)
        if not self._job.option.underlying.is_opaque:
            result.ci_low = max(result.ci_low, 0.0)
        return result


def _fitted(option: Option, level: int, context: Context) -> tuple[ValueRule, float]:
    return value_function.fit(option, value_function.Effort.at(option, level), context.stream("fit"), context)


def _bermudan(option: Option, width_for: WidthFor, job: Job, deadline: float, *branch: int) -> Assessment:
    bracket = Bracket(option, functools.partial(job.cores.context, branch), deadline)
    result = bracket.close(width_for)
    names = [
        name for name in derivatives.of_a_quote(option) if job.greeks and not derivatives.refusal(option, name, None)
    ]
    if not names:
        return result
    context, wanted, paths = (
        job.cores.context(branch, 0),
        Evaluation(derivatives=names),
        assessment.default_paths(option),
    )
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
        unseen = (
            _unseen_in(option, name) if result.ci_high > 0 and abs(result.estimate) < NEGLIGIBLE * option.scale else 0.0
        )
        result.derivatives[name] = estimate, math.hypot(error, estimate - others[name][0], steps[name], unseen)
    return result


def _unseen_in(option: Option, name: str) -> float:
    """Five deviations out, where paths are that rare, a move of one deviation changes the value about five times."""
    volatility, maturity = max(float(option.volatilities.mean()), 1e-3), option.maturity
    move = volatility * math.sqrt(maturity) / 5
    units = {"rate": move / maturity, "volatility": volatility / 25, "maturity": maturity / 12}
    units |= {"theta": maturity / 12, "variance": volatility**2 / 12}
    return UNSEEN * option.scale / units.get(name, move * option.scale) ** (2 if name == "gamma" else 1)


SIMULATED_EUROPEAN = Solver("sobol", lambda job: not job.is_american and job.option.dates == 1, _price_bermudan)
SIMULATED_BERMUDAN = Solver("fitted-value", lambda job: not job.is_american, _price_bermudan)
SIMULATED_AMERICAN = Solver("fitted-value, extrapolated", lambda job: job.is_american, _price_american)
