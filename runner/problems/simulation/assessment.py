"""Scoring a simulation's solution: each output's mean, and whether the constraints are shown to hold."""

import math

import numpy as np
import scipy

from runner.evaluation.estimate import Assessment, Estimate
from runner.evaluation.settings import Evaluation
from runner.problems.simulation.objective import CALL_REPLICATIONS
from runner.problems.simulation.randomness import WatchedSample
from runner.trial.context import Context
from tasks.arrays import Array, power_of_two
from tasks.simulation import Infeasible, Limit, Simulation

CONFIDENCE = 0.99
"""Of each look at a constraint. With up to four looks, one that is broken passes fewer than 5 times in 100."""

_LOOKS = 4
_GROWTH = 4  # of the sample, from one look to the next
_CALLS = {False: 16, True: 64}  # by whether a simulation is divisible: so many workers can share a slow one


def assess(
    simulation: Simulation, solution: Array, evaluation: Evaluation, context: Context, paths: tuple[int, int]
) -> Assessment:
    """`paths` are the default sample, and the most that it may grow to while a constraint is in doubt.

    The first macroreplication alone checks the function's random numbers, since that costs one more call.
    """
    first, most = (evaluation.paths,) * 2 if evaluation.paths else paths
    calls = _CALLS[simulation.is_divisible]
    size = power_of_two((2048 if evaluation.tolerance else first) / calls, 1, CALL_REPLICATIONS)
    sample = WatchedSample(context, simulation, solution, size)
    try:
        estimate = sample.sized(first, evaluation.tolerance, [0], first=256)
        for look in range(2, _LOOKS + 1):
            verdicts = [_holds(limit, sample.names, estimate) for limit in simulation.limits]
            if None not in verdicts or False in verdicts or estimate.paths >= most:
                break
            estimate = sample.grow(most if look == _LOOKS else min(_GROWTH * estimate.paths, most))
    except Infeasible:
        return Assessment(math.nan, math.nan, math.nan, math.nan, feasible=False, simulations=sample.spent)
    if context.macroreplication == 0 and (warning := sample.warning()):
        context.warnings.append(warning)
    verdicts = [_holds(limit, sample.names, estimate) for limit in simulation.limits]
    if None in verdicts and False not in verdicts:
        context.warnings.append(
            f"Some answers lie so near the limit on {simulation.limits[verdicts.index(None)].output!r} that the "
            "evaluation cannot tell whether they meet it, so they are not called feasible. Raise evaluation.paths"
        )
    result = Assessment.of(estimate)
    result.feasible, result.simulations = all(verdicts), sample.spent
    result.measures = {name: estimate.figure(row) for row, name in enumerate(sample.names) if name}
    return result


def _holds(limit: Limit, names: list[str], estimate: Estimate) -> bool | None:
    """None while the sample cannot tell."""
    row, count = names.index(limit.output), estimate.paths
    mean, variance = estimate.mean[row], estimate.variance[row] * (count - 1) / count
    if 0 < limit.value < 1 and math.isclose(variance, mean * (1 - mean), rel_tol=1e-9, abs_tol=1e-14):
        # A share of zeros and ones, whose rare side may not have been seen at all: Clopper and Pearson's interval.
        ones = round(mean * count)
        low = scipy.special.betaincinv(ones, count - ones + 1, 1 - CONFIDENCE) if ones else 0.0
        high = scipy.special.betaincinv(ones + 1, count - ones, CONFIDENCE) if ones < count else 1.0
    else:
        margin = scipy.special.stdtrit(estimate.freedom, CONFIDENCE) * math.sqrt(variance / (count - 1))
        low, high = mean - margin, mean + margin
    excess = limit.excess(np.array([low, high]))
    rounding = 1e-12 * abs(limit.value)
    return True if excess.max() <= rounding else False if excess.min() > rounding else None
