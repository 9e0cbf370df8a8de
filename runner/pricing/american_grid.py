"""American prices and sensitivities on a grid, as the limit of Bermudans with ever more dates.

Every figure is extrapolated on its own, and its error is the last change of its limit. That works only away from
an *edge*: today's exercise boundary, or a barrier that is always watched. Within a *layer* of a few deviations of
one step from an edge, Bermudans agree with each other and not with the American. So the dates crowd towards today
until the layer is thinner than the spot's distance from the edge. A spot that is closer still gets its figures
from a polynomial through *anchors* just outside the layer, since the value is smooth up to the edge.
"""

import functools
import math
import time

import numpy as np

from runner.evaluation.estimate import Assessment
from runner.pricing import american_dates, bumps, grid, one_asset
from runner.pricing.american_dates import Dates
from runner.pricing.one_asset import Figure, as_one_asset
from runner.pricing.solver import Job, Solver, WidthFor
from tasks.arrays import Array
from tasks.options import fourier, frames, near_american
from tasks.options.option import Option

# No two share their dates, so a best time that falls on a date by accident cannot make them all agree.
_MULTIPLIERS = (1, 2, 3, 5, 9, 17, 33, 65, 129, 257, 513, 1025)
_ORDERS = (1.0, 1.5)  # the powers of the spacing in a Bermudan's error
_LEVELS = len(_ORDERS) + 2  # enough for a limit, and for the limit before it
_LAYER = 3.0  # deviations of the first step; a Bermudan's own ripple at an edge has died out by there
_ANCHORS = np.arange(1.0, 6.0)  # their distances from the edge, in layers
_THINNEST = 1 / 12  # a layer, over the distance on which the value changes: the polynomial then errs by about 1e-5
_MOST_ZOOMS = 14  # the first step is then a billionth of the life, near the times that count as the same
_MOST_STEPS = 40_000  # of one Bermudan, which then takes about ten seconds
_POINTS = 1024  # the limit of a grid, for each unit of the multiplier; only jumps with little diffusion reach it
_BUMP = 0.1  # of a layer, over the multiplier: a moved edge stays clear of the anchors
_GREEK_SHARE, _GREEK_FLOOR = 5e-3, 5e-4  # a Greek is refined until its error is below one of these
_GREEK_LEVELS = 2  # but by no more than this many levels beyond those that the price needs


def _can_price(job: Job) -> bool:
    single = as_one_asset(job.option)
    if not job.is_american or not frames.can_follow(single):
        return False
    model, contract = single.model, single.contract
    # The correction for a barrier that is always watched allows neither for a pull nor for a dividend's knocking in.
    is_watched = one_asset.has_barrier(single) and not contract.fixings
    if is_watched and (model.reversion or (frames.awaits_touch(single) and single.dividend_times)):
        return False
    # Only for a plain contract and constant parameters is the best time along the drift looked for.
    is_plain = model.jump_diffusion and not contract.knocks_in and not contract.rebate
    return bool(is_plain) or american_dates.is_noisy_throughout(single)


def _price(job: Job) -> Assessment:
    """A barrier with no fixings is always watched."""
    option = job.option
    figures = _figures(option, grid.greek_names(option, job.greeks), job.width_for, job.deadline)
    result = grid.assessment_of(option, figures)
    payoff = one_asset.exercised(as_one_asset(option), [])["price"][0]
    result.ci_low = max(result.ci_low, min(payoff, result.estimate))
    result.measures["extrapolation_error"] = 2 * result.std_error, None
    return result


def _figures(option: Option, names: list[str], width_for: WidthFor, deadline: float) -> dict[str, Figure]:
    single = as_one_asset(option)
    contract, spot = single.contract, single.model.spots[0]
    if single.has_ended:
        return one_asset.ended(single, names)
    if spot - frames.paid_today(single) <= contract.lower_barrier and not (contract.fixings or contract.knocks_in):
        return max(one_asset.exercised(single, names), one_asset.ended(single, names), key=lambda each: each["price"])

    ladder, spare = _Ladder(option, names), _GREEK_LEVELS
    while not ladder.surely_exercises():
        started, figures = time.monotonic(), ladder.figures()
        price, error = figures["price"]
        if 4 * error <= width_for(price):
            if not spare or all(
                figures[name][1] <= max(_GREEK_SHARE * abs(figures[name][0]), _GREEK_FLOOR) for name in names
            ):
                return figures
            spare -= 1
        # A level has twice the dates of the last, on a grid that is finer by √2.
        if time.monotonic() + 3 * (time.monotonic() - started) > deadline or not ladder.climb():
            return figures
    return ladder.exercised


def _limit(multipliers: list[int], orders: tuple[float, ...]) -> Array:
    """The weights of the last of these levels in the value at a spacing of 0."""
    spacings = multipliers[-1] / np.array(multipliers[-len(orders) - 1 :])
    weights = np.linalg.solve(spacings ** np.array([0, *orders])[:, None], np.eye(len(spacings))[0])
    return np.append(np.zeros(len(multipliers) - len(weights)), weights)


def _through(points: Array) -> Array:
    """The weights of values at these points in their polynomial's value at 0."""
    return np.linalg.solve(np.vander(points / np.abs(points).max(), increasing=True).T, np.eye(len(points))[0])


class _Ladder:
    """The last few Bermudans. They are all kept, with their bumped twins, as the ladder is climbed."""

    def __init__(self, option: Option, names: list[str]) -> None:
        self.option, self.names = option, names
        self.single = single = as_one_asset(option)
        self.exercised = one_asset.exercised(single, names, after_dividend=single.contract.sign < 0)
        self.spread = float(single.volatilities[0]) * math.sqrt(single.maturity)
        self.today = functools.cache(self._today)
        events = american_dates.events(single)
        law = one_asset.law_of(single, 0.0, events[1])
        self.volatility, self.drift = law.volatility, abs(law.drift)  # until the first event
        self.first = 0 if len(events) > 2 * american_dates.BASE_DATES else 1  # many events make many dates already

        # Paths that all exercise at about one time leave the spot's derivatives to the dates, not to the grid.
        self.bumps_spot = self.spread < bumps.NOISELESS or (
            american_dates.follows_its_drift(single)
            and min(abs(american_dates.best_time_without_noise(single) - event) for event in events) > 1e-6
        )
        # The dates after an early event must not be much further apart than it is from today.
        zooms = max(math.ceil(math.log(single.maturity / events[1], american_dates.ZOOM)) - 1, 0)
        scale = max(self.volatility * math.sqrt(events[1]), self.drift * events[1] / 4)
        scale = min(scale, 1, self.volatility**2 / self.drift if self.drift and self.volatility else math.inf)
        while True:
            self.dates = Dates.of(single, min(zooms, _MOST_ZOOMS))
            self.first_layer = self._layer()
            edges = self._edges(self.multipliers[0])
            scale = min([scale, *np.diff(sorted(edge for edge, _ in edges)) / 2])
            is_clear = self.bumps_spot or not edges or abs(edges[0][0]) > 1.25 * self._layer()
            finest = self.today(single, self.dates, self.multipliers[0]).holding.grid
            is_resolved = finest.resolved or not finest.frame.law.jump_rate  # jumps keep a grid from narrowing
            if is_clear or self._layer() < _THINNEST * scale or zooms >= _MOST_ZOOMS or not is_resolved:
                break
            zooms += 1

    @property
    def multipliers(self) -> list[int]:
        return list(_MULTIPLIERS[self.first : self.first + _LEVELS])

    def climb(self) -> bool:
        following = _MULTIPLIERS[self.first + _LEVELS :]
        if not following or following[0] * sum(self.dates.counts) > _MOST_STEPS:
            return False
        self.first += 1
        return True

    def _today(self, single: Option, dates: Dates, multiplier: int) -> near_american.Today:
        points = _POINTS * min(multiplier + 4, 32)
        margin = 0.0 if self.bumps_spot else (_ANCHORS[-1] + 2) * self.first_layer
        return near_american.today(single, dates.times(single, multiplier), margin, points)

    def _layer(self) -> float:
        """Of the coarsest level, in the log price."""
        first_end = self.dates.starts[1] if len(self.dates.starts) > 1 else self.single.maturity
        step = first_end / (self.dates.counts[0] * self.multipliers[0])
        return max(_LAYER * self.volatility * math.sqrt(step) + self.drift * step, 1e-8)

    def _edges(self, multiplier: int) -> list[tuple[float, int]]:
        """Each edge's position and the side on which the option is held, the nearest first."""
        contract, today = self.single.contract, self.today(self.single, self.dates, multiplier)
        alive = fourier.EVERYWHERE
        if not contract.fixings and (frames.awaits_touch(self.single) or not contract.knocks_in):
            escrow = sum(amount * self.single.model.discount(t) for t, amount in self.single.dividends if t)
            alive = today.holding.grid.frame.positions(0.0, escrow, (contract.lower_barrier, contract.upper_barrier))
        ends = [end for low, high in fourier.within(today.region, alive) for end in ((low, -1), (high, 1))]
        ends += [(alive[0], 1), (alive[1], -1)]
        positions = [position for position, _ in ends]  # an exercise region that ends at a barrier has no edge there
        edges = [end for end in ends if math.isfinite(end[0]) and positions.count(end[0]) == 1]
        return sorted(edges, key=lambda edge: abs(edge[0]))

    def surely_exercises(self) -> bool:
        """A Bermudan's region reaches beyond the American's by about a fifth of its layer."""
        for multiplier in self.multipliers[:2]:
            region, edges = self.today(self.single, self.dates, multiplier).region, self._edges(multiplier)
            near = edges and abs(edges[0][0]) < self._layer() and not self.bumps_spot
            if near or not any(low < 0 < high for low, high in region):
                return False
        return True

    def figures(self) -> dict[str, Figure]:
        edges, layer = self._edges(self.multipliers[-1]), self._layer()
        points, weights, rougher = np.zeros(1), np.ones(1), np.ones(1)
        if edges and abs(edges[0][0]) < layer and not self.bumps_spot:
            edge, side = edges[0]
            points = edge + side * layer * _ANCHORS
            weights, rougher = _through(points), np.append(_through(points[:-1]), 0)

        limit = _limit(self.multipliers, _ORDERS)
        others = np.append(_limit(self.multipliers[:-1], _ORDERS), 0), (limit + _limit(self.multipliers, (1.0,))) / 2
        figures = {}
        for name, (values, doubt) in self._by_level(points).items():  # values are [levels, points]
            estimate = float(limit @ values @ weights)
            error = max(abs(other @ values @ weights - estimate) for other in others)
            figures[name] = estimate, float(error + abs(limit @ values @ rougher - estimate) + doubt)
        figures = self._or_exercised(figures, edges[0] if len(points) > 1 else None)
        return {name: figures[name] for name in ("price", *self.names)}

    def _by_level(self, points: Array) -> dict[str, tuple[Array, float]]:
        """Each figure of holding, with the part of its error that the levels cannot show."""
        option, single, multipliers = self.option, self.single, self.multipliers
        held = np.array([self.today(single, self.dates, each).holding.at(points) for each in multipliers])
        reach = min(max(self.spread, bumps.NOISELESS), 1) / 4
        floor = one_asset.grid_error(single)
        found = {
            "price": (held[:, 0], floor + self._missed_between_dates()),
            "spot": (held[:, 1], bumps.noise_in(option, "spot", reach)),
            "gamma": (held[:, 2], bumps.noise_in(option, "gamma", reach)),
        }
        move = _BUMP * min(max(self.first_layer, bumps.NOISELESS), reach * 4)
        for name in self.names:
            if name == "gamma" or (name == "spot" and not self.bumps_spot):
                continue
            levels = []
            for multiplier, here in zip(multipliers, held[:, 0], strict=True):
                step = bumps.step_for(option, name, move / multiplier)
                if name == "spot":  # a share of the drift that carries the best time well clear of rounding
                    far = min(max(self.drift * single.maturity / 64, 10 * bumps.NOISELESS), 0.02)
                    step = bumps.step_for(option, name, far / multiplier)
                value = functools.partial(self._held, name, multiplier, points)
                levels.append(bumps.difference(option, name, step, value, here))
            kink = float(np.max(levels[-1].kink_since(levels[-2])))
            found[name] = np.array([each.slope for each in levels]), kink + bumps.noise_in(option, name, reach)
            if name == "spot":
                found["gamma"] = np.array([each.curve for each in levels]), found["gamma"][1]
        return found

    def _held(self, name: str, multiplier: int, points: Array, moved: Option) -> Array:
        dates = self.dates.seen_later(self.single, moved) if name == "theta" else self.dates
        return self.today(moved, dates, multiplier).holding.at(points)[0]

    def _missed_between_dates(self) -> float:
        """Where paths follow their drift, each would gain a little from a time of its own that no level offers."""
        if not self.bumps_spot:
            return 0.0
        model, maturity = self.single.model, self.single.maturity
        share = min(self.volatility**2 / max(self.drift, 1e-300), self.spread)
        if self.spread >= bumps.NOISELESS:  # the payoff along the drift is flat to second order round its best time
            spacing = maturity / (american_dates.BASE_DATES * self.multipliers[-1])
            share = min(share, self.drift * max(abs(model.rate), abs(model.yields[0])) * spacing**2 / 8)
        return share * max(self.single.contract.strike, model.spots[0])

    def _or_exercised(self, held: dict[str, Figure], edge: tuple[float, int] | None) -> dict[str, Figure]:
        """Carried past an exercise boundary, the slope of holding overshoots the payoff's: that tells the side."""
        payoff, (price, error) = self.exercised["price"][0], held["price"]
        if not payoff:
            return held
        lead, doubt = price - payoff, error
        region = self.today(self.single, self.dates, self.multipliers[-1]).region
        if edge and any(edge[0] in interval for interval in region) and lead > -2 * error:
            lead, doubt = edge[1] * (held["spot"][0] - self.single.contract.sign), held["spot"][1]
        if lead < -2 * doubt:
            return self.exercised
        held["price"] = max(price, payoff), error
        if lead > 2 * doubt or not (edge or lead < 0):
            return held
        # Too close to the boundary to tell: the errors reach to the figures of exercise.
        return held | {
            name: (held[name][0], held[name][1] + abs(held[name][0] - exact) / 2)
            for name, (exact, _) in self.exercised.items()
        }


AMERICAN_GRID = Solver("quadrature, extrapolated", _can_price, _price)
