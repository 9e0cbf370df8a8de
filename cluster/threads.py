"""A mapper on threads. Kernels release the interpreter's lock, so a few cores pay at once, with no start-up."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ThreadMapper:
    threads: int

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], count: int, isolated: bool = False
    ) -> Iterator[Any]:
        if isolated or min(count, self.threads) < 2:  # a user's function need not be safe for threads
            yield from map(function, items)
            return
        waiting, pool = iter(items), ThreadPoolExecutor(self.threads)
        try:
            flying = deque(pool.submit(function, item) for item in itertools.islice(waiting, 2 * self.threads))
            while flying:
                result = flying.popleft().result()
                flying.extend(pool.submit(function, item) for item in itertools.islice(waiting, 1))
                yield result
        finally:
            pool.shutdown(cancel_futures=True)
