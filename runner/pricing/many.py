"""Pricing many options: here while that is quick, and on Ray once the rest would repay its start."""

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterable
from typing import Any

from cluster import connection
from cluster.engine import InlineMapper, Lost, Mapper, Post, Terms
from runner.errors import warn
from runner.pricing.pricer import price
from runner.pricing.quote import Quote
from runner.pricing.request import Request
from runner.problems.option.preparation import prepared
from runner.problems.option.problem import OptionProblem
from runner.problems.problem import Problem
from runner.trial.context import Context
from tasks.user_code import UserError


def _quote(
    request: Request, item: tuple[int, Problem | str], mapper: Mapper | None = None, post: Post | None = None
) -> Quote | str:
    if isinstance(item[1], str):
        return item[1]
    try:
        # Isolated, so that a payoff of the user's runs on a worker's main thread.
        (quote,) = (mapper or InlineMapper()).map(lambda problem: price(problem, request), [item[1]], 1, isolated=True)
        return quote
    except Exception as error:  # one row's failure is not the book's
        return str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"


def _checked_here(item: tuple[int, Problem | str]) -> tuple[int, Problem | str]:
    """A worker's own warning about the user's code would not reach them. Its error does."""
    if isinstance(problem := item[1], OptionProblem) and problem.runs_user_code():
        with contextlib.suppress(UserError):
            for message in prepared(problem.terms, problem.option, Context())[1]:
                warn(message)
    return item


def price_all(
    problems: Iterable[Problem | str], count: int, request: Request, advance: Callable[[bool], None]
) -> list[Any]:
    """A quote, or an error's text, for each. A text among the problems is an error already."""
    results: list[Any] = [None] * count
    items, address = enumerate(problems), os.environ.get("RAY_ADDRESS") or None
    saving, done, started = 1.0 if address else 1 - 1 / connection.usable_cores(), 0, time.monotonic()
    for index, problem in () if request.engine == "ray" else items:
        results[index], done = _quote(request, (index, problem)), done + 1
        advance(isinstance(results[index], str))
        spent = time.monotonic() - started
        if (
            request.engine is None
            and spent > 1
            and done > 8
            and saving * spent / done * (count - done) > connection.START_SECONDS
        ):
            break
    if done < count:
        from cluster.ray_engine import RayEngine

        job = functools.partial(_quote, request.model_copy(update={"engine": "inline"}))
        rest = map(_checked_here, items)
        with RayEngine(address=address) as engine:
            for (index, _), result in filter(
                None, engine.completions(job, rest, count - done, lambda message: None, Terms())
            ):
                results[index] = result.reason if isinstance(result, Lost) else result
                advance(isinstance(results[index], str))
    return results
