"""The batches run so far at one date, and what they say of the timing value at each site."""

from collections.abc import Callable

import numpy as np

from runner.trial.context import Context
from tasks.arrays import Array
from tasks.options import sites
from tasks.options.batches import Continuation
from tasks.regression.surface import solve_gram
from tasks.sampling import Block

_PATHS_A_WEIGHT = 20  # fitted on fewer, the control's weights would add more than about 5% to the variance
_ROUNDING = 1e-12  # of the rewards' squares: martingales that vary less than this do not vary
_FAINT = 1e-6  # of the largest variance: a martingale below it has moved on a few paths alone, and is left out
_COLLINEAR = 1e-4  # hedges of like shapes are nearly the same, and a difference this small between them is noise


class Experiment:
    def __init__(self, continuation: Continuation, context: Context) -> None:
        self._continuation, self._context = continuation, context
        self.states = np.empty((continuation.option.rows, 0))
        self.steps = np.empty(0, int)  # the round in which each site was first used
        self._moments: list[Array] = []
        self._rounds = self.paths = 0

    def run(self, new: Array, visits: list[int], batch: int) -> None:
        """Add the sites new[rows, sites], and run a batch at each of `visits`, which index all sites."""
        option, date = self._continuation.option, self._continuation.date
        self.states = np.hstack([self.states, new])
        self.steps = np.append(self.steps, np.full(new.shape[1], self._rounds))
        stream, work, owners = self._context.stream("fit").at(date, self._rounds), [], []
        together, position = max(option.block_size // batch, 1), 0
        for first in range(0, len(visits), together):
            group = visits[first : first + together]
            for done in range(0, batch, option.block_size):
                paths = len(group) * min(batch - done, option.block_size)
                work.append((self.states.take(group, axis=1), Block(stream, "pseudo", position, paths)))
                owners += group
                position += paths
        moments = np.concatenate(list(self._context.map(self._task(), work, isolated=option.runs_user_code)))
        self._moments += [np.zeros_like(moments[0]) for _ in range(new.shape[1])]
        for site, moment in zip(owners, moments, strict=True):
            self._moments[site] += moment
        self._rounds += 1
        self.paths += len(visits) * batch

    def _task(self) -> Callable[[tuple[Array, Block]], Array]:
        return self._continuation.moments

    def features(self, states: Array) -> Array:
        option, states = self._continuation.option, np.ascontiguousarray(states)
        return option.features(states, option.payoff(self._continuation.date, states))

    def observations(self) -> tuple[Array, Array, Array]:
        """Each site's mean timing value, the variance of one path's, and the count of paths.

        The control's weights come from the variation within sites, pooled.
        """
        moments = np.array(self._moments)
        counts, means = moments[:, 0, 0], moments[:, 0, 1:] / moments[:, 0, :1]
        scatter = moments[:, 1:, 1:] - counts[:, None, None] * means[:, :, None] * means[:, None, :]
        pooled, mix = scatter.sum(axis=0), np.eye(len(means[0]))[0]
        if (counts - 1).sum() > _PATHS_A_WEIGHT * len(pooled) and pooled[1:, 1:].trace() > _ROUNDING * moments[
            :, 1, 1
        ].sum():
            usable = pooled.diagonal()[1:] > _FAINT * pooled.diagonal()[1:].max()
            gram = pooled[1:, 1:] * np.outer(usable, usable)
            mix[1:] = -solve_gram(gram, pooled[0, 1:], cut=_COLLINEAR)
        payoffs = self._continuation.option.payoff(self._continuation.date, self.states)
        return means @ mix - payoffs, np.maximum(scatter @ mix @ mix, 0) / (counts - 1), counts

    def columns(self) -> dict[str, Array]:
        """Of the `designs` dataset."""
        means, variances, counts = self.observations()
        option, date = self._continuation.option, self._continuation.date
        site = sites.quoted(option, option.contract.dates[date], self.states)
        return {
            "site": site,
            "replications": counts.astype(int),
            "mean": means,
            "variance": variances,
            "step": self.steps,
        }


class RawExperiment(Experiment):
    """As in the paper: the responses have no control, and a model sees the prices as they are quoted."""

    def _task(self) -> Callable[[tuple[Array, Block]], Array]:
        return self._continuation.raw_sums

    def features(self, states: Array) -> Array:
        option = self._continuation.option
        return sites.quoted(option, option.contract.dates[self._continuation.date], states).T

    def observations(self) -> tuple[Array, Array, Array]:
        counts, sums, squares, _, _ = np.transpose(self._moments)
        return sums / counts, np.maximum(squares - sums**2 / counts, 0) / (counts - 1), counts

    def counts_above(self) -> Array:
        """Of each site's paths on which holding beat the payoff."""
        return np.array(self._moments)[:, 3]

    def columns(self) -> dict[str, Array]:
        return super().columns() | {"dates_walked": np.array(self._moments)[:, 4]}
