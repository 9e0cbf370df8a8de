"""European and Bermudan prices and sensitivities by quadrature, for whatever comes down to one asset."""

import math

from runner.evaluation.estimate import Assessment
from runner.pricing import bumps, one_asset
from runner.pricing.one_asset import Figure, as_one_asset
from runner.pricing.solver import Job, Solver
from runner.problems.option import derivatives
from tasks.options import lattice, quadrature
from tasks.options.option import Option

_BUMP = 0.01  # of the distance over which the value changes: differences then err by about its fourth power
_LONG_SWING = 300  # dates times further rights, from which a coarse grid saves some milliseconds


def greek_names(option: Option, wanted: bool) -> list[str]:
    return [name for name in derivatives.NAMES if wanted and not derivatives.absence(option, name)]


def assessment_of(option: Option, figures: dict[str, Figure]) -> Assessment:
    """From figures of the one asset. The error stands in for a standard error; the interval is twice it each way."""
    bounded = one_asset.kept_in_bounds(as_one_asset(option), figures)
    if not option.underlying.is_vanilla and "volatility" in figures:  # a basket's yield moves with it too
        bounded["volatility"] = figures["volatility"]
    figures = one_asset.in_own_spots(option, bounded)
    price, error = figures.pop("price")
    return Assessment(price, error, max(price - 2 * error, 0.0), price + 2 * error, price, error, derivatives=figures)


def _can_price(job: Job) -> bool:
    return not job.is_american and quadrature.can_value(as_one_asset(job.option))


def _price(job: Job) -> Assessment:
    option = job.option
    single, names = as_one_asset(option), greek_names(option, job.greeks)
    if single.has_ended:
        return assessment_of(option, one_asset.ended(single, names))
    is_long = single.dates * min(single.contract.rights - 1, single.dates) >= _LONG_SWING
    if is_long and not names and (rough := lattice.value(single)) and 4 * rough[1] <= job.width_for(rough[0]):
        return assessment_of(option, {"price": rough})
    for refinement in (1, 4, 16):  # only a law with next to no diffusion needs more than the first
        valuation = quadrature.value(single, refinement=refinement)
        if 4 * valuation.error <= job.width_for(valuation.value):
            break
    figures = one_asset.exercised(single, names) if valuation.exercised_today else one_asset.worthless(names)
    figures["price"] = valuation.value, valuation.error
    if len(valuation.holdings) > valuation.exercised_today:  # a right is left
        for name in names:
            slope, error = _derivative(option, name, valuation, refinement)
            figures[name] = figures[name][0] + slope, error
    return assessment_of(option, figures)


def _derivative(option: Option, name: str, valuation: quadrature.Valuation, refinement: int) -> Figure:
    """Of the value of what is held after today, which is smooth where today's barrier or exercise would put a kink."""
    held = int(valuation.exercised_today)
    holding, coarser = valuation.holdings[held], valuation.coarser[held] if valuation.coarser else None
    contract = option.contract
    first = min(time for time in (*contract.dates, *contract.fixings) if time)
    deviation = math.sqrt(holding.grid.frame.variance(0.0, first))
    blur = min(max(deviation, 4 * holding.grid.spacing), 1)  # the finest detail of today's value
    reach = max(blur, bumps.NOISELESS)
    from_series = math.nan, math.inf
    if name in ("spot", "gamma"):
        fine, coarse = (float(each.today[1 if name == "spot" else 2]) for each in (holding, coarser or holding))
        from_series = fine, abs(fine - coarse) + bumps.noise_in(option, name, blur / 4)
        if deviation > bumps.NOISELESS or coarser:
            return from_series

    def slopes(refinement: float, here: float) -> Figure:
        move = reach if name in ("spot", "gamma") else _BUMP * reach
        return bumps.extrapolated(
            option, name, move, lambda each: quadrature.value(each, None, refinement).holdings[held].today[0], here
        )

    estimate, error = slopes(refinement, holding.today[0])
    if coarser:
        error += abs(estimate - slopes(refinement / 2, coarser.today[0])[0])
    return min((estimate, error + bumps.noise_in(option, name, reach / 4)), from_series, key=lambda figure: figure[1])


GRID = Solver("quadrature", _can_price, _price)
