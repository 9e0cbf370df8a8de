"""SimOpt's own solvers on its problems, run by its own code. They are seeded, so their answers are kept in a cache."""

import contextlib
import copy
import importlib.metadata
import io
import json
import os
import time
import warnings
from pathlib import Path

os.environ.setdefault("MRG32K3A_BACKEND", "rust")

from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import _run_mrep
from simopt.experiment.single import ProblemSolver

from cluster.engine import TimeLimit, alarm, deadline_after

MACROREPLICATIONS = 10
_PATIENCE = 120  # seconds for one macroreplication, and a solver that needs more from the outset gets no further one
CACHE = Path.home() / ".cache" / "stopline-benchmarks" / f"simopt-{importlib.metadata.version('simoptlib')}"

Answers = list[list[tuple[int, list[float]]]]
"""For each macroreplication: the simulations at which each point was recommended."""


def fitting(problem: str) -> list[str]:
    """The solvers that SimOpt's own check allows."""
    pair = ProblemSolver.__new__(ProblemSolver)
    pair.problem, found = problem_directory[problem](), []
    for name, solver in solver_directory.items():
        pair.solver = solver()
        found += [] if pair.check_compatibility() else [name]
    return found


def answers(problem: str, solver: str) -> Answers:
    path = CACHE / f"{problem}-{solver}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        found, deadline = [], deadline_after(_PATIENCE)
        while len(found) < MACROREPLICATIONS and (found[1:] or time.monotonic() < deadline):
            found.append(_run(problem, solver, len(found)))
        path.write_text(json.dumps(found))
    return json.loads(path.read_text())


def _run(problem: str, solver: str, index: int) -> list[tuple[int, list[float]]]:
    """A solver that fails, or takes too long, keeps what it had recommended."""
    task, running = problem_directory[problem](), copy.deepcopy(solver_directory[solver]())
    try:
        quiet = contextlib.redirect_stdout(io.StringIO())
        with quiet, warnings.catch_warnings(action="ignore"), alarm(deadline_after(_PATIENCE)):
            rows = _run_mrep(running, task, index)[0]
        found = list(zip(rows["budget"], rows["solution"], strict=True))
    except (Exception, TimeLimit) as error:
        print(f"{solver} on {problem}, macroreplication {index}: {error!r:.100}")
        found = [(0, task.factors["initial_solution"])]
        found += zip(running.intermediate_budgets, (each.x for each in running.recommended_solns), strict=False)
    return [(int(spent), list(map(float, point))) for spent, point in found]
