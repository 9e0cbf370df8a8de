"""One trial, from its setup to its rows. This runs on a worker or on the driver alike."""

import traceback
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cluster.engine import ClusterError, Mapper, Post
from runner.scheduling.context import Arrays, Context, Journal
from runner.spec.study import Trial
from tasks import clock
from tasks.user_code import UserError

_FIGURES = ("estimate", "std_error", "upper", "upper_std_error", "ci_low", "ci_high", "variance_reduction")


@dataclass(frozen=True)
class Checkpoint:
    trial: int
    position: int  # of the first of these steps in the trial's journal
    steps: list[Arrays]


@dataclass(frozen=True)
class Outcome:
    row: dict[str, Any]
    tables: dict[str, list[tuple[int, dict[str, Any]]]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def failed(cls, trial: Trial, error: str, **known: Any) -> "Outcome":
        return cls(_identity(trial) | known | {"status": "failed", "error": error})


def _identity(trial: Trial) -> dict[str, Any]:
    return {
        "trial": trial.number,
        "method": trial.setup.method.name,
        "macroreplication": trial.macroreplication,
        **trial.setup.point,
    }


def run_trial(job: tuple[Trial, list[Arrays]], mapper: Mapper, post: Post) -> Outcome:
    """`job` is the trial, and the steps that it finished before a break."""
    trial, past = job
    setup, started = trial.setup, clock.now()
    journal = Journal(past, lambda position, steps: post(Checkpoint(trial.number, position, steps)))
    context = Context(setup.seed, trial.macroreplication, mapper, journal)
    try:
        answer, assessment = setup.problem.conduct(setup.method, setup.evaluation, context)
    except Exception as error:
        explained = isinstance(error, UserError | ClusterError)
        text = str(error) if explained else "".join(traceback.format_exception_only(error)).strip()
        return Outcome.failed(trial, text, seconds=clock.now() - started)
    for name, (estimate, std_error) in (answer.measures | assessment.measures).items():
        context.record("measures", measure=name, estimate=estimate, std_error=std_error)
    for name, (estimate, std_error) in assessment.derivatives.items():
        context.record("derivatives", parameter=name, estimate=estimate, std_error=std_error)
    for name, array in setup.problem.stored_arrays(answer).items():
        values = np.asarray(array, float).reshape(1, -1)
        context.record("policies", name=name, shape=np.array([array.shape], int), values=values)
    row = _identity(trial) | {name: getattr(assessment, name) for name in _FIGURES}
    row |= {
        "own_estimate": answer.own_estimate,
        "solution": None if answer.solution is None else answer.solution.tolist(),
        "simulations": context.records.simulations,
        "seconds": clock.now() - started,
        "status": "ok",
    }
    return Outcome(row, dict(context.records.tables), tuple(context.warnings))
