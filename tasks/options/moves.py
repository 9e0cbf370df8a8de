"""An option with one parameter moved, and how far each can move before the value has a kink or no meaning."""

import itertools
from dataclasses import replace

import numpy as np

from tasks.arrays import Array
from tasks.options.models.model import Model
from tasks.options.option import Option
from tasks.options.schedule import INSTANT, SAME_TIME


def asset_of(name: str) -> int | None:
    """The asset, from 0, whose own delta has this name."""
    return int(name[5:]) - 1 if name.startswith("spot_") else None


def moves_spots(name: str) -> bool:
    return name == "gamma" or name.startswith("spot")


def direction(option: Option, name: str) -> Array:
    """[assets]: how each of today's prices moves with a parameter."""
    asset = asset_of(name)
    return np.full(option.assets, float(moves_spots(name))) if asset is None else np.eye(option.assets)[asset]


def events(option: Option) -> list[float]:
    """In order: the times after today at which something happens. Maturity is the last."""
    contract, end = option.contract, option.maturity
    times = (*contract.dates, *contract.fixings, *option.dividend_times, *option.model.knots)
    return [*sorted({time for time in times if SAME_TIME < time < end - SAME_TIME}), end]


def room(option: Option, name: str) -> float:
    """For `theta` and `maturity`, the years to the nearest event. For `volatility`, how far it can fall."""
    times = events(option)
    if name == "theta":
        return times[0]
    if name == "maturity":
        later = [time - times[-1] for time in option.model.knots if time > times[-1] + SAME_TIME]
        return min([times[-1] - (0.0 if option.contract.stretches else [0.0, *times][-2]), *later])
    spans = itertools.pairwise([0.0, *(time for time in option.model.knots if time < times[-1]), times[-1]])
    volatilities = np.array([_diffusions(option.model.between(*span)) for span in spans])
    least, most = volatilities.min(axis=0), volatilities.max(axis=0)
    return float((least * (least / np.maximum(most, 1e-300))).min())  # a forward variance falls with the highest


def _diffusions(constant: Model) -> Array:
    """[assets]: the volatilities between jumps."""
    law = constant.jump_diffusion
    return np.array([law.volatility]) if law else np.sqrt(np.diag(constant.covariance(INSTANT)))


def moved(option: Option, name: str, step: float) -> Option:
    contract, model = option.contract, option.model
    if name == "theta":
        return _later(option, step)
    if name == "dividend":
        return _paying_more(option, step)
    if name == "strike":
        return replace(option, contract=replace(contract, strike=contract.strike + step))
    if name == "maturity":
        dates, fixings = (
            tuple(_prolonged(option, np.array(times), step).tolist()) for times in (contract.dates, contract.fixings)
        )
        return replace(option, contract=replace(contract, dates=dates, fixings=fixings))
    if moves_spots(name):
        spots = tuple((model.spots + step * direction(option, name)).tolist())
        return replace(option, model=replace(model, spots=spots))
    return replace(option, model=model.moved(name, step))


def _prolonged(option: Option, times: Array, years: float) -> Array:
    return times + years * (times / option.maturity if option.contract.stretches else times == option.maturity)


def accrues(option: Option) -> bool:
    """Whether the time that passes joins an average."""
    return option.contract.continuous and option.underlying.pays_on_fixings


def _later(option: Option, years: float) -> Option:
    """Seen at the same prices on a later day. An exercise date or a fixing of today is still to be had."""
    contract = option.contract
    dates, fixings = (
        tuple(time - years if time > SAME_TIME else time for time in times)
        for times in (contract.dates, contract.fixings)
    )
    contract = replace(contract, dates=dates, fixings=fixings)
    if accrues(option):
        weight, level = contract.past_weight + years, float(option.origin[option.level_row, 0])
        mean = (contract.past_weight * contract.past_level + years * level) / weight
        contract = replace(contract, past_weight=weight, past_level=mean)
    dividends = tuple((time - years, amount) for time, amount in option.dividends)
    return replace(option, model=option.model.seen_from(years), contract=contract, dividends=dividends)


def _paying_more(option: Option, step: float) -> Option:
    """On the first date of a dividend, by each asset that pays then."""
    if option.dividends:
        (time, amount), *later = option.dividends
        return replace(option, dividends=((time, amount + step), *later))
    model = option.model
    (time, amounts), *rest = model.drops or model.escrowed
    paid = ((time, tuple(each + step * bool(each or not any(amounts)) for each in amounts)), *rest)
    return replace(option, model=replace(model, drops=paid) if model.drops else replace(model, escrowed=paid))


def on_same_steps(option: Option, name: str, step: float) -> Option:
    """Moved, with as many steps between its events as before, so that it takes the same draws."""
    result, schedule = moved(option, name, step), option.schedule
    if name in ("theta", "maturity"):
        before = np.array([0.0, *events(option)])
        after = before - step * (before > 0) if name == "theta" else _prolonged(option, before, step)
        times = np.interp(schedule.times, before, after)
        schedule = replace(schedule, times=times, lengths=np.diff(times, prepend=0))
    vars(result)["schedule"] = schedule
    return result
