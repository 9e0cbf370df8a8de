"""A run's figures. Each maker yields those of its kind that fit the run, which may be none."""

from collections.abc import Callable, Iterator

import pandas as pd
from matplotlib.figure import Figure

from cluster.engine import one_thread
from runner.errors import InputError, suggestion
from runner.reports.figures import canvas, estimates, policies, progress, searches
from runner.reports.figures.canvas import Drawn
from runner.results.run import StoredRun
from tasks.user_code import UserError

Maker = Callable[[StoredRun, pd.DataFrame], Iterator[Drawn]]

_MAKERS: dict[str, Maker] = {
    "estimates": estimates.estimates,
    "cost": estimates.cost,
    "time": estimates.cost,
    "progress": progress.figures,
    "solvability": progress.figures,
    "iterations": searches.solutions,
    "boundary": policies.boundary,
    "kriging": policies.kriging,
    "regions": policies.regions,
}
_FROM_TABLES_ALONE = (estimates.estimates, estimates.cost, searches.solutions)


def _drawn(run: StoredRun, maker: Maker) -> list[Drawn]:
    trials = canvas.good_trials(run)
    if maker.__module__ == policies.__name__:
        trials = trials[trials["kind"] == "option"]
    if trials.empty:
        return []
    if maker not in _FROM_TABLES_ALONE and run.study.files != run.manifest["files"]:
        raise InputError("the spec's files have changed since the run")
    with canvas.styled(), one_thread():
        return list(maker(run, trials))


def draw_all(run: StoredRun, simulate: bool) -> tuple[list[Drawn], list[str]]:
    """The figures, and why any had to be left out."""
    drawn: list[Drawn] = []
    notes: dict[str, None] = {}
    for maker in dict.fromkeys(_MAKERS.values()):
        try:
            drawn += _drawn(run, maker) if simulate or maker in _FROM_TABLES_ALONE else []
        except (InputError, UserError) as error:
            notes[f"Figures that need the problem again are left out: {error}"] = None
    return drawn, list(notes)


def named(run: StoredRun, name: str) -> Figure:
    kind = name.partition("-")[0]
    if kind not in _MAKERS:
        raise InputError(f"No figure is called {name!r}. {suggestion(name, _MAKERS)}")
    found = {each.name: each.figure for each in _drawn(run, _MAKERS[kind])}
    if name not in found:
        advice = f"it has {', '.join(found)}" if found else "`figures()` gives those that do"
        raise InputError(f"The figure {name!r} does not fit this run; {advice}")
    return found[name]
