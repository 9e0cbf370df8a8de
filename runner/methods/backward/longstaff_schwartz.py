"""Regress, along simulated paths, what holding went on to earn.

Longstaff and Schwartz, "Valuing American options by simulation: a simple least-squares approach". The
response is the timing value, with the European option's gain taken off where that is known.
"""

import functools
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from runner import limits
from runner.checks.cautions import Caution
from runner.checks.table import Count
from runner.errors import Fault
from runner.methods.method import Method
from runner.problems.option.cautions import nothing_to_choose
from runner.problems.option.problem import OptionProblem, option_refusal
from runner.problems.problem import Answer, Problem
from runner.trial.context import Arrays, Context
from tasks import sampling
from tasks.arrays import Array, power_of_two
from tasks.options import storage
from tasks.options.fitted import HOLD, timing_rules
from tasks.options.option import Option
from tasks.options.samplers import regression_data
from tasks.regression.cells import Cells, points_per_cell
from tasks.regression.mars import Hinges
from tasks.regression.polynomial import Polynomial, term_count
from tasks.regression.surface import Surface

_AFFORDABLE_TERMS = 130
_CUT_FEATURES = 5  # cells are cut along no more, since their count is a power of this
_FEWEST_PATHS = 4  # in the money, below which a date holds


class LongstaffSchwartz(Method):
    kind: Literal["longstaff-schwartz"] = "longstaff-schwartz"
    paths: Count | None = None
    basis: Literal["polynomial", "piecewise-linear", "mars"] = "polynomial"
    degree: Annotated[Count, Field(le=20)] | None = Field(default=None, description="Of the polynomial.")
    cells: Annotated[Count, Field(le=1000)] | None = Field(
        None, description="Along each feature, for piecewise-linear."
    )

    @classmethod
    def refusal(cls, problem: Problem) -> str | None:
        return option_refusal(problem)

    def suited_to(self, problem: OptionProblem) -> Self:
        option, features = problem.option, problem.option.feature_count
        for key, basis in (("degree", "polynomial"), ("cells", "piecewise-linear")):
            if getattr(self, key) and self.basis != basis:
                raise Fault(key, f"is for basis = {basis!r}, not for {self.basis!r}")
        filled = self.with_defaults(
            paths=power_of_two(2**26 / (option.dates * (features + 1 + option.usable_rights[0])), 4096, 2**17)
        )
        if self.basis == "polynomial":
            highest = {1: 6, 2: 5, 3: 4}.get(features, 3)
            affordable = [
                degree for degree in range(3, highest + 1) if term_count(features, degree) <= _AFFORDABLE_TERMS
            ]
            filled = filled.with_defaults(degree=max(affordable, default=2))
            terms = term_count(features, filled.degree or 0)
            limits.check_memory(40 * terms**2, "degree", f"a polynomial with {terms:,} terms")
        limits.check_memory(filled.memory(problem), "paths", f"{filled.paths:,} paths of {option.dates:,} dates")
        return filled

    def idle_settings(self, problem: OptionProblem) -> list[Caution]:
        if reason := nothing_to_choose(problem.option):
            return self.idle(reason, "basis", "degree", "cells")
        if self.cells:
            features, paths = problem.option.feature_count, self.suited_to(problem).paths or 0
            if self.cells ** min(features, _CUT_FEATURES) * points_per_cell(features) > paths:
                return self.idle("it makes more cells than the `paths` can fill, so they are merged", "cells")
        return []

    def memory(self, problem: OptionProblem) -> int:
        option = problem.option
        layers = 8 * option.usable_rights[0] * (option.next_dates[0] + 1) * option.has_several_rights
        return (self.paths or 0) * int((4 * option.dates + 32) * (option.feature_count + 2) + layers)

    def solve(self, problem: OptionProblem, context: Context) -> Answer:
        option = problem.option
        features, rewards, gains = self._simulate(option, context)
        values = rewards - gains if len(gains) else rewards
        rights, last = option.usable_rights[0], option.dates - 1
        surfaces: list[list[Surface]] = [[HOLD] * last for _ in range(rights)]
        # What the rule so far earns from a date on, with each count of rights left.
        earned = {last: np.tile((np.maximum(values[-1], 0) if rights > 1 else values[-1]).astype(float), (rights, 1))}
        for date in reversed(range(last)):
            later, money = option.next_dates[date], np.flatnonzero(rewards[date] > 0)
            earned = {each: value for each, value in earned.items() if each <= later}
            earned[date] = own = earned[date + 1].copy() if rights > 1 else earned[date + 1]
            inputs, usable = features[date].take(money, axis=1), option.usable_rights[date]
            for others in range(usable * (money.size >= _FEWEST_PATHS)):
                now = values[date].take(money) + (earned[later][others - 1].take(money) if others else 0)
                timing = (own[others].take(money) - now) / option.discounts[date]
                fit = storage.part_of(context.journal.step(functools.partial(self._fit, inputs, timing)))
                surfaces[others][date], stopped = fit, np.flatnonzero(fit(inputs) < 0)
                own[others, money.take(stopped)] = now.take(stopped)
            own[usable:] = own[usable - 1]
        return Answer(None, float(earned[0][-1].mean()), timing_rules(option, surfaces))

    def _simulate(self, option: Option, context: Context) -> list[Array]:
        assert self.paths
        blocks = list(sampling.blocks(context.stream("fit"), "sobol", self.paths, option.block_size))
        wholes: list[Array] = []
        results = context.map(functools.partial(regression_data, option), blocks, isolated=option.runs_user_code)
        for block, parts in zip(blocks, results, strict=True):
            wholes = wholes or [np.empty((*part.shape[:-1], self.paths), np.float32) for part in parts]
            for whole, part in zip(wholes, parts, strict=True):
                whole[..., block.start : block.start + block.size] = part
        context.spend(self.paths * len(option.schedule.times))
        return wholes

    def _fit(self, inputs: Array, timing: Array) -> Arrays:
        if self.basis == "polynomial":
            return storage.part_arrays(Polynomial.fit(inputs, timing, self.degree or 0))
        if self.basis == "mars":
            return storage.part_arrays(Hinges.fit(inputs.astype(float), timing))
        cut = min(len(inputs), _CUT_FEATURES)
        cells = self.cells or max(round((len(timing) / 400 / len(inputs)) ** (0.6 if cut == 1 else 1 / cut)), 2)
        return storage.part_arrays(Cells.fit(inputs, timing, [cells] * cut))
