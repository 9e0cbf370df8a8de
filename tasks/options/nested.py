"""The nested control: a fitted value, less its mean over inner points one date ahead.

Each outer path has its own scramble of the inner Sobol points. The mean is therefore unbiased, the steps
have mean zero however poor the fit, and outer paths stay independent.
"""

import functools
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Array, power_of_two
from tasks.options.fitted import ValueRule
from tasks.options.option import Option, Walk
from tasks.options.rights import Increment
from tasks.options.samplers import CONTROLLED, GAP, PolicyValue
from tasks.sampling import Block
from tasks.streams import Stream

_CHUNK_NUMBERS = 2**17  # of inner states at a time, so that they stay in the second cache


@functools.lru_cache(maxsize=32)
def _rank_side(option: Option) -> int:
    """Where the value ignores the assets' names, the leaders can be given the best Sobol coordinates."""
    return option.underlying.leading_side if option.model.is_exchangeable else 0


def expected_values(option: Option, rule: ValueRule, dates: range, inner: int, work: tuple[Array, Stream]) -> Array:
    """[..., paths]: the mean of the value at the last of `dates`, given states at the date before them.

    It is in single precision inside.
    """
    before, stream = work
    steps, layers = option.schedule.steps(dates), option.usable_rights[:1] if option.has_several_rights else ()
    before = before.astype(np.float32)
    if side := _rank_side(option):
        before[: option.assets] = -side * np.sort(-side * before[: option.assets], axis=0)
    room = power_of_two(
        _CHUNK_NUMBERS / ((steps.stop - steps.start) * option.rows + sum(layers)),
        256 if steps.stop - steps.start < 2000 else 16,
    )
    together, means = max(room // inner, 1), np.zeros((*layers, before.shape[1]))
    for first in range(0, before.shape[1], together):
        paths = range(first, min(first + together, before.shape[1]))
        for start in range(0, inner, room):
            count = min(room, inner - start)
            block = Block(stream, "sobol", start, count, paths)
            state = np.repeat(before[:, paths.start : paths.stop], count, axis=1)
            draws, value = option.draws(block, dates, np.float32), functools.partial(rule.value, option, dates[-1])
            values = option.value_ahead(value, draws, dates, state).reshape(*layers, -1, count)
            means[..., paths.start : paths.stop] += values.sum(axis=-1, dtype=float)
    return means / inner


@dataclass(frozen=True, eq=False)
class Nested:
    rule: ValueRule
    inner: int

    def at(self, walk: Walk, stops: Array, stream: Stream) -> Array:
        option, needed = walk.option, stops.reshape(-1, walk.paths).max(axis=0)
        steps, before = np.zeros((option.dates, walk.paths)), walk.start
        for date, state in enumerate(walk.at_dates):
            asked = np.flatnonzero((needed >= date) & option.barrier.alive(before))
            if asked.size and option.contract.dates[date] > 0:
                dates = range(date, date + 1)
                means = expected_values(option, self.rule, dates, self.inner, (before[:, asked], stream.at(date)))
                # The path's own step is taken again in single precision, so that both sides round alike.
                draws = walk.draws[option.schedule.steps(dates)].take(asked, axis=2).astype(np.float32)
                own = option.walk_on(draws, dates, before.take(asked, axis=1).astype(np.float32))
                values = self.rule.value(option, date, own.states[-1])
                steps[date, asked] = option.discounts[date] * (values - means)
            before = state
        return steps.cumsum(axis=0)[stops, np.arange(walk.paths)]

    def increments(self, walk: Walk, stream: Stream) -> Increment:
        """For several rights. Over a refraction the inner points go all the way in one go."""
        option = walk.option

        def increment(before: int, date: int) -> Array:
            work = walk.at_dates[before] if before >= 0 else walk.start, stream.at(before, date)
            means = expected_values(option, self.rule, range(before + 1, date + 1), self.inner, work)
            values = self.rule.value(option, date, walk.at_dates[date].astype(np.float32))
            return option.discounts[date] * (values - means) * (option.contract.dates[date] > 0)

        return increment


def twice_bounded(option: Option, rule: ValueRule, inner: int, block: Block) -> Array:
    """Of two runs on the same outer paths: the lower bound's mean, half their difference, and the mean gap."""
    walk, sampler = option.walk(block), PolicyValue(option, rule, Nested(rule, inner), upper_bound=True)
    first, second = (sampler.on(walk, block.substream.at(run)) for run in range(2))
    return (
        np.stack(
            [
                first[CONTROLLED] + second[CONTROLLED],
                first[CONTROLLED] - second[CONTROLLED],
                first[GAP] + second[GAP],
            ]
        )
        / 2
    )
