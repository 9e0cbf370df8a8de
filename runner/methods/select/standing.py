"""Who leads, and which scenarios are still in doubt."""

import math
from dataclasses import dataclass

import numpy as np

from runner.methods.search import runoff
from runner.methods.search.under_way import Search
from runner.methods.select.evidence import Evidence, Figures
from tasks.arrays import Array

_INDIFFERENCE = 0.1  # by default, of one observation's deviation: some thousands of them settle even a tie
_PROOF = 64  # observations that the leader has before it wins, to show the shape of its noise
_QUIET_PROOF = 256  # the same while it has shown none, and may yet have a rare event
_CAUTION = 2.0  # standard errors by which a scenario with fewer rounds must lead, to be the best so far


@dataclass(frozen=True)
class Limits:
    """What is known of each scenario's constraints on means. Each is [scenarios]."""

    excess: Array  # the worst of them, with the evaluation's margin, in deviations; 0 for one that looks to pass
    assured: Array  # the evaluation should call it feasible
    shown: Array  # so it is, with the stated confidence
    possible: Array  # it is not shown to break a limit, nor to lie too near one for the evaluation

    @classmethod
    def of(cls, search: Search, evidence: Evidence, own: Figures) -> "Limits":
        allowed = evidence.allowed
        mean, deviation, reach = (
            np.where(allowed[:, None], each[:, 1:], 0.0) for each in (own.mean, own.deviation, own.reach)
        )
        counts, places = np.unique(evidence.observations, return_inverse=True)
        margins = np.array([runoff.safety(search, 1 / math.sqrt(count)) for count in counts])[places, None]
        least = runoff.safety(search, 0.0)
        assured = allowed & (mean + margins * deviation <= 0).all(axis=1)
        # More replications would not help one that is known as well as the evaluation will know it.
        known = evidence.is_known_to(least)
        shown = assured & (known | (mean + reach <= 0).all(axis=1))
        possible = shown | (allowed & ~known & (mean - reach + least * deviation <= 0).all(axis=1))
        scales = np.maximum(deviation[allowed].mean(axis=0), np.abs(mean).max(axis=0) * 1e-9 + 1e-300)
        excess = ((mean + least * deviation) / scales).max(axis=1, initial=0.0)
        return cls(np.where(allowed, excess, np.inf), assured, shown, possible)


@dataclass(frozen=True)
class Standing:
    leader: int
    loss: float  # the leader's
    indifference: float
    limits: Limits
    gaps: Figures  # the leader's loss less each scenario's
    is_proven: bool  # the leader has had enough observations to win

    @classmethod
    def of(
        cls, search: Search, evidence: Evidence, indifference: float | None, leader: int | None = None
    ) -> "Standing":
        """The leader has the least loss of those that look to be within the limits and have had the most rounds."""
        own = evidence.own()
        limits = Limits.of(search, evidence, own)
        if leader is None:
            leader = int(
                np.lexsort((own.mean[:, 0], -evidence.depths, limits.excess, ~limits.possible, ~evidence.allowed))[0]
            )
        if indifference is None:
            spreads = np.where(
                own.deviation[:, 0] > 0, own.deviation[:, 0], own.error[:, 0] * np.sqrt(evidence.observations)
            )[evidence.allowed]
            least = spreads[spreads > 0].min() if spreads.any() else 0.0
            indifference = _INDIFFERENCE * float(max(own.deviation[leader, 0], least))
        proof = _PROOF if evidence.has_varied(leader) else _QUIET_PROOF
        is_proven = not search.problem.is_black_box or evidence.observations[leader] >= proof
        return cls(leader, float(own.mean[leader, 0]), indifference, limits, evidence.against(leader), is_proven)

    @property
    def bounds(self) -> Array:
        """On the gaps; 0 for a scenario that cannot win."""
        return np.where(self.limits.possible, self.gaps.mean + self.gaps.reach, 0.0)

    @property
    def runner_up(self) -> Array:
        """As a list of one, or of none."""
        others = np.setdiff1d(np.flatnonzero(self.limits.possible), self.leader)
        return others[np.argsort(-self.bounds[others], kind="stable")[:1]]

    @property
    def rivals(self) -> Array:
        """Those that may yet be better than the leader by more than the indifference, the likeliest first."""
        rivals = np.flatnonzero(self.bounds > self.indifference)
        promise = (self.gaps.mean[rivals] - self.indifference) / np.maximum(self.gaps.error[rivals], 1e-150)
        return rivals[np.lexsort((-promise, self.limits.excess[rivals] > 0))]

    @property
    def is_settled(self) -> bool:
        """Also where no scenario can meet the limits."""
        return not len(self.rivals) and self.limits.shown[self.leader] == self.limits.possible[self.leader]

    @property
    def shortfall(self) -> float:
        """The most by which the leader may be worse than the best."""
        return float(self.bounds.max())

    def best_so_far(self) -> int:
        """For a race that is cut short: one that the evaluation should call feasible, if there is any."""
        assured = np.flatnonzero(self.limits.assured)
        leads = self.gaps.mean[assured] - _CAUTION * self.gaps.error[assured] * (assured != self.leader)
        return int(assured[leads.argmax()]) if len(assured) else self.leader
