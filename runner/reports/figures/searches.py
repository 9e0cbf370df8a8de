"""Figures of how searches went. A search's own scores flatter it, so its past solutions are scored again."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from runner.reports.figures import canvas
from runner.reports.figures.canvas import Drawn
from runner.results.run import StoredRun
from runner.trial.context import Context
from tasks.arrays import Array
from tasks.options import quadrature
from tasks.options.policies import Thresholds

_POINTS, _MACROREPLICATIONS, _STOPS = 4, 10, 14
_SECONDS = 20  # for scoring again; a slow function gets fewer macroreplications
_SOLVED = 0.9

Curve = tuple[Array, Array]  # simulations, and the score of the solution held from then on


def _curves(run: StoredRun, trials: pd.DataFrame) -> tuple[dict[int, Curve], float]:
    chosen = trials[
        trials["point"].isin(trials["point"].unique()[:_POINTS]) & (trials["macroreplication"] < _MACROREPLICATIONS)
    ]
    steps, sign = run.rows("iterations", chosen["trial"]).groupby("trial"), 1.0
    curves: dict[int, Curve] = {}
    deadline = time.monotonic() + _SECONDS
    for trial in chosen.sort_values(["macroreplication", "trial"]).itertuples():
        if (
            trial.trial not in steps.groups
            or len(rows := steps.get_group(trial.trial)) < 2
            or rows["iteration"].iloc[0] > 1
        ):
            continue
        if curves and time.monotonic() > deadline:
            break
        rows = rows.iloc[np.unique(np.geomspace(1, len(rows), _STOPS).round().astype(int) - 1)]
        setup = run.setup(trial.trial)
        objective = setup.problem.objective(Context(setup.seed, branch=("report",)), paper=False)
        scores = objective.scores(np.array(rows["solution"].tolist()), 0, 4 * setup.problem.search_paths(False))
        curves[trial.trial], sign = (np.maximum(rows["simulations"].to_numpy(), 0), scores), objective.sign
    return curves, sign


def _held(curve: Curve, budgets: Array) -> Array:
    return curve[1][np.maximum(np.searchsorted(curve[0], budgets, "right") - 1, 0)]


def progress(run: StoredRun, trials: pd.DataFrame) -> Iterator[Drawn]:
    curves, sign = _curves(run, trials)
    spent = np.concatenate([np.zeros(0), *(curve[0] for curve in curves.values())])
    if not (spent > 0).any():
        return
    budgets = np.geomspace(spent[spent > 0].min() / 2, 1.2 * spent.max(), 80)
    colours = {series: canvas.colour(index) for index, series in enumerate(trials["series"].unique())}
    trials = trials[trials["trial"].isin(curves)]
    held = {trial: _held(curve, budgets) for trial, curve in curves.items()}

    first = trials[trials["point"] == trials["point"].iloc[0]]
    axes, entries = canvas.new_axes("simulations", "score on fresh numbers"), {}
    for series, rows in first.groupby("series", sort=False):
        scores = np.array([held[trial] for trial in rows["trial"]])
        (entries[series],) = axes.plot(budgets, scores.mean(axis=0), color=colours[series], drawstyle="steps-post")
        axes.fill_between(
            budgets,
            *np.quantile(scores, [0.1, 0.9], axis=0),
            color=colours[series],
            alpha=0.15,
            step="post",
            linewidth=0,
        )
    canvas.logarithmic(axes, "x")
    canvas.legend(axes, entries)
    caption = (
        f"The solution held at each budget{canvas.where(run, first.iloc[0])}: the mean of up to "
        f"{_MACROREPLICATIONS} macroreplications, and their middle 80%."
    )
    yield Drawn("progress", "Progress", caption, axes.figure)

    solved: dict[int, Array] = {}
    for _, rows in trials.groupby("point"):
        scores = sign * np.array([held[trial] for trial in rows["trial"]])
        start, best = scores[:, :1], scores.max()
        solved |= dict(
            zip(
                rows["trial"],
                np.maximum.accumulate(scores >= start + _SOLVED * (best - start), axis=1),
                strict=True,
            )
        )
    axes, entries = canvas.new_axes("simulations", "share of trials solved"), {}
    for series, rows in trials.groupby("series", sort=False):
        (entries[series],) = axes.plot(
            budgets,
            np.mean([solved[trial] for trial in rows["trial"]], axis=0),
            color=colours[series],
            drawstyle="steps-post",
        )
    axes.set_ylim(-0.03, 1.03)
    canvas.logarithmic(axes, "x")
    canvas.legend(axes, entries)
    caption = (
        f"A trial is solved once it has closed {_SOLVED:.0%} of the gap from its start to the best "
        f"score seen at its sweep point. Over {len(trials)} trials."
    )
    yield Drawn("solvability", "Solvability profile", caption, axes.figure)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def solutions(run: StoredRun, trials: pd.DataFrame) -> Iterator[Drawn]:
    """Figure 1 of Zhang and Fu, for the first trial of each of the first methods."""
    is_option = run.spec["problem"]["kind"] == "option"
    firsts = trials.drop_duplicates("series")
    searched = run.rows("iterations", firsts["trial"]).groupby("trial")
    for count, (_, trial) in enumerate(firsts[firsts["trial"].isin(searched.groups)].head(4).iterrows()):
        steps = searched.get_group(trial["trial"])
        steps = steps.iloc[:: -(-len(steps) // 300)]
        values = _finite(np.array(steps["solution"].tolist()))
        if len(steps) < 2 or not values.size:
            continue
        option = getattr(run.setup(trial["trial"]).problem, "option", None) if is_option else None
        best = quadrature.value(option).policy if option and quadrature.can_value(option) else None
        axes, entries = canvas.new_axes("iteration", "threshold" if is_option else "solution"), {}
        for index, entry in enumerate(np.unique(np.linspace(0, values.shape[1] - 1, 6).round().astype(int))):
            name = f"t = {option.contract.dates[entry]:.3g}" if option else f"x[{entry}]"
            (entries[name],) = axes.plot(steps["iteration"], values[:, entry], color=canvas.colour(index))
            if isinstance(best, Thresholds) and 0 < best.values[entry] < np.inf:
                axes.axhline(best.values[entry], color=canvas.colour(index), linestyle=":", linewidth=1)
        axes.locator_params(axis="x", integer=True)
        canvas.legend(axes, entries)
        caption = f"Trial {trial['trial']}{canvas.where(run, trial)}."
        if isinstance(best, Thresholds):
            caption += " Dotted lines are the true thresholds."
        title = f"{'Thresholds' if is_option else 'Solution'} by iteration: {trial['series']}"
        yield Drawn(f"iterations-{count + 1}" if count else "iterations", title, caption, axes.figure)
