"""European prices and sensitivities from a model's characteristic function."""

import math

from runner.evaluation.estimate import Assessment
from runner.pricing import bumps, grid
from runner.pricing.one_asset import Figure
from runner.pricing.solver import Job, Solver
from tasks.options import lewis

_BUMP = 0.003  # of the log price's deviation


def _can_price(job: Job) -> bool:
    """A user who sets the time step has asked for the simulation."""
    return not job.is_american and lewis.can_value(job.option) and not job.option.model.keeps_its_steps


def _price(job: Job) -> Assessment:
    option = job.option
    price, error = lewis.value(option)
    move = _BUMP * min(float(option.volatilities[0]) * math.sqrt(option.maturity), 1)

    def derivative(name: str) -> Figure:
        estimate, change = bumps.extrapolated(option, name, move, lambda each: lewis.value(each)[0], price)
        step = bumps.step_for(option, name, move)
        return estimate, change + (4 * error / step**2 if name == "gamma" else error / step)

    figures = {name: derivative(name) for name in grid.greek_names(option, job.greeks)}
    return grid.assessment_of(option, {"price": (price, error), **figures})


FOURIER = Solver("fourier", _can_price, _price)
