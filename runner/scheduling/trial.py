"""One trial, from its setup to its rows. This runs on a worker or on the driver alike."""

import traceback
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cluster.engine import ClusterError, EscapeError, Mapper, Post
from runner.spec.study import Trial
from runner.trial.context import Arrays, Context, Journal, News, Records
from runner.trial.outcome import Outcome
from tasks import clock
from tasks.user_code import UserError

_FIGURES = ("estimate", "std_error", "upper", "upper_std_error", "ci_low", "ci_high", "variance_reduction")


class Attempt(NamedTuple):
    trial: Trial
    past: list[Arrays]  # its journal, from before a break
    at_risk: bool = False  # its process is likely to be ended without warning


@dataclass(frozen=True)
class Report:
    """What a running trial has done since its last report."""

    trial: int
    position: int  # of the first of these entries in the trial's journal
    entries: list[Arrays]
    records: News
    seconds: float  # since the attempt began


def failed(trial: Trial, error: str, records: Records | None = None, **known: Any) -> Outcome:
    """It keeps what it had recorded."""
    row = _identity(trial) | known | {"status": "failed", "error": error}
    return Outcome(row | {"simulations": records.simulations}, dict(records.datasets)) if records else Outcome(row)


def _identity(trial: Trial) -> dict[str, Any]:
    return {
        "trial": trial.number,
        "method": trial.setup.method.name,
        "macroreplication": trial.macroreplication,
        **trial.setup.point,
    }


def _described(error: BaseException) -> str:
    if not isinstance(error, Exception):
        return str(EscapeError.of(error))
    if isinstance(error, UserError | ClusterError | EscapeError):
        return str(error)
    return "".join(traceback.format_exception_only(error)).strip()


def run_trial(attempt: Attempt, mapper: Mapper, post: Post) -> Outcome:
    trial, past, at_risk = attempt
    setup, started, records, position = trial.setup, clock.now(), Records(), len(past)

    def report(entries: list[Arrays]) -> None:
        nonlocal position
        first, position = position, position + len(entries)
        post(Report(trial.number, first, entries, records.news(), clock.now() - started))

    context = Context(setup.seed, trial.macroreplication, mapper, Journal(past, report, at_risk), records)
    try:
        answer, assessment = setup.problem.conduct(setup.method.solve, setup.evaluation, context)
    except BaseException as error:
        context.journal.flush()
        if isinstance(error, KeyboardInterrupt):  # the user's, or the time limit
            raise
        return failed(trial, _described(error), records, seconds=clock.now() - started)
    for name, (estimate, std_error) in (answer.measures | assessment.measures).items():
        context.record("measures", measure=name, estimate=estimate, std_error=std_error)
    for name, (estimate, std_error) in assessment.derivatives.items():
        context.record("derivatives", parameter=name, estimate=estimate, std_error=std_error)
    for name, array in answer.arrays.items():
        values = np.asarray(array, float).reshape(1, -1)
        context.record("policies", name=name, shape=np.array([array.shape], int), values=values)
    row = _identity(trial) | {name: getattr(assessment, name) for name in _FIGURES}
    row |= {
        "own_estimate": answer.own_estimate,
        "solution": None if answer.solution is None else answer.solution.tolist(),
        "feasible": assessment.feasible,
        "simulations": context.records.simulations,
        "evaluation_simulations": assessment.simulations,
        "seconds": clock.now() - started,
        "status": "ok",
    }
    return Outcome(row, dict(context.records.datasets), tuple(context.warnings))
