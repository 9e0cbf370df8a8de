"""What is asked of a price."""

from typing import Annotated, Literal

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
