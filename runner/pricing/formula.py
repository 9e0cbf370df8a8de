"""European prices and sensitivities under Heston's model, without simulation."""

import math

from runner.evaluation.estimate import Assessment
from runner.pricing import bumps, grid
from runner.pricing.one_asset import Figure
from tasks.options import heston_formula
from tasks.options.option import Option

_BUMP = 0.003  # of the log price's deviation


def applies(option: Option) -> bool:
    """A user who sets the time step has asked for the simulation."""
    return heston_formula.can_value(option) and not getattr(option.model, "steps_per_year", None)


def assess(option: Option, greeks: bool) -> Assessment:
    price, error = heston_formula.value(option)
    move = _BUMP * min(float(option.volatilities[0]) * math.sqrt(option.maturity), 1)

    def derivative(name: str) -> Figure:
        estimate, change = bumps.extrapolated(option, name, move, lambda each: heston_formula.value(each)[0], price)
        step = bumps.step_for(option, name, move)
        return estimate, change + (4 * error / step**2 if name == "gamma" else error / step)

    figures = {name: derivative(name) for name in grid.greek_names(option, greeks)}
    return grid.assessment_of(option, {"price": (price, error), **figures})
