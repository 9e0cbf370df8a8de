"""Expected and unexpected loss, value at risk and expected shortfall, each with a standard error.

A tilt that suits one figure can ruin another: far in the tail, it leaves the mean to a few huge weights. So
these come from a mixture of the trial's tilt, the true law and a shift to the highest confidence.
"""

import functools
import math

import numpy as np
import scipy

from runner.trial.context import Context
from tasks import credit, sampling
from tasks.arrays import Array

_BATCHES = 32
_TASK_NUMBERS = 2**23


def measures(
    portfolio: credit.Portfolio,
    law: tuple[float, float],
    confidences: list[float],
    paths: int,
    kind: sampling.Sampling,
    context: Context,
) -> dict[str, tuple[float, float | None]]:
    tail = -0.9 * scipy.special.ndtri(max([*confidences, 0.99]))
    laws, length = np.array([law, (0, 1), law, (tail, 1)]), 8 * math.ceil(paths / _BATCHES / 8)
    together, work, owners = max(_TASK_NUMBERS // (len(portfolio.own) * portfolio.block_size), 1), [], []
    for batch in range(_BATCHES):
        blocks = list(
            sampling.blocks(context.stream("evaluation").at("risk", batch), kind, length, portfolio.block_size)
        )
        for start in range(0, len(blocks), together):
            work.append(blocks[start : start + together])
            owners.append(batch)
    sums = np.zeros((_BATCHES, 3, len(credit.EDGES)))
    for batch, part in zip(
        owners, context.map(functools.partial(credit.histogram, portfolio, laws), work), strict=True
    ):
        sums[batch] += part / length
    first, second = sums[:, 1].sum(axis=1), sums[:, 2].sum(axis=1)
    deviation = math.sqrt(max(second.mean() - first.mean() ** 2, 0))
    figures: dict[str, tuple[float, float | None]] = {
        "expected_loss": (first.mean(), _error(first)),
        "unexpected_loss": (
            deviation,
            _error(second - 2 * first.mean() * first) / (2 * deviation) if deviation else 0.0,
        ),
    }
    beyond = np.cumsum(sums[:, :2, ::-1], axis=2)[..., ::-1] - sums[:, :2]  # of the losses above each edge
    for confidence in confidences:
        figures |= _tail_figures(sums.mean(axis=0), beyond, confidence)
    return figures


def _error(batches: Array) -> float:
    return float(batches.std(ddof=1) / math.sqrt(len(batches)))


def _tail_figures(sums: Array, beyond: Array, confidence: float) -> dict[str, tuple[float, float | None]]:
    """The quantile's error is its chance's, carried back through the distribution (Woodruff's method)."""
    chances = beyond[:, 0].mean(axis=0)

    def quantile(tail: float) -> tuple[int, float]:
        index = int(np.argmax(chances <= max(tail, 0)))
        return index, float(sums[1, index] / sums[0, index]) if sums[
            0, index
        ] else 0.0  # the bin's mean: exact at an atom

    index, value = quantile(1 - confidence)
    doubt = 2 * _error(beyond[:, 0, index])
    error = (quantile(1 - confidence - doubt)[1] - quantile(1 - confidence + doubt)[1]) / 4
    excess = (beyond[:, 1, index] - value * beyond[:, 0, index]) / (1 - confidence)
    return {
        f"value_at_risk_{confidence}": (
            value,
            math.hypot(error, 3e-4 * value),
        ),  # the second is the bin's width
        f"expected_shortfall_{confidence}": (value + excess.mean(), _error(excess)),
    }
