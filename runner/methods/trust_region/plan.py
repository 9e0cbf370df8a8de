"""Sharing a budget among an opening look at the whole box, and rounds whose samples grow."""

import math

import numpy as np

from runner.methods.trust_region.descent import Descent
from runner.methods.trust_region.region import WIDEST
from tasks.sampling import Block

_OPENING = 0.06  # of the budget
_MOST_OPENING = 20  # rounds' worth of points
_OPENING_REACH = 3  # spreads from the start, toward an open side
_DIAGONAL = (0.5, 0.25, 0.75, 0.95)  # its first points have so much of everything, which often tells most
_FEWEST_ROUNDS, _MOST_ROUNDS = 10, 250
_SHRINKAGE = 12  # the logarithm of what all the planned rounds together may shrink the region by
_PACES = 0.15, 0.5  # the least and most of that for one round
_WIDEST_AT_LIMITS = 0.2, 0.07  # of a range, at first and at last: noise can hide how badly a wide region fits a limit


def descend(descent: Descent) -> None:
    """Later rounds have smaller differences to tell, so they get larger samples, if noise is what hides those."""
    budget = descent.search.budget
    pairs, least = _design(descent)
    points = 2 * pairs + 2
    _open(descent, points, least)
    affordable = budget.paths(points) // least
    rounds = max(min(affordable, round(_FEWEST_ROUNDS + 3 * math.sqrt(affordable)), _MOST_ROUNDS), 1)
    shares, pace = np.arange(1, rounds + 1) ** 2.0, float(np.clip(_SHRINKAGE / rounds, *_PACES))
    paths, done, whole = least, 0, budget.remaining
    while (left := budget.paths(points)) >= least and not descent.region.has_closed:
        most_rounds = max(_MOST_ROUNDS + rounds - done - descent.search.memory.iteration, 1)
        paths = max(paths // 2, left // most_rounds // 2, least)
        if descent.is_noisy:
            spare = max(left - least * (rounds - done), 0)
            paths, done = max(paths, least + int(spare * shares[done] / shares[done:].sum())), min(done + 1, rounds - 1)
        paths = left if left < 1.5 * paths else paths
        first, last = _WIDEST_AT_LIMITS if descent.search.objective.limits else (WIDEST, WIDEST)
        widest = last * (first / last) ** (budget.remaining / whole)
        descent.round(pairs, paths - paths % 2 or 1, pace, widest)


def _design(descent: Descent) -> tuple[int, int]:
    """A round's pairs and its least sample: a pair for each variable and two halves, if the budget allows."""
    budget, size = descent.search.budget, len(descent.region.centre)
    pairs = max(size, 3) if size > 1 else 2
    least = 2 if budget.paths(2 * pairs + 2) >= (2 if size > 2 else 1) * _FEWEST_ROUNDS else 1
    while pairs > 2 and budget.paths(2 * pairs + 2) < least * _FEWEST_ROUNDS:
        pairs -= 1
    return pairs, least


def _open(descent: Descent, points: int, least: int) -> None:
    search = descent.search
    budget, space = search.budget, search.space
    count = int(np.clip(_OPENING * budget.paths(points) / least, 1.5, _MOST_OPENING) * points)
    if budget.paths(count + 1 + points) < 2 * least:
        return
    reach = _OPENING_REACH * space.spread
    reach = np.where(space.upper - space.lower <= 2 * reach, np.inf, reach)
    low, high = np.maximum(space.centre - reach, space.lower), np.minimum(space.centre + reach, space.upper)
    shares = Block(search.context.stream("search").at("opening"), "sobol", 0, count).uniforms(len(low)).T
    shares[: len(_DIAGONAL)] = np.array(_DIAGONAL)[:, None]
    paths = max(int(_OPENING * budget.paths(count + 1)) // 2 * 2, least)
    descent.open(space.snap(low + shares * (high - low)), paths)
