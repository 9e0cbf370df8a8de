"""A simulation with named outputs, and the sums that searches and evaluations take of it."""

import abc
from dataclasses import dataclass

import numpy as np

from tasks import traces
from tasks.arrays import Array
from tasks.moments import Summary, summarise
from tasks.sampling import Block
from tasks.streams import Stream
from tasks.traces import Trace
from tasks.user_code import UserError

Call = tuple[Array, Stream, int, int]
"""A solution, a sample, and the first and the count of its replications. The same call has the same numbers."""


class Infeasible(Exception):
    """Raised by a simulation to say that its point is not allowed. The search goes on elsewhere."""


@dataclass(frozen=True)
class Limit:
    """On the mean of an output."""

    output: str
    sign: int  # 1 for at most, −1 for at least
    value: float

    def excess(self, values: Array) -> Array:
        return self.sign * (values - self.value)


@dataclass(frozen=True)
class Outputs:
    values: dict[str, Array]  # finite, one for each replication. The objective's are first; a lone output's name is ""
    used_rng: bool = True


@dataclass(frozen=True)
class Repeat:
    """What a block gave when it was run again."""

    traces: list[Trace]  # empty if it failed this time
    touched: list[str]  # the global generators that it seeded or drew from


@dataclass(frozen=True, eq=False)
class Simulation(abc.ABC):
    objective: str
    sign: float  # 1 to maximise it
    limits: tuple[Limit, ...]

    @property
    def named(self) -> tuple[str, ...]:
        """The outputs that must be there."""
        return tuple(filter(None, (self.objective, *(limit.output for limit in self.limits))))

    @property
    @abc.abstractmethod
    def is_divisible(self) -> bool:
        """Whether a replication has the same numbers however a sample is cut into calls."""

    @abc.abstractmethod
    def replicate(self, call: Call, watched: bool = False) -> Outputs:
        """Or raise `Infeasible`. Only if `watched` need it tell whether it used its random numbers."""

    def _losses(self, call: Call) -> Array | None:
        """[1 + limits, replications]: the objective, turned so that less is better, and each limit's excess."""
        try:
            values = self.replicate(call).values
        except Infeasible:
            return None
        loss = -self.sign * next(iter(values.values()))
        return np.array([loss, *(limit.excess(values[limit.output]) for limit in self.limits)])

    def totals(self, groups: int, call: Call) -> Array:
        """[groups, 1 + limits] of the losses, with the sample's replications dealt to the groups in turn."""
        if (losses := self._losses(call)) is None:
            return np.full((groups, 1 + len(self.limits)), np.inf)
        if groups == 1:
            return losses.sum(axis=1)[None]
        dealt = (call[2] + np.arange(call[3])) % groups
        return np.array([np.bincount(dealt, row, groups) for row in losses]).T

    def total_and_squares(self, call: Call) -> Array:
        """[2, 1 + limits]. The squares are about the call's own mean."""
        if (losses := self._losses(call)) is None:
            return np.full((2, 1 + len(self.limits)), np.inf)
        return np.array([losses.sum(axis=1), losses.var(axis=1) * call[3]])

    def block_call(self, solution: Array, block: Block) -> Call:
        return solution, block.stream, block.start, block.size

    def summary(self, solution: Array, block: Block) -> tuple[list[str], Summary, Trace] | None:
        """Of every output on an evaluation's block, with a trace of the call; None at an infeasible point."""
        before = traces.global_states()
        try:
            outputs = self.replicate(self.block_call(solution, block), watched=True)
        except Infeasible:
            return None
        after, rows = traces.global_states(), np.array(list(outputs.values.values()))
        telling = next((row for row in rows if row.min() < row.max()), rows[0]) if self.limits else rows[0]
        trace = Trace(
            size=block.size,
            head=telling[: traces.HEAD].copy(),
            total=float(telling.sum()),
            varies=bool(telling.min() < telling.max()),
            used_rng=outputs.used_rng,
            moved_a_global=after != before,
            global_states=after,
        )
        return list(outputs.values), summarise(lambda _: rows, block), trace

    def repeat(self, solution: Array, times: int, block: Block) -> Repeat:
        with traces.moved_global_generators() as before:
            try:
                again = [self.summary(solution, block) for _ in range(times)]
            except UserError:
                again = []
            touched = [name for name, state in traces.global_states().items() if state != before[name]]
        return Repeat([each[2] for each in again if each], touched)
