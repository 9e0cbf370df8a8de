"""American exercise, as the limit of Bermudans whose dates double: Richardson's extrapolation."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from runner.evaluation.estimate import Assessment
from runner.evaluation.settings import Evaluation
from runner.problems.problem import Answer
from runner.scheduling.context import Context
from tasks.arrays import Array
from tasks.options.schedule import SAME_TIME

if TYPE_CHECKING:
    from runner.methods.method import Method
    from runner.problems.option.problem import OptionProblem

SIMULATED_DATES = 64


def orders(problem: "OptionProblem") -> tuple[float, ...]:
    """The powers of the spacing in a Bermudan's error. A path's extreme is missed by its square root."""
    contract = problem.contract
    extreme = contract.underlying == "lookback" or contract.upper_barrier or contract.lower_barrier
    return (0.5, 1.0) if extreme and contract.fixings is None else (1.0,)


def refinements(problem: "OptionProblem", finest: int, doublings: int = 0) -> list["OptionProblem"]:
    """Bermudans, the last with about `finest` dates: one more than the orders need.

    Dividends and fixings are dates of them all, so each halves every spacing of the one before. Today is not
    a date: near the boundary every Bermudan would exercise at once, and their limit would look exact.
    """
    contract, levels = problem.contract, len(orders(problem)) + 2
    fixings = [] if contract.fixings is None else list(contract.times("contract.fixings", contract.fixings))
    first = fixings[0] if fixings and contract.underlying == "average" else 0.0
    events = [first, *fixings, *(entry.time for entry in problem.model.cash_dividends())]
    marks = np.sort([time for time in events if first <= time < contract.maturity] + [contract.maturity])
    marks = marks[np.append(np.diff(marks) > 1e3 * SAME_TIME, True)].tolist()
    bermudans = []
    for level in range(levels):
        dates = marks[:1] * bool(fixings and contract.underlying == "average" and first > 0)
        for before, after in itertools.pairwise(marks):
            coarsest = math.ceil((after - before) / (marks[-1] - marks[0]) * finest / 2 ** (levels - 1) - 1e-9)
            dates += np.linspace(before, after, (max(coarsest, 1) << level + doublings) + 1)[1:].tolist()
        bermudans.append(problem.with_dates(dates))
    return bermudans


def weights(powers: tuple[float, ...]) -> tuple[Array, Array]:
    """Combinations of the refinements' values: the limit, and how it moved from the coarser ones' limit."""
    spacings = 0.5 ** np.arange(len(powers) + 1)
    limit = np.linalg.solve(spacings ** np.array([0, *powers])[:, None], np.eye(len(spacings))[0])
    return np.append(0, limit), np.append(0, limit) - np.append(limit, 0)


def payoff_today(problem: "OptionProblem") -> float:
    """Nothing can be had from an average before its first fixing."""
    option = problem.option
    if problem.contract.underlying == "average" and problem.contract.fixings and option.contract.fixings[0] > 0:
        return -math.inf
    return float(option.payoff(0, option.origin, time=0.0)[0])


def extrapolated(problem: "OptionProblem", results: list[Assessment], least_error: float = 0.0) -> Assessment:
    """From independent assessments of holding. The interval also holds the extrapolation's own error."""
    limit, change = weights(orders(problem))
    lows = np.array([(result.estimate, result.std_error) for result in results])
    highs = np.array(
        [
            (result.upper, result.upper_std_error) if result.upper is not None else low
            for result, low in zip(results, lows, strict=True)
        ]
    )

    def combined(added: Array, subtracted: Array) -> tuple[float, float]:
        values, errors = np.where(limit[:, None] > 0, added, subtracted).T
        return float(limit @ values), float(np.linalg.norm(limit * errors))

    # Each doubling at least halves what is left, so the last change is no less than the error.
    error = max(abs(float(change @ (lows[:, 0] + highs[:, 0]))) / 2, least_error)
    (low, low_error), (high, high_error) = combined(lows, highs), combined(highs, lows)
    student = 2.04  # at 31 degrees of freedom, the fewest that a default evaluation has
    today = payoff_today(problem)
    ends = max(low - student * low_error - error, today), max(high + error, today) + student * high_error
    low, high = max(low, today), max(high, today)
    result = Assessment(low, low_error, *ends)
    if results[-1].upper is not None:
        result.upper, result.upper_std_error = high, high_error
    result.variance_reduction = results[-1].variance_reduction
    result.measures = {"extrapolation_error": (error, None)}
    for name in results[-1].derivatives:
        figures = np.array([each.derivatives.get(name, (0, 0)) for each in results])  # the coarsest has no weight
        result.derivatives[name] = combined(figures, figures)
    return result


def conduct(
    problem: "OptionProblem", method: "Method", evaluation: Evaluation, context: Context
) -> tuple[Answer, Assessment]:
    """The solution and policy are those of the finest Bermudan."""
    bermudans, limit = refinements(problem, SIMULATED_DATES), weights(orders(problem))[0]
    if evaluation.tolerance:
        evaluation = evaluation.model_copy(update={"tolerance": evaluation.tolerance / np.linalg.norm(limit)})
    answers, results = [], []
    for level, bermudan in enumerate(bermudans):
        context.records.tables.clear()
        answer, result = bermudan.conduct(method, evaluation, context.at("refinement", level))
        answers.append(answer.own_estimate)
        results.append(result)
    result = extrapolated(problem, results)
    result.measures["extrapolated_from_dates"] = bermudan.option.dates, None
    answer.own_estimate = None if None in answers else max(float(limit @ np.array(answers)), payoff_today(problem))
    return answer, result
