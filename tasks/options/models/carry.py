"""What time does to money and to forward prices. All discounting is done here."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Array


@dataclass(frozen=True)
class Carry:
    spots: tuple[float, ...]
    rate: float
    yields: tuple[float, ...]

    def discount(self, end: Any, start: Any = 0.0) -> Any:
        """What 1 paid at `end` is worth at `start`. Either may be an array."""
        return np.exp(-self.rate * (end - start))

    def growth(self, end: float, start: float = 0.0) -> Array:
        """[assets]: the forward price for `end`, over the price at `start`."""
        return np.exp((self.rate - np.array(self.yields)) * (end - start))
