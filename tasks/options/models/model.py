"""What every model does, and what it may offer besides.

A model is driven by standard normal draws alone. Its rows of the state are the log prices, less any dividends
that the terms escrow, and then its factors. A new one gives `draws`, `covariance` and `advance`; every default here
is right for any model, and one that knows better gains speed by saying so.
"""

import abc
import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.models import cash
from tasks.options.models.carry import Carry
from tasks.options.models.curves import CONSTANT, Curves, bends
from tasks.options.models.laws import JumpDiffusion, Lognormal, SquareRoot, Transform
from tasks.options.models.step_law import StepLaw
from tasks.options.schedule import Steps
from tasks.sampling import bridged


class Factor(NamedTuple):
    """A row of the state beyond the log prices."""

    name: str
    today: float
    rooted: bool = False  # fits see its square root, as suits a variance
    least: float = -math.inf


@dataclass(frozen=True)
class Model(Carry, abc.ABC):
    drops: cash.Payments = field(default=(), kw_only=True)  # each price falls by its amount, to no less than 0
    escrowed: cash.Payments = field(default=(), kw_only=True)  # on several assets; those of one are in its `Terms`

    runs_user_code: ClassVar[bool] = False
    has_volatility: ClassVar[bool] = False  # a parameter of that name, and steps that are smooth in it and in time
    is_known: ClassVar[bool] = True
    """Whether it can step from any state that a design makes up. If not, designs keep to what paths have reached."""

    @property
    @abc.abstractmethod
    def draws(self) -> int:
        """Normal draws for each step."""

    @property
    def factors(self) -> tuple[Factor, ...]:
        return ()

    @abc.abstractmethod
    def covariance(self, maturity: float) -> Array:
        """[assets, assets]: of the log prices over a year, on average until maturity. It only sets scales."""

    @abc.abstractmethod
    def advance(self, start: Array, draws: Array, steps: Steps, states: Array) -> None:
        """Fill its rows of states[steps, rows, paths], from start[rows, paths] and draws[steps, draws, paths]."""

    def evolve(self, start: Array, draws: Array, steps: Steps, states: Array) -> None:
        """`advance`, with its cash dividends paid. No step may pass over one of its `stops`."""
        if not self.pays_cash:
            self.advance(start, draws, steps, states)
            return
        assets, (taken, held) = len(self.spots), self._cash(steps)
        firsts = (np.flatnonzero(taken[1:].any(axis=1)) + 1).tolist() if self.drops else []
        for first, last in itertools.pairwise([0, *firsts, len(draws)]):
            before, part = (states[first - 1] if first else start).copy(), slice(first, last)
            if taken[first].any():
                before[:assets] = cash.less(before[:assets], taken[first])
            self.advance(before, draws[part], Steps(steps.starts[part], steps.lengths[part]), states[part])
        if held.any():
            states[:, :assets] = cash.less(states[:, :assets], -held)

    def _cash(self, steps: Steps) -> tuple[Array, Array]:
        """Each [steps, assets]: the part of a price before a step, and after it, that does not move with the model."""
        ends = cash.still_to_come(self.escrowed, self, steps.starts + steps.lengths)
        if self.escrowed:
            return cash.still_to_come(self.escrowed, self, steps.starts), ends
        return cash.due(self.drops, steps, len(self.spots)), ends

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        """Rotate Sobol draws so that the first coordinates matter most."""
        return bridged(draws, lengths)

    def surprises(self, start: Array, draws: Array, steps: Steps, states: Array) -> tuple[Array, Array]:
        """Each [steps, assets, paths]: the prices before each step, and a move with mean zero that follows theirs."""
        log_prices = np.concatenate([start[None, : len(self.spots)], states[:, : len(self.spots)]])
        prices = np.empty(log_prices.shape)
        kernels.paths.exponentials(log_prices.ravel(), prices.ravel())
        growths = np.exp(self.log_growths(steps.starts + steps.lengths, steps.starts))[..., None]
        if not self.pays_cash:
            return prices[:-1], prices[1:] - prices[:-1] * growths
        taken, held = (each[..., None] for each in self._cash(steps))
        return prices[:-1], prices[1:] - held - np.maximum(prices[:-1] - taken, cash.NOTHING) * growths

    # How it changes with time

    @property
    def pays_cash(self) -> bool:
        return bool(self.drops or self.escrowed)

    @property
    def knots(self) -> tuple[float, ...]:
        """The times, in order, at which a curve bends."""
        return bends(tuple(itertools.chain(*self.curves)))

    @property
    def reversion(self) -> tuple[float, float] | None:
        """(speed, log level), if its one log price is a Brownian motion that is drawn back to that level."""
        return None

    def between(self, start: float, end: float) -> Self:
        """With the constant parameters that are equivalent over a span, and without its cash dividends."""
        return replace(self, **self.constants(start, end), curves=CONSTANT, drops=(), escrowed=())

    def pieces(self, end: float) -> list[Self]:
        """The constant models that hold in turn from today until then."""
        edges = [0.0, *(time for time in self.knots if time < end), end]
        return list(itertools.starmap(self.between, itertools.pairwise(edges)))

    def until(self, maturity: float) -> Self:
        """With its constants, which set scales, at the values that are equivalent until then."""
        return replace(self, **self.constants(0.0, maturity))

    def seen_from(self, today: float) -> Self:
        """At the same prices on a later day, or an earlier one: forward rates and dividends keep their dates."""
        curves = Curves(*(tuple(curve.seen_from(today) for curve in each) for each in self.curves))
        drops, escrowed = (
            tuple((time - today, amounts) for time, amounts in each if time >= today)
            for each in (self.drops, self.escrowed)
        )
        return replace(self, curves=curves, drops=drops, escrowed=escrowed)

    # The time step

    @property
    def stops(self) -> tuple[float, ...]:
        """Times at which a step must end."""
        return tuple(time for time, _ in self.drops)

    def longest_step(self, maturity: float) -> float:
        """By default a step goes from one date or fixing to the next."""
        return math.inf

    def has_step_error(self, maturity: float) -> bool:
        """Whether its steps only approximate it, so that every ± must hold what shorter ones would change."""
        return self.longest_step(maturity) < math.inf

    def jumps(self, draws: Array, lengths: Array) -> Array:
        """[steps, paths]: the number of jumps in each step, of those that its `jump_diffusion` has."""
        return np.zeros_like(draws[:, 0])

    def noise_between(self, ends: Array, lengths: Array) -> tuple[Array, Array] | None:
        """Of its one log price in each step between ends[1 + steps, rows, paths], if they tell: the variance, and that
        variance's slope in the log price. Each broadcasts to [steps, paths]."""
        return None

    def joined(self, draws: Array, steps: Steps, firsts: Array) -> Array:
        """Draws for longer steps, each from one of `firsts` to the next, that take about the same path."""
        return np.add.reduceat(draws, firsts) / np.sqrt(np.diff(firsts, append=len(draws)))[:, None, None]

    @property
    def keeps_its_steps(self) -> bool:
        """Whether the user has set them, so that they may not be shortened."""
        return False

    # What pilot paths teach a model that does not know its own scales

    def piloted(self, steps: Steps) -> Self:
        return self

    def lessons(self) -> dict[str, Array]:
        """What its pilot found. A stored policy keeps them, since its features depend on them."""
        return {}

    def taught(self, lessons: dict[str, Array]) -> Self:
        return self

    def doubts(self, steps: Steps) -> list[str]:
        """Warnings, from trying the user's code, of what would make a price wrong."""
        return []

    # Symmetry

    @property
    def has_like_assets(self) -> bool:
        """Whether the assets move about alike, so that a fit may see them by rank."""
        return False

    @property
    def is_exchangeable(self) -> bool:
        """Whether the assets can be renamed with no change at all to the law of their moves."""
        return False

    # Closed forms. The first two have constant parameters; those of the `curved` ones may follow curves.

    @property
    def lognormal(self) -> Lognormal | None:
        return None

    @property
    def jump_diffusion(self) -> JumpDiffusion | None:
        return None

    @property
    def curved_lognormal(self) -> Lognormal | None:
        return self.lognormal

    @property
    def curved_jump_diffusion(self) -> JumpDiffusion | None:
        return self.jump_diffusion

    @property
    def square_root(self) -> SquareRoot | None:
        """The law of its only factor, if that is such a variance. Its carry may follow curves, and it may pay cash."""
        return None

    def transform(self, maturity: float) -> Transform | None:
        return None

    # Sensitivities

    def lacks_derivative(self, name: str) -> str | None:
        """Why there is no derivative in this parameter, if that is so."""
        if name == "variance":
            return "it is for Heston's model"
        is_lacking = name in ("volatility", "maturity") and not self.has_volatility
        return "it is for GBM, Merton and the mean-reverting model" if is_lacking else None

    @property
    def moves_in_proportion(self) -> bool:
        """Whether a path's returns are the same from any spot."""
        return not self.pays_cash

    def has_density(self, name: str) -> bool:
        """Whether `step_law` gives a likelihood ratio for this parameter."""
        return False

    def step_law(self, start: Array, draws: Array, lengths: Array, states: Array) -> StepLaw:
        raise TypeError("this model gives no law for its steps")

    def moved(self, name: str, change: float) -> Self:
        """With a parameter moved, by the same amount for every asset, and at every point of its curve."""
        key = "spots" if name == "spot" else name
        new = np.add(getattr(self, key), change)
        moved: Any = tuple(new.tolist()) if new.ndim else float(new)
        curves, curved = self.curves._asdict(), "volatilities" if name == "volatility" else name
        if curved in curves:
            curves[curved] = tuple(curve.shifted(change) for curve in curves[curved])
        return replace(self, **{key: moved}, curves=Curves(**curves))
