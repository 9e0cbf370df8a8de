"""American prices on two assets, as the limit of Bermudans on a lattice."""

import itertools
import time

from cluster.engine import one_thread
from runner.evaluation.estimate import Assessment
from runner.pricing.solver import Job, Solver
from runner.problems.option.american import American
from tasks.arrays import Array
from tasks.options import pair
from tasks.options.option import Option

_FIRST_DATES = 64
_GROWTH = 6  # of the work, for twice the dates
_MOST_WORK = 5e10  # dates times cubed nodes, which take some tens of seconds
_CHANCE = 0.03  # of the last doubling's gain: limits that agree better than this may do so by accident
_COARSE = 0.15  # the same, for each unit of a step's deviation: long steps are far from the limit's law
_UNSEEN = 2e-8  # of the strike or the spots: what lies beyond the lattice


def _can_price(job: Job) -> bool:
    return job.is_american and not job.greeks and pair.can_value(job.option)


def _figure(value: float, error: float) -> Assessment:
    return Assessment(value, error, value - 2 * error, value + 2 * error, value, error)


def _bermudan(option: Option, axis: Array) -> tuple[Assessment, bool]:
    """The mean of two lattices, with their difference as its error; and whether it is well inside its boundary."""
    (first, is_deep), (second, _) = (pair.holding(option, axis, turn) for turn in pair.TURNS)
    unseen = _UNSEEN * max(option.scale, *option.model.spots)
    return _figure((first + second) / 2, abs(first - second) / 2 + unseen), is_deep


def _price(job: Job) -> Assessment:
    job.cores.enter_context(one_thread())
    american = American(job.option)
    best: Assessment | None = None
    for doublings in itertools.count():
        started, bermudans = time.monotonic(), american.refinements(_FIRST_DATES, doublings)
        axis = pair.nodes(bermudans[-1])
        results, deep = zip(*(_bermudan(each, axis) for each in bermudans), strict=True)
        if deep[-1]:
            return _figure(american.payoff_today(), 0.0)
        deviation = job.option.volatilities.max() * bermudans[-1].schedule.lengths.max() ** 0.5
        result = american.extrapolated(bermudans[-1], list(results), max(_CHANCE, _COARSE * deviation))
        now = time.monotonic()
        best = min(best or result, result, key=lambda each: each.width)
        is_last = _GROWTH * bermudans[-1].dates * len(axis) ** 3 > _MOST_WORK
        if best.width <= job.width_for(best.estimate) or is_last or now + _GROWTH * (now - started) > job.deadline:
            break
    assert best
    best.ci_low = max(best.ci_low, 0.0)
    return best


PAIR = Solver("lattice, extrapolated", _can_price, _price)
