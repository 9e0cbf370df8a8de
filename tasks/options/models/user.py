"""The user's own model: a Python function that takes one step."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from tasks.arrays import Array
from tasks.options.models.pilot import Piloted
from tasks.options.schedule import Steps
from tasks.sampling import Block
from tasks.streams import Stream
from tasks.user_code import UserError, UserFunction

_VANISHED = 1e-12  # of the spot: a price this low may round to 0 in its next step, through no fault of the step
_LOWEST = 1e-30  # and it is kept at this, which single precision can hold
_PROBE_PATHS = 64
_SAME = 1e-5  # a matrix product in single precision may round by a row's position


@dataclass(frozen=True)
class UserModel(Piloted):
    step: UserFunction
    normals: int
    first_factors: tuple[float, ...]
    steps_per_year: float | None
    continuous: bool | None  # whether its steps stand for continuous time, or are themselves the model; or not said
    parameters: dict[str, Any] = field(hash=False, compare=False)
    identity: bytes = b""  # stands for the parameters in caches, since they may be lists or arrays

    runs_user_code: ClassVar[bool] = True

    @property
    def draws(self) -> int:
        return self.normals

    @property
    def todays_factors(self) -> tuple[float, ...]:
        return self.first_factors

    def advance(self, start: Array, draws: Array, steps: Steps, states: Array) -> None:
        """The user gets new arrays in double precision, as [paths, columns] with each column in one piece."""
        assets, rows = len(self.spots), len(self.spots) + len(self.first_factors)
        prices, factors = np.exp(start[:assets], dtype=float).T, start[assets:rows].astype(float).T
        time = length = 0.0

        def trying() -> str:
            return f"in the step from time {time:g} to {time + length:g}"

        with self.step.blamed(trying):
            step = self.step.load()
            for index, (time, length) in enumerate(zip(steps.starts.tolist(), steps.lengths.tolist(), strict=True)):
                before = states[index - 1] if index else start
                if not length:
                    states[index, :rows] = before[:rows]
                    continue
                returned = step(time, length, prices, factors, draws[index].astype(float).T, **self.parameters)
                prices, factors = self._checked(returned, before, trying())
                np.log(prices.T, out=states[index, :assets], casting="same_kind")
                states[index, assets:rows] = factors.T

    def _checked(self, returned: Any, before: Array, trying: str) -> tuple[Array, Array]:
        paths, count = before.shape[1], len(self.first_factors)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            found = f"the shape {returned.shape}" if isinstance(returned, np.ndarray) else f"{returned!r:.60}"
            raise self._fault(f"{trying} returned {found}; it must return the pair (prices, factors)")
        prices, factors = returned
        if factors is None and not count:
            factors = np.empty((paths, 0))
        try:
            prices = self.step.numbers(prices, (paths, len(self.spots)), lambda: trying, "prices with ")
            factors = self.step.numbers(factors, (paths, count), lambda: trying, "factors with ")
        except UserError as error:
            raise UserError(f"{error}\n{self.step.whereabouts()}") from None
        if prices.min() < _LOWEST * max(self.spots):
            had_vanished = np.log(_VANISHED * np.array(self.spots)) > before[: len(self.spots)].T
            for path, asset in np.argwhere((prices < 0) | ((prices == 0) & ~had_vanished))[:1]:
                raise self._fault(
                    f"{trying} returned the price {prices[path, asset]:g}, from {math.exp(before[asset, path]):g}. "
                    "A price must stay positive: step its logarithm, or give it a floor"
                )
            np.maximum(prices, _LOWEST * np.array(self.spots), out=prices)
        return prices, factors

    def _fault(self, text: str) -> UserError:
        return UserError(f"{self.step.label} {text}\n{self.step.whereabouts()}")

    def surprises(self, start: Array, draws: Array, steps: Steps, states: Array) -> tuple[Array, Array]:
        """Half of what mirroring a step's draws would change. That has mean zero whatever the drift is."""
        assets, rows = len(self.spots), len(self.spots) + len(self.first_factors)
        path = np.concatenate([start[None, :rows], states[:, :rows]])
        mirrored = [
            self.stepped(before, -drawn, time, length)[:assets]
            for before, drawn, time, length in zip(path[:-1], draws, *steps, strict=True)
        ]
        prices = np.exp(path[:, :assets], dtype=float)
        return prices[:-1], (prices[1:] - np.exp(mirrored)) / 2

    def longest_step(self, maturity: float) -> float:
        if self.steps_per_year:
            return 1 / self.steps_per_year
        return maturity if self.continuous else math.inf

    def has_step_error(self, maturity: float) -> bool:
        return bool(self.steps_per_year) if self.continuous is None else self.continuous

    @property
    def keeps_its_steps(self) -> bool:
        return not self.continuous

    def doubts(self, steps: Steps) -> list[str]:
        state, last = self.today(_PROBE_PATHS), (steps.starts[-1], steps.lengths[-1])
        draws = Block(Stream(0, 0, "probe"), "pseudo", 0, _PROBE_PATHS).normals(self.draws)
        first, second = (self.stepped(state, draws, *last) for _ in range(2))
        if not np.allclose(first, second, _SAME, _SAME):
            fault = "gave other values for the same arguments, so it has random numbers or a state of its own"
        elif not np.allclose(first[:, ::-2], self.stepped(state[:, ::2], draws[:, ::-2], *last), _SAME, _SAME):
            fault = "changes with a path's place among the others, so it uses seeded random numbers or mixes paths"
        else:
            return []
        return [
            f"The step {self.step.label} {fault}. The price and its ± hold only if each path moves by its own "
            "`prices`, `factors` and `normals` alone. Raise `draws` for more random numbers"
        ]

    def lacks_derivative(self, name: str) -> str | None:
        if name in ("rate", "volatility", "maturity"):
            return "only your `step` knows how that moves the paths. Sweep one of its `parameters` instead"
        return super().lacks_derivative(name)

    @property
    def moves_in_proportion(self) -> bool:
        return False
