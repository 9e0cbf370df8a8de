"""The rounds of a trust-region search: score a design, fit the models, step, and reshape the region."""

import math
from dataclasses import dataclass, field

import numpy as np

from runner.methods.search import runoff
from runner.methods.search.under_way import Search
from runner.methods.trust_region import model
from runner.methods.trust_region.region import Region
from runner.methods.trust_region.rounds import Round
from runner.methods.trust_region.sizing import Reading
from runner.methods.trust_region.step import Outlook
from tasks.arrays import Array

_FAILED, _OVERRULED = 2.0, 3.0  # errors of a difference by which a step was worse, or a score beats the model's choice
_NOISY = 3.0  # the misfit over the noise below which larger samples help
_RECENT = 8  # rounds from which the noise, and the way that the search is going, are taken
_LEAD = 4.5  # rounds by which the region runs ahead of an answer that creeps one way
_WANDERING, _STRAIGHT = 0.4, 0.7  # a way's displacement over its length, between which that lead comes in
_MOST_LEAD = 0.5  # as an offset


@dataclass
class Descent:
    search: Search
    region: Region
    replications: int  # of the whole search
    final_error: float  # to which the limits will be known at the end, in deviations of one replication
    rounds: list[Round] = field(default_factory=list)
    outlook: Outlook | None = None
    is_noisy: bool = True
    _ratio: float = 1.0  # the last `Reading.ratio`
    _behind: Array | None = None  # the last centre
    _promised: float = 0.0  # by the step from there
    _moves: list[Array] = field(default_factory=list)  # of the answer
    _mirrored: Array = field(default_factory=lambda: np.zeros(2))  # the noise in the sums and differences of pairs

    def open(self, points: Array, paths: int) -> None:
        """Move to the best of these, unless the centre may be as good."""
        if seen := Round.scored(self.search, np.vstack([self.region.centre, points]), paths):
            excess = np.maximum(seen.losses[:, 1:], 0) / (np.abs(seen.losses[:, 1:]).max(axis=0) + 1e-300)
            losses = seen.losses[:, 0] - _FAILED * seen.noise[:, 0].std() * (np.arange(len(excess)) == 0)
            best = np.lexsort((losses, excess.sum(axis=1), ~seen.allowed))[0]
            self.region = Region.around(self.search.space, seen.points[best], self.region.axes)
        self.search.record(1, self.region.centre)

    def round(self, pairs: int, paths: int, pace: float, widest: float) -> None:
        """`pace` is the logarithm of the most by which the region shrinks in an ordinary round."""
        search, region, iteration = self.search, self.region, self.search.memory.iteration + 1
        behind = region.centre if self._behind is None else self._behind
        points = np.vstack([region.centre, behind, region.design(pairs, search.generator)])
        _, firsts, copies = np.unique(points, axis=0, return_index=True, return_inverse=True)
        places = np.searchsorted(np.sort(firsts), firsts[copies.ravel()])  # whole numbers make points repeat
        seen = Round.scored(search, points[np.sort(firsts)], paths)
        if not seen or (not self.outlook and seen.allowed.all() and not np.ptp(seen.losses, axis=0).any()):
            self.region = region.moved(region.centre, 2 * np.eye(len(behind)))  # nothing to go by yet: look further
            return search.record(iteration, search.memory.answer)
        self.rounds.append(seen)
        fits = model.fits(self.rounds, region, self._ratio)
        margins = np.array([fit.deviation for fit in fits[1:]]) * runoff.safety(search, self.final_error)
        self.outlook = outlook = Outlook(region, fits, margins)
        target, predicted, losses = (
            outlook.ranked(search.generator)[0],
            outlook.predicted(seen.points),
            seen.losses[:, 0],
        )

        # The scores check the model: its last step, and its choice of the next.
        eligible = np.where(seen.allowed & (predicted[:, 1:] + margins <= 0).all(axis=1), losses, np.inf)
        doubt, promised = self._doubt(fits[0]), float(predicted[0, 0] - outlook.predicted(target)[0])
        gained = losses[places[1]] - losses[0] if self._promised > 0 else 0.0
        failed = bool(not seen.allowed[0] or (gained < -_FAILED * doubt and eligible[places[1]] < np.inf))
        lead = (losses[0] if seen.allowed[0] else 1e300) - eligible.min() - _OVERRULED * doubt
        if overruled := lead > (0 if failed else promised):
            target, promised = seen.points[eligible.argmin()], 0.0

        reading, common = Reading(outlook, target, paths > 1), self._commonness(seen.noise[places, 0])
        growth = reading.growth(failed, gained >= self._promised / 3 - doubt, pace, common, self.replications)
        self._ratio, self._behind, self._promised = reading.ratio, region.centre, promised
        self.is_noisy = reading.ratio < _NOISY or reading.drowning(self.replications) > 0.5
        self._moves = (
            [*self._moves, target - search.memory.answer][-_RECENT:] if self.is_noisy and not overruled else []
        )
        centre = search.space.snap(np.array([target + self._lead()]))[0]
        self.region = region.moved(centre, math.exp(growth) * reading.stretch(failed), widest)
        search.record(iteration, target, -float(outlook.predicted(target)[0]), radius=region.size, paths=paths)

    def _doubt(self, fit: model.Fit) -> float:
        """The error of the difference between two losses of the last round."""
        if (paths := self.rounds[-1].paths) == 1:
            return math.sqrt(fit.misfit / 2)
        variances = [each.noise[:, 0].var() * each.paths for each in self.rounds[-_RECENT:]]
        recent = np.average(variances, weights=1.4 ** np.arange(len(variances))) / paths
        return math.sqrt(2 * max(recent, fit.scatter))  # the recent rounds may have had no rare event

    def _commonness(self, noise: Array) -> float:
        """From the noise at the centre, the last centre and the pairs. Noise that varies smoothly cancels in a pair."""
        plus, minus = np.split(noise[2:] - noise[0], 2)
        parts = np.array([np.mean((plus + minus) ** 2) / 6, np.mean((plus - minus) ** 2) / 2])  # alike if independent
        self._mirrored = 0.8 * self._mirrored + parts / (parts.sum() + 1e-300)
        return float(np.clip(1 - 2 * self._mirrored[0] / (self._mirrored[1] + 1e-300), 0, 1))

    def _lead(self) -> Array | float:
        """In a curved valley the old rounds, all behind, hold the model back. So the new ones are drawn ahead."""
        if len(self._moves) < _RECENT // 2:
            return 0.0
        moves = self.region.offsets(self.region.centre + np.array(self._moves))
        straightness = np.linalg.norm(moves.sum(axis=0)) / (np.linalg.norm(moves, axis=1).sum() + 1e-300)
        lead = _LEAD * moves.mean(axis=0) * np.clip((straightness - _WANDERING) / (_STRAIGHT - _WANDERING), 0, 1)
        return self.region.axes @ lead / max(math.sqrt(np.mean(lead**2)) / _MOST_LEAD, 1)
