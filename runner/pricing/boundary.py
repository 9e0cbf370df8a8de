"""American puts and calls on constant GBM, from their exercise boundary."""

from runner.evaluation.estimate import Assessment
from runner.pricing import direct, one_asset
from runner.pricing.one_asset import as_one_asset
from runner.pricing.solver import Job, Solver


def _can_price(job: Job) -> bool:
    """A basket that moves as one asset has Greeks of its own, which the grid finds."""
    single = as_one_asset(job.option)
    law = single.model.jump_diffusion
    is_plain = single.underlying.is_vanilla and not single.observes_path and single.contract.strike > 0
    is_its_own = job.option.underlying.is_vanilla or not job.greeks
    return bool(job.is_american and is_plain and is_its_own and law and not law.jump_rate and not single.dividends)


def _price(job: Job) -> Assessment | None:
    single = as_one_asset(job.option)
    law, contract = one_asset.law_of(single), single.contract
    numbers = law.spots[0], contract.strike, single.maturity, law.rate, law.yields[0], law.volatility
    american = direct.American("call" if contract.sign > 0 else "put", *map(float, numbers))
    if not (figures := american.figures(job.width, job.greeks)):
        return None
    price, error = figures.pop("price")
    result = Assessment(price, error, *american.interval(price, error), price, error, derivatives=figures)
    result.measures["extrapolation_error"] = 2 * error, None
    return result


BOUNDARY = Solver(direct.METHOD, _can_price, _price)
