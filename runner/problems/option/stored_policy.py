"""A stored policy, to ask "exercise or hold?"."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from runner.errors import InputError, shown
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem
from runner.trial.context import Arrays
from tasks.arrays import Array
from tasks.options import sites, storage
from tasks.options.option import Option
from tasks.options.policies import LayeredPolicy, Policy, Thresholds


@dataclass(frozen=True)
class StoredPolicy:
    option: Option
    rule: Policy

    @classmethod
    def of(cls, problem: Problem, solution: Any, arrays: Arrays) -> "StoredPolicy":
        if not isinstance(problem, OptionProblem):
            raise InputError(f"Only options have exercise policies; this problem is {problem.kind!r}. See `solution`")
        own, lessons = storage.parted({name: np.array(array) for name, array in arrays.items()})
        option = replace(problem.option, model=problem.option.model.taught(lessons))
        return cls(option, storage.policy_of(own) if solution is None else Thresholds(np.array(solution)))

    @property
    def dates(self) -> tuple[float, ...]:
        """The exercise dates, in years."""
        return self.option.contract.dates

    @property
    def state_names(self) -> list[str]:
        """What a state lists, in order."""
        return sites.names(self.option)

    def exercise(self, date: int, state: Any, rights: int | None = None) -> Any:
        """Whether to exercise at `dates[date]`, if the contract is still alive.

        One state gives a bool, and an array of states an array. A state is a price, or a list as in `state_names`.
        With several rights, `rights` is how many are left, by default all; the last exercise is taken to be long
        enough ago.
        """
        most = self.option.contract.rights
        if rights is not None and (not isinstance(rights, int | np.integer) or not 0 <= rights <= most):
            raise InputError(f"rights: found {shown(rights)}; must be a whole number from 0 to {most}")
        if not isinstance(date, int | np.integer) or not -len(self.dates) <= date < len(self.dates):
            raise InputError(
                f"date: found {shown(date)}; must be an index into `dates`, from 0 to {len(self.dates) - 1}"
            )
        given, size, date = np.asarray(state, float), len(self.state_names), int(date) % len(self.dates)
        if size == 1 and given.ndim < 2:
            given = given[..., None]
        option, least = self.option, np.zeros(size)
        least[option.assets : option.level_row] = [factor.least for factor in option.model.factors]
        if given.shape[-1:] != (size,) or not (np.isfinite(given) & (given >= least)).all():
            numbers = "numbers, with no price below 0" if least.any() else "numbers of at least 0"
            raise InputError(f"state: found {shown(state)}; must list {numbers}: {', '.join(self.state_names)}")
        states = sites.from_quoted(option, date, given.reshape(-1, size))
        if option.assets == 1:  # exactly as given, so that a price on a threshold counts as on it
            states[option.level_row] = option.underlying.level(given.reshape(-1, size).T[:1])
        payoff = self.option.payoff(date, states)
        decisions: Array = (payoff > 0) & (rights != 0)
        if date < len(self.dates) - 1 and decisions.any():
            rule = (
                self.rule.by_rights(option).with_left(rights or most)
                if isinstance(self.rule, LayeredPolicy)
                else self.rule
            )
            decisions &= rule.exercises(self.option, date, states, payoff)
        return decisions.reshape(given.shape[:-1]) if given.ndim > 1 else bool(decisions[0])
