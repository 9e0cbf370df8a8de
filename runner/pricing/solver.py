"""What `price` asks of a solver."""

from collections.abc import Callable
from dataclasses import dataclass

from runner.evaluation.estimate import Assessment
from runner.pricing.cores import Cores
from tasks.options.option import Option

WidthFor = Callable[[float], float]
"""The width that is wanted of the interval round such a price."""


@dataclass(frozen=True)
class Job:
    option: Option  # if American, it has maturity as its only date, and only the fixings that were given
    is_american: bool
    width_for: WidthFor
    greeks: bool
    deadline: float  # on the monotonic clock
    cores: Cores  # none is taken until a solver asks for a context
    width: float | None = None  # as it was asked for, if it was


@dataclass(frozen=True)
class Solver:
    method: str  # its name in a quote
    can_price: Callable[[Job], bool]
    price: Callable[[Job], Assessment | None]  # both bounds, with every error that they have; None if it gives up
