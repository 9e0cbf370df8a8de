"""A stored policy, to ask "exercise or hold?"."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from runner.errors import InputError, shown
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem
from runner.trial.context import Arrays
from tasks.arrays import Array
from tasks.options import sites, storage
from tasks.options.option import Option
from tasks.options.policies import Policy, Thresholds


@dataclass(frozen=True)
class StoredPolicy:
    option: Option
    rule: Policy

    @classmethod
    def of(cls, problem: Problem, solution: Any, arrays: Arrays) -> "StoredPolicy":
        if not isinstance(problem, OptionProblem):
            raise InputError(f"Only options have exercise policies; this problem is {problem.kind!r}. See `solution`")
        copies = {name: np.array(array) for name, array in arrays.items()}
        return cls(problem.option, storage.policy_of(copies) if solution is None else Thresholds(np.array(solution)))

    @property
    def dates(self) -> tuple[float, ...]:
        """The exercise dates, in years."""
        return self.option.contract.dates

    @property
    def state_names(self) -> list[str]:
        """What a state lists, in order."""
        option = self.option
        prices = ["price"] if option.assets == 1 else [f"price {asset + 1}" for asset in range(option.assets)]
        remembered = {
            "average": ["average"],
            "lookback": ["minimum" if option.contract.sign > 0 else "maximum"],
        }
        return prices + ["variance"] * len(option.model.factors) + remembered.get(option.contract.underlying, [])

    def exercise(self, date: int, state: Any) -> Any:
        """Whether to exercise at `dates[date]`, if the contract is still alive.

        One state gives a bool, and an array of states an array. A state is a price, or a list as in `state_names`.
        """
        if not isinstance(date, int | np.integer) or not -len(self.dates) <= date < len(self.dates):
            raise InputError(
                f"date: found {shown(date)}; must be an index into `dates`, from 0 to {len(self.dates) - 1}"
            )
        given, size, date = np.asarray(state, float), len(self.state_names), int(date) % len(self.dates)
        if size == 1 and given.ndim < 2:
            given = given[..., None]
        if given.shape[-1:] != (size,) or not (np.isfinite(given) & (given >= 0)).all():
            raise InputError(
                f"state: found {shown(state)}; must list numbers of at least 0: {', '.join(self.state_names)}"
            )
        states = sites.from_quoted(self.option, date, given.reshape(-1, size))
        if self.option.assets == 1:  # exactly as given, so that a price on a threshold counts as on it
            states[self.option.level_row] = self.option.level_of(given.reshape(-1, size)[:, 0])
        payoff = self.option.payoff(date, states)
        decisions: Array = payoff > 0
        if date < len(self.dates) - 1 and decisions.size:
            decisions &= self.rule.exercises(self.option, date, states, payoff)
        return decisions.reshape(given.shape[:-1]) if given.ndim > 1 else bool(decisions[0])
