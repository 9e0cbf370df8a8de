"""The engine that needs no Ray."""

import contextlib
from collections.abc import Iterable
from typing import Any

from cluster import signals
from cluster.child import Child
from cluster.engine import Completions, Job, Post, Terms, one_thread, run_here


class InlineEngine:
    def __init__(self) -> None:
        self._limits = contextlib.ExitStack()

    def __enter__(self) -> "InlineEngine":
        self._limits.enter_context(one_thread())
        return self

    def __exit__(self, *error: object) -> None:
        self._limits.close()

    def completions(self, job: Job, items: Iterable[Any], count: int, on_message: Post, terms: Terms) -> Completions:
        """In this process, unless a timeout must hold against the user's code: only a process can be ended at will."""
        if terms.user_code and terms.timeout:
            with contextlib.closing(Child(job, on_message, terms.timeout)) as child:
                for item in items:
                    yield item, child.run(item)
            return
        with signals.watchdog() if terms.user_code else contextlib.nullcontext():
            for item in items:
                yield item, run_here(job, item, on_message, terms.timeout)
