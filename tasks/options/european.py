"""European claims with values in closed form. Discounted, each is a martingale, and so a control."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.models import Gbm, Merton, as_jump_diffusion
from tasks.options.option import Option, Walk


@dataclass(frozen=True, eq=False)
class Black:
    """Values of (sign·(X − strike))⁺ at each of some times, where log X is a mixture of normals."""

    sign: float
    shifts: Array  # [terms, times], as `kernels.european.add_black` takes them
    deviations: Array
    weights: Array

    @classmethod
    def of(cls, sign: float, strike: float, discount: float, chances: Array, means: Array, spreads: Array) -> "Black":
        shifts = means + spreads**2 / 2 - math.log(strike)
        return cls(sign, *map(np.ascontiguousarray, (shifts, np.maximum(spreads, 1e-30), chances * discount * strike)))

    def __call__(self, logs: Array, times: Array, digital: bool = False) -> Array:
        """At the times with these indices. A digital claim pays the strike when it ends in the money."""
        out = np.zeros(logs.shape, logs.dtype)
        tables = [table.astype(logs.dtype, copy=False) for table in (self.shifts, self.deviations, self.weights)]
        steps = np.empty(logs.shape, np.int32)
        steps[...] = times
        kernels.european.add_black(
            logs.ravel(), steps.ravel(), *tables, out.dtype.type(self.sign), digital, out.ravel()
        )
        return out


def vanilla(model: Merton, sign: float, strike: float, times: Array, maturity: float) -> Black:
    """Today's value of a put or call at each time, as a function of the log price."""
    strike = max(strike, 1e-9 * model.spots[0])  # dividends may take the whole strike: it is then a forward
    return Black.of(sign, strike, math.exp(-model.rate * maturity), *model.mixture(maturity - times))


class Claim(Protocol):
    def __call__(self, moment: "Moment") -> Array:
        """Today's value of the claim."""


@dataclass(frozen=True)
class Moment:
    """Each path of a walk at one of its steps; or, with no steps, at its start."""

    walk: Walk
    steps: Array | None = None  # [..., paths]; or [dates, 1], if all paths are at the same steps

    def row(self, row: int) -> Array:
        if self.steps is not None and self.steps.shape[1:] == (1,):
            return self.walk.states[self.steps[:, 0], row]
        return self.walk.start[row] if self.steps is None else self.walk.row_at(row, self.steps)

    @functools.cached_property
    def times(self) -> Array:
        """Indices into today followed by the option's steps."""
        first = self.walk.steps.start
        return np.full(self.walk.paths, first) if self.steps is None else self.steps + (first + 1)


def _times(option: Option) -> Array:
    return np.append(0.0, option.schedule.times)


def _on_asset(option: Option, model: Merton, asset: int, sign: float, strike: float) -> Claim:
    black = vanilla(model, sign, strike - option.escrow[-1], _times(option), option.maturity)
    return lambda moment: black(moment.row(asset), moment.times)


def _beyond_barriers(option: Option, model: Merton) -> list[Claim]:
    """The payoff cut off at the barriers, and its mirror image in each.

    Under GBM the first less the others is the knock-out's value, up to the correction for discrete fixings
    (Broadie, Glasserman and Kou, "A continuity correction for discrete barrier options").
    """
    contract, times, sign = option.contract, _times(option), option.contract.sign
    gap = 0.5826 * model.volatility * math.sqrt(option.maturity / len(contract.fixings))
    barriers = [contract.lower_barrier * math.exp(-gap), contract.upper_barrier * math.exp(gap)]
    near, far = barriers if sign > 0 else barriers[::-1]
    near = sign * max(sign * near, sign * contract.strike)
    edges = [(1, near)] + [(-1, far)] * (0 < far < math.inf)
    pieces = [(side, edge, vanilla(model, sign, edge, times, option.maturity)) for side, edge in edges]

    def cut_off(logs: Array, at: Array) -> Array:
        total = np.zeros(logs.shape)
        for side, edge, black in pieces:
            total += side * black(logs, at)
            if edge != contract.strike:
                total += side * sign * (1 - contract.strike / edge) * black(logs, at, digital=True)
        return total

    def image(barrier: float, moment: Moment) -> Array:
        """The factor is capped only twenty deviations from the barrier, where the mirrored claim is worth 0."""
        distance = math.log(barrier) - moment.row(0)
        return np.exp(np.minimum(power * distance, 80)) * cut_off(math.log(barrier) + distance, moment.times)

    claims: list[Claim] = [lambda moment: cut_off(moment.row(0), moment.times)]
    power = 2 * model.drift / max(model.volatility**2, 1e-300)
    if not model.jump_rate and 2 * abs(model.drift) * math.sqrt(option.maturity) < 4 * model.volatility:
        claims += [functools.partial(image, barrier) for barrier in barriers if 0 < barrier < math.inf]
    return claims


def _geometric_average(option: Option, model: Gbm, last: int) -> Claim:
    """The option on the geometric average of the fixings up to step `last`, moved to the same mean."""
    schedule, times = option.schedule, _times(option)
    counts = np.append(0, schedule.fixings_so_far)
    total, drift, variance = counts[last + 1], model.drifts[0], model.volatilities[0] ** 2
    ahead = np.maximum(total - counts, 0) / total  # the share of the fixings that are still to come
    spans = np.append(schedule.lengths, 0)
    means = drift * np.cumsum((ahead * spans)[::-1])[::-1]
    spreads = np.sqrt(variance * np.cumsum((ahead**2 * spans)[::-1])[::-1])
    fixed = schedule.fixed[: last + 1]
    forwards = np.exp((drift + variance / 2) * times[1 : last + 2][fixed])
    means += math.log(forwards.mean()) - means[0] - spreads[0] ** 2 / 2
    strike = max(option.contract.strike - option.escrow[: last + 1][fixed].mean(), 1e-9 * option.scale)
    discount = math.exp(-model.rate * times[last + 1])
    black = Black.of(option.contract.sign, strike, discount, np.ones((1, len(times))), means[None], spreads[None])

    def claim(moment: Moment) -> Array:
        if moment.walk.steps.start > last:
            return np.zeros_like(moment.row(0))
        if moment.steps is not None:
            moment = Moment(moment.walk, np.minimum(moment.steps, last - moment.walk.steps.start))
        share = ahead[moment.times]
        return black(share * moment.row(0) + (1 - share) * moment.row(option.memory_row + 1), moment.times)

    return claim


def _geometric_basket(option: Option, model: Gbm) -> Claim:
    """The option on the geometric basket that moves most like the underlying, moved to the same mean."""
    contract, maturity = option.contract, option.maturity
    weights, shift = np.array(contract.weights), 0.0
    if contract.underlying == "basket":
        forwards = weights * option.risky_spots * np.exp((model.rate - np.array(model.yields)) * maturity)
        weights = forwards / forwards.sum()
    drift, variance = weights @ model.drifts, max(weights @ model.covariance(maturity) @ weights, 0)
    if contract.underlying == "basket":
        shift = math.log(forwards.sum()) - weights @ np.log(option.risky_spots) - (drift + variance / 2) * maturity
    left = maturity - _times(option)[None]
    law = np.ones_like(left), drift * left + shift, np.sqrt(variance * left)
    black = Black.of(contract.sign, contract.strike, math.exp(-model.rate * maturity), *law)

    def claim(moment: Moment) -> Array:
        walk = moment.walk
        if moment.steps is None:
            return black(weights @ walk.start[: option.assets], moment.times)
        logs = weights @ walk.states[:, : option.assets]
        return black(logs[moment.steps, np.arange(walk.paths)], moment.times)

    return claim


def has_claims(option: Option) -> bool:
    return isinstance(option.model, Gbm | Merton) and not option.contract.payoff


def is_exact(option: Option) -> bool:
    """Whether the one claim is the option itself without early exercise."""
    contract = option.contract
    is_lognormal = contract.underlying == "geometric-basket" and _has_basket_claim(option)
    return has_claims(option) and not contract.has_barrier and (contract.underlying == "spot" or is_lognormal)


def _has_basket_claim(option: Option) -> bool:
    contract = option.contract
    positive = contract.underlying == "basket" and min(contract.weights) > 0
    is_basket = positive or contract.underlying == "geometric-basket"
    return is_basket and isinstance(option.model, Gbm) and not option.dividends


def follows_closely(option: Option) -> bool:
    """Whether the one claim is a good control with no weight fitted to it."""
    contract = option.contract
    return is_exact(option) or (has_claims(option) and _has_basket_claim(option) and not contract.has_barrier)


@functools.lru_cache(maxsize=32)
def claims(option: Option) -> list[Claim]:
    model, contract, single = option.model, option.contract, as_jump_diffusion(option.model)
    if isinstance(model, Gbm):
        if contract.underlying == "average":
            steps = option.schedule.date_steps
            return [
                _geometric_average(option, model, step)
                for step in sorted({steps[0], steps[len(steps) // 2], steps[-1]})
            ]
        if _has_basket_claim(option):
            return [_geometric_basket(option, model)]
    if single is None:
        assert isinstance(model, Gbm)
        alone = [
            _on_asset(
                option,
                Merton((spot,), model.rate, (paid,), volatility),
                asset,
                contract.sign,
                contract.strike,
            )
            for asset, (spot, paid, volatility) in enumerate(
                zip(model.spots, model.yields, model.volatilities, strict=True)
            )
        ]
        return [lambda moment: np.mean([claim(moment) for claim in alone], axis=0)]
    if contract.underlying != "spot":
        return [_on_asset(option, single, 0, sign, option.scale) for sign in (1, -1)]
    own = [_on_asset(option, single, 0, contract.sign, contract.strike)]
    return own + _beyond_barriers(option, single) if contract.has_barrier else own


def gains(walk: Walk, stops: Array) -> Array:
    """[claims, ..., paths]: each claim's gain from the walk's start to the dates stops[..., paths]."""
    start, end = Moment(walk), Moment(walk, walk.last_steps(stops))
    if not walk.dates.start and (walk.start == walk.start[:, :1]).all():  # one valuation serves all paths
        start = Moment(replace(walk, start=walk.start[:, :1]))
    each = [claim(end) - claim(start) for claim in claims(walk.option)]
    return np.stack(each) if len(each) > 1 else each[0][None]
