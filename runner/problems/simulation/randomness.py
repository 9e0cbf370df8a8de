"""Noticing a simulation whose random numbers do not come from its `rng`.

The evidence is the evaluation's own calls, each on another `rng`, and one of them made again. So a function is judged
by what it does: it may be deterministic, spawn generators from `rng`, or seed a legacy one from it.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from runner.evaluation.estimate import Sample
from runner.trial.context import Arrays, Context
from tasks.arrays import Array
from tasks.moments import Summary
from tasks.sampling import Block
from tasks.simulation import Infeasible, Repeat, Simulation
from tasks.traces import Trace, as_arrays, from_arrays, names_a_generator
from tasks.user_code import UserError
from tasks.user_simulation import UserSimulation

_KEPT_CALLS = 32
_SAME = 1e-9  # relative: a sum on several threads may differ in its last digits
_FALSE_ALARM = 1e-7  # the chance that independent calls are taken for alike
_MOST_TIED = 0.75  # of all values; beyond this the rank test's chi-square law is too rough
_FEW_REPLICATIONS = 16  # fewer mean a costly function, which is called again only on suspicion
_SUSPECT_REPLICATIONS = 16  # the fewest made again for a suspect, since fewer might agree by chance

_FIX = (
    "Take every random number from its `rng` argument, as in rng.normal(size=replications) or "
    "rvs(random_state=rng). Seed legacy code from it: np.random.seed(rng.integers(2**32))"
)


class WatchedSample(Sample):
    """The evaluation of one solution, which keeps a trace of its first calls."""

    def __init__(self, context: Context, simulation: Simulation, solution: Array, block_size: int) -> None:
        super().__init__(context, None, context.stream("evaluation"), "pseudo", block_size)
        self.names: list[str] = []  # of the outputs, which are the estimate's rows
        self.spent = 0  # replications
        self._simulation, self._solution = simulation, solution
        self._blocks: list[Block] = []
        self._traces: list[Trace] = []  # one for each of those blocks

    def _summaries(self, blocks: Iterable[Block], done: int, count: int) -> Iterator[Summary]:
        blocks = iter(blocks)
        for block in itertools.islice(blocks, done):  # their traces were restored
            self.spent += block.size
            self._keep(block)
        blocks, kept = itertools.tee(blocks)
        call = functools.partial(self._simulation.summary, self._solution)
        results = self._context.map(call, blocks, max(count - done, 1), isolated=True)
        for result, block in zip(results, kept, strict=True):
            self.spent += block.size
            if result is None:
                raise Infeasible
            names, summary, trace = result
            if (expected := self.names or names) != names:
                raise UserError(f"The function returned the outputs {expected} in one call, and {names} in another")
            self.names = names
            if self._keep(block):
                self._traces.append(trace)
            yield summary

    def _keep(self, block: Block) -> bool:
        if is_wanted := len(self._blocks) < _KEPT_CALLS and block.size == self._block_size:
            self._blocks.append(block)
        return is_wanted

    def _state(self, done: int) -> Arrays:
        return super()._state(done) | as_arrays(self._traces) | {"names": np.array(self.names)}

    def _restore(self, state: Arrays) -> int:
        self._traces, self.names = from_arrays(state), state["names"].tolist()
        return super()._restore(state)

    def warning(self) -> str | None:
        """What is wrong with the function's random numbers, if anything. This makes a call again."""
        if not isinstance(self._simulation, UserSimulation) or not self._traces:
            return None
        traces, calls = self._traces, zip(self._blocks, self._traces, strict=True)
        middle = np.median([trace.total for trace in traces])
        block, original = max(calls, key=lambda call: abs(call[1].total - middle))  # it has any rare event
        unused = not any(trace.used_rng for trace in traces)
        has_own = names_a_generator(self._simulation.function.load())
        is_suspect = unused or has_own or any(trace.moved_a_global for trace in traces)
        if not is_suspect and sum(trace.size for trace in traces) < _FEW_REPLICATIONS:
            return None
        alike = all(_same(original, trace) for trace in traces)
        # A module's generator may chance to be in the same state on another worker, but not twice running.
        times = max(2, math.ceil(_SUSPECT_REPLICATIONS / block.size)) if unused and not alike else 1
        times = min(times, len(traces))
        again = functools.partial(self._simulation.repeat, self._solution, times)
        (repeat,) = self._context.map(again, [block], isolated=True)
        self.spent += times * block.size
        label = self._simulation.function.label
        if not repeat.traces or not all(_same(original, trace) for trace in repeat.traces):
            source = " and ".join(repeat.touched) or "a generator of its own, or keeps a state between calls"
            return (
                f"{label} gave other results when it was called again with the same `rng`: it draws from {source}. "
                "So this run cannot be repeated, candidates do not share their random numbers, and the ± is too "
                f"small if workers draw the same ones. {_FIX}"
            )
        if fixed := _fixed_source(traces, repeat, unused and alike, has_own):
            return (
                f"{label} uses the same random numbers in every call, whatever `rng` holds: they come from {fixed}. "
                f"So the estimate is of those few numbers alone, and its ± is too small: do not trust either. {_FIX}"
            )
        return None


def _same(first: Trace, second: Trace) -> bool:
    tolerance = _SAME * max(np.abs(first.head).max(), abs(first.total) / first.size)
    return bool(
        np.abs(first.head - second.head).max() <= tolerance
        and abs(first.total - second.total) <= tolerance * first.size
    )


def _fixed_source(traces: list[Trace], repeat: Repeat, ignores_rng: bool, has_own: bool) -> str | None:
    """What gives every call the same numbers, if something does."""
    if len(traces) < 2:
        return None
    for name in repeat.touched:
        if all(trace.global_states[name] == repeat.traces[-1].global_states[name] for trace in traces):
            return f"{name}, with a fixed seed"
    # Where all replications are equal, only the code can tell a fixed seed from a deterministic function.
    is_random = traces[0].varies or has_own
    if (ignores_rng and is_random) or _positions_agree(np.array([trace.head for trace in traces])):
        return "a generator with a fixed seed, or a fixed table"
    return None


def _positions_agree(values: Array) -> bool:
    """Whether values[calls, replications] are high in the same places in each call, by Friedman's rank test.

    That shows fixed numbers that are mixed with others from `rng`.
    """
    if np.unique(values, return_counts=True)[1].max() > _MOST_TIED * values.size:
        return False
    ordered = np.sort(values)
    ranks = np.array(  # about their mean, with ties sharing theirs
        [
            (np.searchsorted(order, row, "left") + np.searchsorted(order, row, "right") - len(row)) / 2
            for order, row in zip(ordered, values, strict=True)
        ]
    )
    if not ranks.any():
        return False
    freedom = values.shape[1] - 1
    statistic = freedom * np.sum(ranks.sum(axis=0) ** 2) / np.sum(ranks**2)
    return bool(scipy.special.chdtrc(freedom, statistic) < _FALSE_ALARM)
