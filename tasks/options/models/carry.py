"""What time does to money and to forward prices. All discounting is done here."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tasks.arrays import Array
from tasks.options.models.curves import CONSTANT, Curves, forwards, totals


@dataclass(frozen=True)
class Carry:
    """A parameter that has a curve keeps the constant that is equivalent until maturity, which only sets scales."""

    spots: tuple[float, ...]
    rate: float
    yields: tuple[float, ...]
    curves: Curves = field(default=CONSTANT, kw_only=True)

    @property
    def is_constant(self) -> bool:
        """Whether no parameter follows a curve. It may still pay cash, or revert to a mean."""
        return not any(self.curves)

    def discount(self, end: Any, start: Any = 0.0) -> Any:
        """What 1 paid at `end` is worth at `start`. Either may be an array."""
        if self.curves.rate:
            return np.exp(-self.curves.rate[0].total(end, start))
        return np.exp(-self.rate * (end - start))

    def growth(self, end: float, start: float = 0.0) -> Array:
        """[assets]: the forward price for `end`, over the price at `start`, cash dividends aside."""
        return np.exp(self.log_growths(end, start))

    def log_growths(self, end: Any, start: Any = 0.0) -> Array:
        """[..., assets], over spans[...]."""
        if self.is_constant:
            return np.multiply.outer(end - start, self.rate - np.array(self.yields))
        return totals(self.curves.rate, [self.rate], end, start) - totals(self.curves.yields, self.yields, end, start)

    def constants(self, start: float, end: float) -> dict[str, Any]:
        """The fields that may have curves, at the values that are equivalent over a span."""
        (rate,) = forwards(self.curves.rate, (self.rate,), start, end)
        return {"rate": rate, "yields": forwards(self.curves.yields, self.yields, start, end)}
