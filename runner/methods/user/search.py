"""A search as a user's method drives it: scored within a budget, recorded, and ended from outside."""

import contextlib
import hashlib
import threading
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from runner.methods.search.under_way import Search
from runner.methods.user import arguments
from tasks import traces
from tasks.arrays import Array
from tasks.user_code import Turn

_ROUNDING = 1e-9  # of the box's side: a point that is out by less was meant to be on it
_WATCHED_CALLS = 4  # before which the method's random numbers are checked; a look costs as much as a cheap call


class Ended(BaseException):
    """Unwinds the user's method. It is no `Exception`, so that their handlers of errors let it pass."""


def _global_state() -> bytes:
    return traces.global_states()["np.random"]


class UserSearch:
    """The `stopline.Search` of one trial."""

    def __init__(self, search: Search, turn: Turn, label: str) -> None:
        self._search, self._budget, self._turn, self._label = search, search.budget, turn, label
        self._space, self._context = search.space, search.context
        self._thread = threading.current_thread()
        self._seen: dict[bytes, dict[int, tuple[int, float]]] = defaultdict(dict)  # point, sample: replications, mean
        self._iteration, self._answer, self._is_recorded = 0, self.start, True
        self._has_ended = False
        self._failure: BaseException | None = None
        self._calls, self._global_state = 0, _global_state()
        search.record(0, self._answer)

    @property
    def start(self) -> Array:
        return self._space.centre.copy()

    @property
    def lower(self) -> Array:
        return self._space.lower.copy()

    @property
    def upper(self) -> Array:
        return self._space.upper.copy()

    @property
    def integer(self) -> Array:
        return self._space.integer.copy()

    @property
    def rng(self) -> "np.random.Generator":
        return self._search.generator

    @property
    def remaining(self) -> int:
        return 0 if self._has_ended else self._budget.remaining

    def score(self, points: ArrayLike, replications: int, sample: int = 0) -> tuple[Array, Array]:
        means, errors = self.measure(points, replications, sample)
        return np.where((means[:, 1:] > 0).any(axis=1), np.inf, means[:, 0]), errors[:, 0].copy()

    def measure(self, points: ArrayLike, replications: int, sample: int = 0) -> tuple[Array, Array]:
        if threading.current_thread() is not self._thread:
            raise RuntimeError(
                "`score` is for the method's own thread. Pass many points in one call, to share them out"
            )
        table = arguments.points(points, self._space.centre.size)
        replications, sample = arguments.whole(replications, "replications"), arguments.whole(sample, "sample")
        # Sharing out the last of a budget gives 0 replications, which is its end and no mistake.
        if self._has_ended or not self._budget.allows(len(table), max(replications, 1)):
            self._end()
        if replications < 1:
            if self.remaining < len(table):
                self._end()
            raise ValueError(f"replications: found {replications}; must be at least 1")
        try:
            with self._watched(), self._turn.paused():
                return self._scored(self._inside(table), replications, sample)
        except BaseException as error:  # the problem's, the engine's or the clock's: not the method's to handle
            self._failure = error
            self._end()

    def recommend(self, point: ArrayLike) -> None:
        self._answer = self._inside(arguments.point(point, self._space.centre.size))
        self._is_recorded = False

    def solution(self, point: ArrayLike) -> Array:
        return self._space.solution(arguments.point(point, self._space.centre.size))

    def _end(self) -> NoReturn:
        self._has_ended = True
        raise Ended from None

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        """Around a scoring, so that what the problem draws is not taken for the method's."""
        self._calls += 1
        if self._calls <= _WATCHED_CALLS and _global_state() != self._global_state:
            self._warn(
                "uses `np.random`'s global generator, which the trial's seed does not fix. Draw from `search.rng`"
            )
        yield
        if self._calls < _WATCHED_CALLS:
            self._global_state = _global_state()

    def _inside(self, points: Array) -> Array:
        inside = self._space.clip(points)
        beyond = np.maximum(self._space.lower - points, points - self._space.upper)
        if (np.minimum(beyond, np.abs(points - inside)) > _ROUNDING * (self._space.upper - self._space.lower)).any():
            self._warn("gave points outside `search.lower` and `search.upper`. Each was moved to the nearest inside")
        return inside

    def _scored(self, points: Array, replications: int, sample: int) -> tuple[Array, Array]:
        objective, solutions = self._search.objective, self._space.solutions(points)
        self._record()
        self._confirm(points, replications, sample)
        means, errors = self._context.journal.step(
            lambda: {"": np.array(objective.losses_with_errors(solutions, sample, replications))}
        )[""]
        self._budget.spend(len(points), replications)
        gains = -means[:, 0]
        self._search.record_candidates(self._iteration + 1, points, gains)
        for point, gain in zip(points, gains.tolist(), strict=True):
            samples = self._seen[point.tobytes()]
            samples[sample] = max(samples.get(sample, (0, 0.0)), (replications, gain))
        return means.copy(), errors.copy()

    def _confirm(self, points: Array, *counts: int) -> None:
        """A method that takes another way after a break must not be handed the scores of its old one."""
        digest = hashlib.blake2b(points.tobytes() + repr(counts).encode(), digest_size=8).digest()
        if not self._context.journal.confirm(np.frombuffer(digest, np.uint8)):
            self._warn("chose other points when it was resumed, so it cannot be repeated. Draw only from `search.rng`")

    def _belief(self) -> float | None:
        """The mean gain of the answer over the samples on which it was scored."""
        if not (samples := self._seen.get(self._answer.tobytes())):
            return None
        replications, gains = np.array(list(samples.values())).T
        return float(gains @ (replications / replications.sum()))

    def _record(self) -> None:
        """Of several answers with no scoring between them, the last is the iteration's."""
        if not self._is_recorded:
            self._iteration, self._is_recorded = self._iteration + 1, True
            self._search.record(self._iteration, self._answer, self._belief())

    def _warn(self, message: str) -> None:
        if (whole := f"{self._label} {message}") not in self._context.warnings:
            self._context.warnings.append(whole)

    def close(self, returned: Any) -> tuple[Array, float | None]:
        """Once the method has ended: its solution, and the problem's score of it if it had one."""
        if self._failure:
            raise self._failure
        if returned is not None:
            try:
                self.recommend(returned)
            except (TypeError, ValueError):
                self._warn(f"returned a {type(returned).__name__} that is no point, and so is not its answer")
        if self._is_recorded and not self._iteration:
            cause = "ran out of `budget` before it recommended a point" if self._has_ended else "recommended no point"
            self._warn(f"{cause}, so its answer is its start. Call `search.recommend` as the search goes")
            self.recommend(self.start)
        self._record()
        self._confirm(self._answer)
        belief = self._belief()
        return self._space.solution(self._answer), None if belief is None else self._search.objective.sign * belief
