"""Prices and sensitivities by finite differences, for a put or call on one asset whose variance moves."""

import math
import time
from dataclasses import replace

import numpy as np

from runner.evaluation.estimate import Assessment
from runner.pricing import bumps, grid, one_asset
from runner.pricing.formula import FOURIER
from runner.pricing.one_asset import Figure
from runner.pricing.solver import Job, Solver
from tasks.arrays import Array
from tasks.options import moves, plane, plane_limits
from tasks.options.option import Option
from tasks.options.plane import Grid, Layout
from tasks.options.schedule import SAME_TIME

_BUMP = 0.2  # of the log price's deviation, over the fineness: so its error is extrapolated away with the grid's
_RATE_BUMP = 0.004  # at most, likewise: early exercise comes and goes as the rate passes 0 or the yield
_GREEK_GRIDS = 5, 7  # the fewest and the most
_BESIDE = 2  # nodes on each side of the spot, which show what the boundary may do to a slope
_GROWTH = 4.5  # of the work from one grid to the next, at most


def _can_price(job: Job) -> bool:
    """A user who sets the time step has asked for the simulation."""
    option = job.option
    pays_today = job.is_american and min(option.dividend_times, default=1) <= SAME_TIME
    return (
        (plane.can_value(option) or (plane.can_watch(option) and not job.is_american))
        and not option.model.keeps_its_steps
        and not pays_today
    )


def _price(job: Job) -> Assessment:
    return _knocked_in(job) if job.option.contract.knocks_in else _on_grids(job)


def _knocked_in(job: Job) -> Assessment:
    """The plain European less the knock-out."""
    option = job.option
    out = replace(option.contract, knocks_in=False)
    plain = replace(out, lower_barrier=-math.inf, upper_barrier=math.inf, continuous=False)
    whole = FOURIER.price(replace(job, option=replace(option, contract=plain)))
    assert whole

    def width_for(price: float) -> float:
        return job.width_for(whole.estimate - price) - 4 * whole.std_error

    part = _on_grids(replace(job, option=replace(option, contract=out), width_for=width_for))
    wholes, parts = (each.derivatives | {"price": (each.estimate, each.std_error)} for each in (whole, part))
    return grid.assessment_of(
        option, {name: (value - parts[name][0], error + parts[name][1]) for name, (value, error) in wholes.items()}
    )


def _on_grids(job: Job) -> Assessment:
    option, names = job.option, grid.greek_names(job.option, job.greeks)
    layout, last = Layout.of(option, job.is_american), time.monotonic()
    for valuation in plane_limits.valuations(option, layout):
        now = time.monotonic()
        if 4 * valuation.error <= job.width_for(valuation.value) or now + _GROWTH * (now - last) > job.deadline:
            break
        last = now
    if valuation.is_exercised:
        return grid.assessment_of(option, one_asset.exercised(option, names) | {"price": (valuation.value, 0.0)})
    figures = {"price": (valuation.value, valuation.error)}
    if names:
        figures |= _derivatives(option, layout, valuation.grids, names)
    if not job.is_american and option.contract.dates[0] <= SAME_TIME:
        figures = _with_exercise_today(figures, one_asset.exercised(option, names))
    return grid.assessment_of(option, figures)


def _with_exercise_today(held: dict[str, Figure], exercised: dict[str, Figure]) -> dict[str, Figure]:
    """The better of the two. If the grids cannot tell which that is, each ± covers both."""
    (holding, error), payoff = held["price"], exercised["price"][0]
    better = exercised if payoff > holding else held
    if not payoff or abs(payoff - holding) > 4 * error:
        return better
    return {name: (better[name][0], held[name][1] + abs(held[name][0] - exercised[name][0])) for name in held}


def _derivatives(option: Option, layout: Layout, found: tuple[Grid, ...], names: list[str]) -> dict[str, Figure]:
    fewest, most = _GREEK_GRIDS
    count = min(max(len(found), fewest + 2 * bool(found[-1].edge.gamma)), most)
    grids = [*found, *(Grid(option, layout, each) for each in plane_limits.FINENESSES[len(found) : count])][:count]
    slopes, edge = [_slopes(each, names) for each in grids], grids[-1].edge
    figures, blur = {}, min(plane.deviation(option), 1) / grids[-1].fineness / 10
    for name in names:
        estimate, error = plane_limits.limit([float(each[name][_BESIDE]) for each in slopes])
        if (bend := f"{name} bend") in slopes[-1]:  # it halves with the step, unless the value has a kink
            error += float(abs(2 * slopes[-1][bend] - slopes[-3][bend])[_BESIDE])
        if name == "gamma":  # it jumps at the boundary, and the others have a kink
            error += edge.gamma / 2
        elif edge.rise:
            error += float(np.ptp(slopes[-1][name])) / _BESIDE / 2
        figures[name] = estimate, error + bumps.noise_in(option, name, blur)
    return figures


def _slopes(here: Grid, names: list[str]) -> dict[str, Array]:
    """At the spot and the nodes beside it. The grid shows some; the others need it again, with a parameter moved."""
    option, layout, nodes = here.option, here.layout, np.arange(-_BESIDE, _BESIDE + 1) + here.centre
    deltas, gammas = np.transpose([here.delta_and_gamma(node) for node in nodes.tolist()])
    slopes = {"spot": deltas, "gamma": gammas, "variance": here.today[1, nodes]}
    if (
        not option.dividend_times and not option.barrier.can_end
    ):  # the value is in proportion to the spot and the strike together
        slopes["strike"] = (here.today[0, nodes] - here.prices[nodes] * deltas) / option.contract.strike
    for name in set(names) - set(slopes):
        step = bumps.step_for(option, name, _BUMP * min(plane.deviation(option), 1) / here.fineness)
        step = min(step, _RATE_BUMP / here.fineness) if name == "rate" else step
        below, above = (
            Grid(moves.moved(option, name, change), layout.later(change * (name == "theta")), here.fineness).today
            for change in (-step, step)
        )
        slopes[name] = (above - below)[0, nodes] / (2 * step)
        slopes[f"{name} bend"] = (above - 2 * here.today + below)[0, nodes] / (2 * step)
    return slopes


VARIANCE_GRID = Solver("finite differences", _can_price, _price)
