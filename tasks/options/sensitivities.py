"""Derivatives of a policy's value, by perturbation analysis, by likelihood ratio and by differences.

Thuo, "Monte Carlo Simulation of an American Option", sections 2 and 3. What each holds fixed is set out in
docs/sensitivities.md.
"""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tasks.arrays import Array
from tasks.options import moves, sites
from tasks.options.controls import Mixture
from tasks.options.differences import Stencil
from tasks.options.models.step_law import StepLaw
from tasks.options.option import Option, Walk
from tasks.options.policies import Policy, Thresholds, stopping_dates
from tasks.options.schedule import SAME_TIME
from tasks.options.scoring import boundary_terms, has_boundary_terms
from tasks.sampling import Block

_BOUNDARY_SHARE = 8  # the boundary term is small beside the rest, so one path in this many carries it
_NUDGE = 1e-4  # of the spot, for the slopes of today's payoff: well clear of rounding, and seldom across a kink
_FAR = 1e30  # stands for a threshold of infinity, whose density is 0, in a product with that

Estimator = Literal["perturbation", "likelihood_ratio", "differences"]


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """One row for each name, by the estimator in the same place. Before them comes the error of each stencil."""

    option: Option
    policy: Policy
    names: tuple[str, ...]
    estimators: tuple[Estimator, ...]
    control: Mixture | None
    baseline: float  # about the value; a likelihood ratio has mean zero, so taking it off only cuts noise

    @functools.cached_property
    def stencils(self) -> dict[str, Stencil]:
        pairs = zip(self.names, self.estimators, strict=True)
        return {name: _stencil(self.option, name) for name, each in pairs if each == "differences"}

    def __call__(self, block: Block) -> Array:
        walk = self.option.walk(block)
        return self.on(walk, stopping_dates(self.policy, walk), block)

    def on(self, walk: Walk, stops: Array, block: Block) -> Array:
        paths, option = _Paths(self, walk, stops, block), self.option
        ends_today = option.dates > 1 and not option.contract.dates[0] and not stops[0]
        if ends_today and not option.has_several_rights and not option.contract.past_level:
            exact = [0.0] * len(self.stencils) + [exercised_today(option, name) for name in self.names]
            return np.repeat(np.array(exact)[:, None], block.paths, axis=1)
        rows = [getattr(paths, each)(name) for name, each in zip(self.names, self.estimators, strict=True)]
        return np.stack([*map(paths.stencil_error, self.stencils), *rows])


_stencil = functools.lru_cache(maxsize=256)(Stencil.of)  # a worker keeps the moved options, with their claims


def exercised_today(option: Option, name: str) -> float:
    """The derivative of today's payoff."""
    if not moves.moves_spots(name):
        return -option.contract.sign if name == "strike" else 0.0
    step = _NUDGE * min(option.risky_spots)
    quoted = np.repeat(sites.quoted(option, 0.0, option.origin), 3, axis=0)
    nudges = step * np.array([[-1], [0], [1]])
    quoted[:, : option.assets] += nudges * moves.direction(option, name)
    if not option.contract.past_level:  # all that it remembers is today's price
        quoted[:, option.level_row :] += nudges
    states = sites.from_quoted(option, 0, quoted)
    states[option.barrier.row :] = option.origin[option.barrier.row :]
    below, middle, above = option.payoff(0, states)
    return float((above - 2 * middle + below) / step**2 if name == "gamma" else (above - below) / (2 * step))


@functools.lru_cache(maxsize=64)
def _escrow_slopes(option: Option, name: str) -> Array:
    """[1 + steps]: how the escrowed dividends move with a parameter, today and at each step."""
    times = np.append(0.0, option.schedule.times)
    slopes = np.zeros(len(times))
    for time, amount in {"rate": option.dividends, "dividend": option.dividends[:1]}.get(name, ()):
        due = (times <= time + SAME_TIME) * option.model.discount(time, times)
        slopes += due * (-(time - times) * amount if name == "rate" else 1)
    return slopes


def _summed(terms: Array) -> Array:
    """[paths], over all the axes before them."""
    return terms.ravel() if terms.size == terms.shape[-1] else terms.reshape(-1, terms.shape[-1]).sum(axis=0)


@dataclass
class _Paths:
    settings: Sensitivities
    walk: Walk
    stops: Array
    block: Block

    def __post_init__(self) -> None:
        self.option, self.schedule = self.walk.option, self.walk.option.schedule
        self.ends, self.rewards = self.walk.date_steps[self.stops], self.walk.rewards(self.stops)
        self._nearby: dict[Stencil, Array] = {}
        self.columns = np.arange(self.walk.paths)
        self.matured = self.stops == self.option.dates - 1
        self.paying = self.option.discounts[self.stops] * (self.rewards > 0) * self.option.contract.sign

    @functools.cached_property
    def law(self) -> StepLaw:
        walk = self.walk
        return self.option.model.step_law(walk.start, walk.draws, self.schedule.lengths[:, None, None], walk.states)

    def _start_slopes(self, name: str) -> Array:
        """[assets]: of today's log prices."""
        return (moves.direction(self.option, name) - _escrow_slopes(self.option, name)[0]) / self.option.risky_spots

    def _own_slope(self, name: str) -> Array | float:
        """What a parameter does to the reward on a given path of prices."""
        if name == "rate":
            return -self.schedule.times[self.ends] * self.rewards
        if name == "maturity":
            return -self.option.model.rate * self.rewards * self.matured
        return -self.paying if name == "strike" else 0.0

    @functools.cached_property
    def exposures(self) -> tuple[Array, Array, Array, Array | float]:
        """The reward's slopes: (steps[terms, paths], in the first price there, in the log prices, in today's price)."""
        option = self.option
        seen = option.underlying.dependence(self.walk.at(self.ends))
        prices = np.exp(self.walk.at(seen.steps).row(np.arange(option.assets)[:, None, None]))
        quoted = prices + option.escrow[seen.steps] if option.dividends else prices
        slopes = self.paying * seen.shares * option.underlying.slopes(quoted)
        return seen.steps, slopes[0], slopes * prices, self.paying * seen.today

    def perturbation(self, name: str) -> Array:
        """The slope along each path with its exercise date held, plus the boundary term where there is one."""
        total = np.zeros(self.walk.paths) if name == "strike" else self._moves_of_prices(name)
        if name in ("rate", "maturity", "strike"):
            total += self._own_slope(name)
        if name != "maturity" and self._boundary:
            total[self._boundary[0]] += self._boundary_term(name, *self._boundary)
        return total

    def _moves_of_prices(self, name: str) -> Array:
        steps, in_price, in_log_prices, today = self.exposures
        if name == "maturity":
            moved = _summed(in_log_prices * (steps == len(self.schedule.times) - 1) * self.law.time_slopes[:, None])
            jumps = self.law.jump_score
            return moved + jumps * self._surprise * self.matured if np.ndim(jumps) else moved
        if name == "volatility":
            slopes, paths = self._volatility_slopes, self.walk.paths
            places = steps * slopes[0].size + self.columns + paths * np.arange(len(in_log_prices))[:, None, None]
            return _summed(in_log_prices * slopes.take(places))
        starts = self._start_slopes(name)[:, None, None]
        total = _summed(in_log_prices * (starts + self.schedule.times.take(steps) if name == "rate" else starts))
        if moves.moves_spots(name):
            total += today
        elif self.option.dividends:
            total += _summed(in_price * _escrow_slopes(self.option, name)[1:].take(steps))
        return total

    @functools.cached_property
    def _volatility_slopes(self) -> Array:
        slopes = self.law.volatility_slopes.copy()
        for step in range(1, len(slopes)):
            slopes[step] += slopes[step - 1]
        return slopes

    @functools.cached_property
    def _boundary(self) -> tuple[Array, Array, Array] | None:
        """(the paths that carry it; the value's slope in the price at each threshold; its share of noise)"""
        policy, walk = self.settings.policy, self.walk
        if not isinstance(policy, Thresholds) or not has_boundary_terms(self.option) or self.option.dates == 1:
            return None
        chosen = self.columns.reshape(-1, self.block.size)[:, : -(-self.block.size // _BOUNDARY_SHARE)].ravel()
        part = Walk(
            self.option, walk.dates, walk.start.take(chosen, axis=1), walk.draws[:0], walk.states.take(chosen, axis=2)
        )
        densities, advantages, pulls = boundary_terms(part, policy.values, self.stops[chosen], controlled=True)
        advantages *= self.option.contract.sign * walk.paths / len(chosen)
        return chosen, densities * advantages, pulls * advantages

    def _boundary_term(self, name: str, chosen: Array, slopes: Array, pulls: Array) -> Array:
        """Paths that the parameter carries across a threshold. Thresholds move in proportion with the strike."""
        option, policy = self.option, self.settings.policy
        assert isinstance(policy, Thresholds)
        bound = np.maximum if option.contract.sign > 0 else np.minimum
        thresholds = np.minimum(bound(policy.values, option.contract.strike), _FAR)
        risky = thresholds - option.escrow[:-1]
        if name == "strike":
            return np.dot(-thresholds / option.contract.strike, slopes)
        if name == "volatility":
            spans = self.law.volatility * self.schedule.lengths[:-1, None]
            moved = (pulls - slopes) * spans
            moved[1:] += slopes[1:] * self._volatility_slopes[:-2, 0].take(chosen, axis=1)
            return np.dot(risky, moved)
        log_slopes = self._start_slopes(name) + (self.schedule.times[:-1] if name == "rate" else 0)
        return np.dot(risky * log_slopes + _escrow_slopes(option, name)[1:-1], slopes)

    def differences(self, name: str) -> Array:
        return self._by_stencil(name)[0]

    def stencil_error(self, name: str) -> Array:
        return self._by_stencil(name)[1]

    def _by_stencil(self, name: str) -> Array:
        settings, stencil = self.settings, self.settings.stencils[name]
        if stencil not in self._nearby:  # delta and gamma may share theirs
            self._nearby[stencil] = stencil.values(settings.policy, self.walk, settings.control, self.block.stream)
        return stencil.derivative(self._nearby[stencil], 2 if name == "gamma" else 1)

    @functools.cached_property
    def _surprise(self) -> Array:
        return self.rewards - self.settings.baseline

    @functools.cached_property
    def _opening(self) -> tuple[Array, Array, Array]:
        """A move of today's prices, undone evenly by the first step that the contract or policy sees.

        (the score's [assets, paths] parts, each step's share of the move, the reward's noise up to then)
        """
        schedule, control = self.schedule, self.settings.control
        seen = schedule.fixed.copy()
        seen[schedule.date_steps] = True
        first = int(np.flatnonzero(seen & (schedule.times > 0))[0])
        shares = schedule.lengths[: first + 1] / schedule.times[first]
        surprise = self._surprise
        if control:  # its later steps have mean zero whatever happened before them
            date = np.minimum(np.searchsorted(schedule.date_steps, first), self.stops)
            early, late = control.at(self.walk, np.stack([date, self.stops]), self.block.stream)
            surprise = surprise - (late - early)
        return np.tensordot(shares, self.law.pulls[: first + 1], 1), shares, surprise

    def likelihood_ratio(self, name: str) -> Array:
        """The reward times the slope of the log density of the quoted prices, up to the exercise date."""
        option, law, schedule = self.option, self.law, self.schedule
        if moves.moves_spots(name):
            (pulls, shares, surprise), slopes = self._opening, self._start_slopes(name)
            score = slopes @ pulls
            if name == "gamma":
                return surprise * (score**2 - law.precision(slopes, shares) - slopes**2 @ pulls)
            if not option.underlying.sees_spot_directly:
                return surprise * score
            steps, in_price, _, today = self.exposures
            return surprise * score + today + (in_price * (schedule.times[steps] == 0)).sum(axis=0)
        if name == "maturity":
            score = (law.pulls[-1] * law.time_slopes).sum(axis=0) - law.time_spread + law.jump_score
            return self._own_slope(name) + self._surprise * score * self.matured
        own: Array | float
        if name == "volatility":
            scores, own = (law.pulls * law.volatility_slopes).sum(axis=1) - law.volatility_spread, 0.0
        elif name == "strike" and (option.barrier.can_end or not option.underlying.scales_with_strike):
            # Otherwise the exercise region moves in proportion with the strike, as the best one does.
            return np.asarray(self._own_slope(name))
        else:
            scores = self._shift_scores(name)
            own = self.rewards / option.contract.strike if name == "strike" else self._own_slope(name)
        return own + self._surprise * (scores * (np.arange(len(scores))[:, None] <= self.ends)).sum(axis=0)

    def _shift_scores(self, name: str) -> Array:
        """[steps, paths], for a parameter that moves the mean of a step, or the log price behind a quoted one."""
        option, lengths = self.option, self.schedule.lengths[:, None, None]
        cash = option.escrow / option.contract.strike if name == "strike" else -_escrow_slopes(option, name)[1:]
        curved = cash[:, None, None] * (np.exp(-self.walk.states[:, :1]) if option.dividends else 1) * (lengths > 0)
        shifts = np.where(
            lengths > 0,
            curved + (1 / option.contract.strike if name == "strike" else 0),
            self._start_slopes(name)[:, None],
        )
        before = np.concatenate([np.broadcast_to(self._start_slopes(name)[:, None], shifts[:1].shape), shifts[:-1]])
        return (self.law.pulls * ((lengths if name == "rate" else 0) - shifts + before)).sum(axis=1) - curved[:, 0]
