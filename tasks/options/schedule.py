"""The steps of a simulation: every exercise date, every fixing, and what the model needs between them."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tasks.arrays import Array

SAME_TIME = 1e-9
"""Times closer than this, in years, are one: 3 × 0.1 is meant to be 0.3."""
INSTANT = 1e-7
"""A span of years that tells "just after" from "at", and in which no value changes visibly."""


class Steps(NamedTuple):
    """Some steps in a row, as a model is told of them."""

    starts: Array  # years from today
    lengths: Array


@dataclass(frozen=True, eq=False)
class Schedule:
    times: Array  # [steps]; a date or fixing at time 0 is a step of no length
    lengths: Array  # [steps]
    fixed: Array  # [steps]: whether the step ends on a fixing
    fixings_so_far: Array  # [steps]
    date_steps: Array  # [dates]: the step that ends on each exercise date

    @classmethod
    def of(
        cls,
        dates: tuple[float, ...],
        fixings: tuple[float, ...],
        longest_step: float,
        halvings: int = 0,
        stops: tuple[float, ...] = (),
    ) -> "Schedule":
        events = np.sort(dates + fixings + tuple(time for time in stops if SAME_TIME < time < dates[-1]))
        events = events[np.append(np.diff(events) > SAME_TIME, True)]
        times = events
        if longest_step < math.inf:
            pieces = []
            for before, after in zip(np.append(0.0, events[:-1]), events, strict=True):
                count = max(math.ceil((after - before) / longest_step - 1e-6), 1)
                pieces.append(np.linspace(before, after, (count << halvings if after else 1) + 1)[1:])
            times = np.concatenate(pieces)
        fixed = np.zeros(len(times), bool)
        fixed[np.searchsorted(times, fixings)] = True
        lengths = times - np.append(0.0, times[:-1])
        return cls(times, lengths, fixed, np.cumsum(fixed), np.searchsorted(times, dates))

    def always_fixed(self) -> "Schedule":
        return replace(self, fixed=np.ones_like(self.fixed), fixings_so_far=np.arange(1, len(self.times) + 1))

    def timing(self, steps: slice = slice(None)) -> Steps:
        return Steps(self._starts[steps], self.lengths[steps])

    @functools.cached_property
    def _starts(self) -> Array:
        return np.append(0.0, self.times[:-1])

    def steps(self, dates: range) -> slice:
        """The steps from the date before `dates` (or from today) to the last of them."""
        first = int(self.date_steps[dates.start - 1]) + 1 if dates.start else 0
        return slice(first, int(self.date_steps[dates[-1]]) + 1)
