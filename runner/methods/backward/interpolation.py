"""Bounds on the price from piecewise-linear values, which are portfolios of European calls.

Laprise, Fu, Marcus, Lim and Zhang, "Pricing American-style derivatives with European call options". The
value is convex in the price: its secants lie above it, and its tangents below.
"""

import abc
import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field

from runner.checks.cautions import Caution
from runner.checks.table import Count
from runner.methods.method import Method
from runner.problems.option.cautions import nothing_to_choose
from runner.problems.option.problem import OptionProblem, answer_of, vanilla_refusal
from runner.problems.problem import Answer, Problem
from runner.trial.context import Context
from tasks.arrays import Array
from tasks.options.claims import Black
from tasks.options.models.laws import JumpDiffusion
from tasks.options.option import Option
from tasks.options.policies import policy_of_intervals
from tasks.options.schedule import Steps

_NO_CORNER = 1e-13  # a change of slope that is only rounding
_PARALLEL = 1e-12  # and a difference of slopes at which two tangents do not cross
_SAME_POINT = 1e-9  # relative: points closer than this would make a secant of rounding errors
_TIE = 1e-10  # of the price and strike: exercise must beat holding by more than the closed forms' accuracy
_POINTS = (300, 100, 800)  # by default: at least, for the root of each date, and at most. The errors of dates add up
_REACH = 7  # deviations over the life that the points span, beyond which lies a chance of 1e-12
_SCAN = 4001  # log prices on which the points' density is summed
# The density is a product of two bells, round the likely price and the strike. These three were set by trial.
_BELL = 6  # each falls as exp(−deviations² / this), so it is √3 times as wide as the normal law
_FLOOR = 0.1  # is added to each, so that no stretch is left bare
_BLUR = 0.2  # of the life's deviation widens the first, which would be a spike on the first dates


@dataclass(frozen=True)
class Portfolio:
    """cash + shares × s + Σ amount × (s − strike)⁺, in the price s without its escrowed dividends."""

    cash: float
    shares: float
    strikes: Array
    amounts: Array

    @classmethod
    def of(cls, value_at_zero: float, corners: Array, slopes: Array) -> "Portfolio":
        amounts = np.diff(slopes)
        kept = np.abs(amounts) > _NO_CORNER
        return cls(value_at_zero, slopes[0], corners[kept], amounts[kept])


class Holding:
    """The value of a portfolio that pays at the end of a step, as that step begins."""

    def __init__(self, model: JumpDiffusion, portfolio: Portfolio, step: Steps) -> None:
        start, end = step.starts[0], step.starts[0] + step.lengths[0]
        self._portfolio = portfolio
        self._discount = float(model.discount(end, start))
        self._kept = self._discount * float(model.growth(end, start)[0])  # of a share, once its dividends are paid
        self._call = Black.of(1.0, 1.0, self._discount, *model.mixture(step.lengths, step.starts))
        self.at_zero = self._discount * portfolio.cash
        self.far_slope = self._kept * (portfolio.shares + portfolio.amounts.sum())

    def _calls(self, prices: Array, digital: bool = False) -> Array:
        log_prices = np.log(prices)[:, None] - np.log(self._portfolio.strikes)
        return self._call(log_prices, np.zeros(log_prices.shape, int), digital) @ (
            self._portfolio.amounts * self._portfolio.strikes
        )

    def __call__(self, prices: Array) -> Array:
        return self.at_zero + self._kept * self._portfolio.shares * prices + self._calls(prices)

    def slopes(self, prices: Array, values: Array) -> Array:
        return (values - self.at_zero + self._calls(prices, digital=True)) / prices


class Interpolation(Method):
    points: Annotated[Count, Field(ge=4, le=4000)] | None = Field(None, description="Of interpolation, at each date.")

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return vanilla_refusal(problem)

    def suited_to(self, problem: OptionProblem) -> Self:
        least, each, most = _POINTS
        return self.with_defaults(points=int(np.clip(each * math.sqrt(problem.option.dates), least, most)))

    def idle_settings(self, problem: OptionProblem) -> list[Caution]:
        reason = nothing_to_choose(problem.option)
        return self.idle(reason, "points") if reason else []

    @abc.abstractmethod
    def portfolio(self, prices: Array, holding: Holding, held: Array, paid: Array, sign: float) -> Portfolio:
        """For max(held, paid), where `paid` is the line of the payoff at the prices."""

    def solve(self, problem: OptionProblem, context: Context) -> Answer:
        option, sign = problem.option, problem.option.contract.sign
        model, strikes = option.model.curved_jump_diffusion, option.contract.strike - option.escrow
        assert model is not None
        last = max(strikes[-1], 0)
        portfolio = Portfolio.of(
            max(-sign * strikes[-1], 0), np.array([max(last, 1e-300)]), np.array([0.0, 1.0]) - (sign < 0)
        )
        bounds = np.full((option.dates - 1, 1, 2), np.nan)
        for date in reversed(range(option.dates - 1)):
            holding = Holding(model, portfolio, option.schedule.timing(slice(date + 1, date + 2)))
            prices = self._grid(option, model, date)
            held = holding(prices)
            edges = _exercise_interval(holding, prices, held, sign, strikes[date])
            if edges:
                bounds[date, 0] = [edge + option.escrow[date] if edge else 0 for edge in edges]
                prices = np.union1d(prices, [edge for edge in edges if 0 < edge < math.inf])
                prices = prices[np.append(np.diff(prices) > _SAME_POINT * prices[1:], True)]
                held = holding(prices)
            portfolio = self.portfolio(prices, holding, held, sign * (prices - strikes[date]), sign)
        price = Holding(model, portfolio, option.schedule.timing(slice(1)))(option.risky_spots)[0]
        return answer_of(policy_of_intervals(option, bounds), float(price))

    def _grid(self, option: Option, model: JumpDiffusion, date: int) -> Array:
        """Dense where the price is likely and the value curved, and out to where neither is."""
        assert self.points
        time, volatility = option.schedule.times[date], max(option.volatilities[0], 1e-6)
        wide = volatility * math.sqrt(option.maturity)
        centre = math.log(option.risky_spots[0] * model.growth(time)[0])
        strike = math.log(max(option.contract.strike - option.escrow[date], 1e-3 * option.scale))
        near = volatility * math.sqrt(option.maturity - time)
        log_prices = np.linspace(
            min(centre, strike) - _REACH * wide - wide**2, max(centre, strike) + _REACH * wide + wide**2, _SCAN
        )
        likely = np.exp(-(((log_prices - centre) / (volatility * math.sqrt(time) + _BLUR * wide)) ** 2) / _BELL)
        density = np.cumsum((likely + _FLOOR) * (np.exp(-(((log_prices - strike) / near) ** 2) / _BELL) + _FLOOR))
        return np.unique(
            np.append(
                np.exp(np.interp(np.linspace(density[0], density[-1], self.points - 1), density, log_prices)),
                math.exp(centre),
            )
        )


def _exercise_interval(
    holding: Holding, prices: Array, held: Array, sign: float, strike: float
) -> tuple[float, float] | None:
    """The payoff less the holding value is concave, so it is positive on one interval at most."""

    def gain(at: Array, values: Array) -> Array:
        return sign * (at - strike) - values - _TIE * (at + abs(strike))

    def root(index: int) -> float:
        return float(
            scipy.optimize.brentq(
                lambda price: gain(np.array([price]), holding(np.array([price])))[0],
                *prices[index : index + 2],
                xtol=_SAME_POINT * prices[index],
            )
        )

    inside = np.flatnonzero(gain(prices, held) > 0)
    if not inside.size:
        return None
    return root(inside[0] - 1) if inside[0] else 0.0, root(inside[-1]) if inside[-1] + 1 < len(prices) else math.inf


class Secant(Interpolation):
    """Its `own_estimate` is an upper bound."""

    kind: Literal["secant"] = "secant"

    def portfolio(self, prices: Array, holding: Holding, held: Array, paid: Array, sign: float) -> Portfolio:
        at_zero = max(holding.at_zero, paid[0] - sign * prices[0])
        slopes = np.diff(np.maximum(held, paid), prepend=at_zero) / np.diff(prices, prepend=0)
        return Portfolio.of(at_zero, prices, np.append(slopes, max(holding.far_slope, sign)))


class Tangent(Interpolation):
    """Its `own_estimate` is a lower bound."""

    kind: Literal["tangent"] = "tangent"

    def portfolio(self, prices: Array, holding: Holding, held: Array, paid: Array, sign: float) -> Portfolio:
        slopes = np.append(holding.slopes(prices, held), [sign, 0])
        heights = np.append(held - slopes[:-2] * prices, [paid[0] - sign * prices[0], 0])
        lines: list[tuple[float, float, float]] = []  # the upper envelope: (from, slope, height at 0)
        for slope, height in sorted(zip(slopes.tolist(), heights.tolist(), strict=True)):
            start = 0.0
            while lines:
                rise = slope - lines[-1][1]
                start = (
                    (lines[-1][2] - height) / rise
                    if rise > _PARALLEL
                    else math.copysign(math.inf, lines[-1][2] - height)
                )
                if start > lines[-1][0]:
                    break
                lines.pop()
            if not lines or start < math.inf:
                lines.append((start if lines else 0.0, slope, height))
        starts, kept, at_zero = np.array(lines).T
        return Portfolio.of(at_zero[0], starts[1:], kept)
