"""What is asked of a price, and what comes back."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field

from runner.checks.table import Positive, Table, Whole


class Request(Table):
    width: Positive | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    max_seconds: Positive = 120
    greeks: bool = False
    engine: Literal["ray", "inline"] | None = None

    def width_for(self, price: float, scale: float) -> float:
        return self.width or max(1e-3 * abs(price), 1e-6 * scale)


@dataclass(frozen=True)
class Quote:
    """The true price lies between `ci_low` and `ci_high`, at least 95 times in 100."""

    price: float  # midway between the bounds
    estimate: float  # the lower bound
    std_error: float
    upper: float
    upper_std_error: float
    ci_low: float
    ci_high: float
    method: str
    seconds: float
    width: float  # that was wanted
    extrapolation_error: float | None = None  # of an American price; it is inside the interval
    derivatives: dict[str, tuple[float, float]] = field(default_factory=dict)  # (estimate, standard error)
    time_step_error: float | None = None  # of a model that is simulated in steps; it is inside every ±

    @property
    def width_met(self) -> bool:
        return self.ci_high - self.ci_low <= self.width

    def record(self) -> dict[str, Any]:
        """Flat, as `--json` prints it."""
        record = {name: value for name, value in vars(self).items() if name != "derivatives" and value is not None}
        record["width_met"] = self.width_met
        for name, (estimate, error) in self.derivatives.items():
            record |= {greek(name): estimate, f"{greek(name)}_std_error": error}
        return record


GREEKS = {
    "spot": "delta",
    "gamma": "gamma",
    "volatility": "vega",
    "rate": "rho",
    "theta": "theta",
    "variance": "d_variance",
    "strike": "d_strike",
    "dividend": "d_dividend",
    "maturity": "d_maturity",
}
"""A trader's name for each derivative, in the order in which a quote gives them."""


def greek(name: str) -> str:
    """`spot_2` is `delta_2`."""
    return GREEKS.get(name) or name.replace("spot", "delta")
