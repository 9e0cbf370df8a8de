"""What halving a model's time step changes, on the same Brownian paths.

Each path is taken on the short steps twice, with the two halves of every step in either order. Most of what
separates it from the path on long steps then cancels, as in Giles and Szpruch, "Antithetic multilevel Monte Carlo
estimation for multi-dimensional SDEs without Lévy area simulation".
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Array
from tasks.options.fitted import ValueRule
from tasks.options.option import Option
from tasks.options.policies import Policy
from tasks.options.rights import Exercises, of_those_left
from tasks.options.samplers import CONTROLLED, PolicyValue
from tasks.sampling import Block


def _coupled(option: Option, fine: Option, block: Block) -> tuple[Array, tuple[Array, Array]]:
    """Draws for the option's steps, and for their halves in both orders."""
    draws = fine.draws(block, range(option.dates))
    halves = np.where(option.schedule.lengths > 0, 2, 1)  # a step to a date today is not cut
    firsts = np.cumsum(halves) - halves
    swapped = draws[np.repeat(2 * firsts + halves - 1, halves) - np.arange(len(draws))]
    return option.model.joined(draws, fine.schedule.timing(), firsts), (draws, swapped)


def _unused(option: Option, halves: tuple[Array, Array]) -> list[Array | None]:
    """What the long steps leave of the draws of their halves, in both orders, if a barrier's bridge can use it.

    The bridge then passes near the short steps' middles, and keeps its mean chance of a touch.
    """
    if not option.weighs_touches:
        return [None]
    counts = np.where(option.schedule.lengths > 0, 2, 1)
    first, second = (each[np.cumsum(counts) - counts, : option.model.draws] for each in halves)
    return [(first - second) / np.sqrt(2), (second - first) / np.sqrt(2)]


@dataclass(frozen=True, eq=False)
class WholePaths:
    """The sampler's controlled reward and sensitivities, less the same on steps of half the length."""

    coarse: PolicyValue

    @functools.cached_property
    def fine(self) -> PolicyValue:
        option, slopes = self.coarse.option.halved(), self.coarse.sensitivities
        return replace(self.coarse, option=option, sensitivities=slopes and replace(slopes, option=option))

    def __call__(self, block: Block) -> Array:
        option = self.coarse.option
        start = np.repeat(option.origin, block.paths, axis=1)

        def values(sampler: PolicyValue, draws: Array, unused: Array | None = None) -> Array:
            return sampler.along(sampler.option.walk_on(draws, range(option.dates), start, unused), block)[CONTROLLED:]

        whole, (first, second) = _coupled(option, self.fine.option, block)
        unused = [None] if self.coarse.sensitivities else _unused(option, (first, second))  # slopes walk anew
        coarse = np.mean([values(self.coarse, whole, each) for each in unused], axis=0)
        return coarse - (values(self.fine, first) + values(self.fine, second)) / 2


@dataclass(frozen=True, eq=False)
class DateByDate:
    """The same change in the reward, as the sum over dates of the change in a fitted value one date ahead.

    The two paths start each date together and never stop apart, so this has far less noise.
    """

    option: Option
    policy: Policy
    rule: ValueRule

    @functools.cached_property
    def fine(self) -> Option:
        return self.option.halved()

    def __call__(self, block: Block) -> Array:
        option, fine = self.option, self.fine
        whole, halves = _coupled(option, fine, block)
        walk = option.walk_on(whole, range(option.dates), np.repeat(option.origin, block.paths, axis=1))
        left, before, total = Exercises.of(self.policy, walk).left, walk.start, np.zeros(block.paths)
        unused = _unused(option, halves)
        for date, state in enumerate(walk.at_dates):
            dates, value = range(date, date + 1), functools.partial(self.rule.value, option, date)
            steps = option.schedule.steps(dates)
            parts = [each if each is None else each[steps] for each in unused]
            coarse = np.mean([option.value_ahead(value, whole[steps], dates, before, each) for each in parts], axis=0)
            first, second = (
                fine.value_ahead(value, each[fine.schedule.steps(dates)], dates, before) for each in halves
            )
            total += option.discounts[date] * of_those_left(coarse - (first + second) / 2, left[date])
            before = state
        return total[None]
