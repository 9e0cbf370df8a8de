"""How good the solutions were that the trials at one point held, at each of some budgets.

A search's own scores flatter it, so its past solutions are scored again: on as many trials, stops and replications
as there is time for, and the same for every method. Where there is time for none, the stored scores stand in.
"""

import contextlib
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cluster.engine import InlineMapper, TimeLimit, alarm
from runner.reports import subjects
from runner.results.run import StoredRun
from runner.spec.study import Setup
from runner.trial.context import Context
from tasks.arrays import Array
from tasks.user_code import UserError

STOPS = 21
MACROREPLICATIONS = 10
_MARGIN = 2  # standard errors within a limit, for a past solution to count as feasible
_SPARE = 0.7  # the share of the time left that a plan may be expected to take


@dataclass(frozen=True)
class Plan:
    macroreplications: int
    stride: int  # from one stop that is scored to the next
    sample: float  # as a multiple of a search's usual one


_PLANS = (
    Plan(1, 5, 0.25),
    Plan(2, 4, 0.25),
    Plan(3, 4, 0.5),
    Plan(5, 2, 0.5),
    Plan(MACROREPLICATIONS, 2, 0.5),
    Plan(MACROREPLICATIONS, 2, 1),
    Plan(MACROREPLICATIONS, 1, 4),
)
_PLANS_UNDER_LIMITS = (*_PLANS, *(Plan(MACROREPLICATIONS, 1, sample) for sample in (16, 64, 256)))  # to show them met


@dataclass(frozen=True)
class Track:
    """What one trial held at each stop."""

    trial: Any  # its row
    solutions: list[tuple[float, ...] | None]  # None before it has one, and for an answer that is not scored again
    scores: Array  # its own, and NaN where it had none
    ended: Array  # whether it has its answer

    @classmethod
    def of(cls, trial: Any, steps: pd.DataFrame, stops: Array) -> "Track":
        """`steps` are its iterations, from its start; a method that is no search has none."""
        held = np.searchsorted(steps["simulations"].to_numpy(), stops, "right") - 1
        ended = stops >= trial["simulations"]
        solutions = [tuple(steps["solution"].iloc[step]) if step >= 0 else None for step in held]
        if trial["kind"] in subjects.SIMULATIONS:
            solutions = [tuple(trial["solution"]) if end else each for each, end in zip(solutions, ended, strict=True)]
        scores = steps["score"].ffill().bfill().to_numpy(float)
        return cls(trial, solutions, np.append(scores, np.nan)[held], ended)


@dataclass(frozen=True)
class Curves:
    trials: pd.DataFrame
    scores: Array  # [trials, stops]; NaN where a trial has none
    feasible: Array  # whether that is known
    sign: float  # 1 if more is better
    replications: int  # behind each score; 0 where they are the stored ones


def curves(run: StoredRun, tracks: list[Track], seconds: float) -> Curves:
    setup = run.setup(tracks[0].trial["trial"])
    deadline, found = time.monotonic() + seconds, _stored(run, tracks)
    plans = _PLANS_UNDER_LIMITS if setup.problem.has_limits() else _PLANS
    work = [len(_wanted(tracks, plan)) * _paths(setup, plan) for plan in plans]
    rate, done = _stored_rate(found.trials), -1
    with contextlib.suppress(TimeLimit, UserError), alarm(deadline):
        while True:
            began = time.monotonic()
            fitting = [index for index, amount in enumerate(work) if amount * rate <= _SPARE * (deadline - began)]
            if max(fitting, default=-1) <= done:
                break
            done = max(fitting) if done >= 0 else 0  # the least comes first: it shows what a replication costs
            found = _scored(setup, tracks, plans[done], deadline)
            rate = (time.monotonic() - began) / max(work[done], 1)
    return found


def _stored_rate(trials: pd.DataFrame) -> float:
    """The fewest seconds that a simulation's replication took, so that one that is too slow is never called."""
    rates = trials["seconds"] / (trials["simulations"] + trials["evaluation_simulations"])
    return float(rates.min()) if rates.notna().any() else 0.0


def _paths(setup: Setup, plan: Plan) -> int:
    return max(round(plan.sample * setup.problem.search_paths(False)), 2)


def _chosen(tracks: list[Track], plan: Plan) -> list[Track]:
    """The first of each series, whichever of its trials failed."""
    turns = pd.Series([track.trial["series"] for track in tracks]).to_frame("series").groupby("series").cumcount()
    return [track for track, turn in zip(tracks, turns, strict=True) if turn < plan.macroreplications]


def _wanted(tracks: list[Track], plan: Plan) -> list[tuple[float, ...]]:
    held = (solution for track in _chosen(tracks, plan) for solution in track.solutions[:: plan.stride])
    return [solution for solution in dict.fromkeys(held) if solution is not None]


def _scored(setup: Setup, tracks: list[Track], plan: Plan, deadline: float) -> Curves:
    """An answer is feasible if its evaluation said so."""
    context = Context(setup.seed, mapper=InlineMapper(deadline), branch=("report",))
    objective, solutions, paths = setup.problem.objective(context, False), _wanted(tracks, plan), _paths(setup, plan)
    if objective.limits:
        losses, errors = objective.losses_with_errors(np.array(solutions), 0, paths)
        scores, within = -objective.sign * losses[:, 0], (losses + _MARGIN * errors <= 0)[:, 1:].all(axis=1)
    else:
        scores = objective.scores(np.array(solutions), 0, paths)
        within = np.isfinite(scores)
    known = dict(zip(solutions, zip(np.where(np.isfinite(scores), scores, np.nan), within, strict=True), strict=True))
    tracks, stops = _chosen(tracks, plan), np.arange(STOPS) // plan.stride * plan.stride

    def at(track: Track, stop: int) -> tuple[float, bool]:
        solution, ended = track.solutions[stop], track.ended[stop]
        if solution is None:
            return (track.trial["estimate"], track.trial["feasible"]) if ended else (np.nan, False)
        return known[solution][0], track.trial["feasible"] if ended else known[solution][1]

    held = np.array([[at(track, stop) for stop in stops.tolist()] for track in tracks], np.float64)
    return Curves(_rows(tracks), held[..., 0], held[..., 1] > 0, objective.sign, paths)


def _stored(run: StoredRun, tracks: list[Track]) -> Curves:
    """Only an answer has been evaluated, so only an answer is known to be feasible."""
    figure, sign = subjects.goal(run, tracks[0].trial)
    if figure != "estimate":  # the search minimises a second moment, which is not the estimate
        sign, scores = -1.0, np.array([track.scores for track in tracks])
    else:
        scores = np.array([np.where(track.ended, track.trial["estimate"], track.scores) for track in tracks])
    feasible = np.array([track.ended & track.trial["feasible"] for track in tracks])
    return Curves(_rows(tracks), np.where(np.isfinite(scores), scores, np.nan), feasible, sign, 0)


def _rows(tracks: list[Track]) -> pd.DataFrame:
    return pd.DataFrame([track.trial for track in tracks]).reset_index(drop=True)
