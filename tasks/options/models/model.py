"""What every model does, and what it may offer besides.

A model is driven by standard normal draws alone. Its rows of the state are the log prices, less any escrowed
dividends, and then its factors. A new one gives `draws`, `covariance` and `advance`; every default here is
right for any model, and one that knows better gains speed by saying so.
"""

import abc
import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from tasks import kernels
from tasks.arrays import Array
from tasks.options.models.carry import Carry
from tasks.options.models.laws import JumpDiffusion, Lognormal, Transform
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
    runs_user_code: ClassVar[bool] = False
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

    def arrange(self, draws: Array, lengths: tuple[float, ...]) -> Array:
        """Rotate Sobol draws so that the first coordinates matter most."""
        return bridged(draws, lengths)

    def surprises(self, start: Array, draws: Array, steps: Steps, states: Array) -> tuple[Array, Array]:
        """Each [steps, assets, paths]: the prices before each step, and a move with mean zero that follows theirs."""
        log_prices = np.concatenate([start[None, : len(self.spots)], states[:, : len(self.spots)]])
        prices = np.empty(log_prices.shape)
        kernels.paths.exponentials(log_prices.ravel(), prices.ravel())
        growths = np.array([self.growth(time + length, time) for time, length in zip(*steps, strict=True)])
        return prices[:-1], prices[1:] - prices[:-1] * growths[..., None]

    # The time step

    def longest_step(self, maturity: float) -> float:
        """By default a step goes from one date or fixing to the next."""
        return math.inf

    def has_step_error(self, maturity: float) -> bool:
        """Whether its steps only approximate it, so that every ± must hold what shorter ones would change."""
        return self.longest_step(maturity) < math.inf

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

    # Closed forms

    @property
    def lognormal(self) -> Lognormal | None:
        return None

    @property
    def jump_diffusion(self) -> JumpDiffusion | None:
        return None

    def transform(self, maturity: float) -> Transform | None:
        return None

    # Sensitivities

    def lacks_derivative(self, name: str) -> str | None:
        """Why there is no derivative in this parameter, if that is so."""
        return "it is for GBM and Merton" if name in ("volatility", "maturity") else None

    @property
    def moves_in_proportion(self) -> bool:
        """Whether a path's returns are the same from any spot."""
        return True

    def has_density(self, name: str) -> bool:
        """Whether `step_law` gives a likelihood ratio for this parameter."""
        return False

    def step_law(self, start: Array, draws: Array, lengths: Array, states: Array) -> StepLaw:
        raise TypeError("this model gives no law for its steps")

    def moved(self, name: str, change: float) -> Self:
        """With a parameter moved, by the same amount for every asset."""
        field = "spots" if name == "spot" else name
        new = np.add(getattr(self, field), change)
        moved: Any = tuple(new.tolist()) if new.ndim else float(new)
        return replace(self, **{field: moved})
