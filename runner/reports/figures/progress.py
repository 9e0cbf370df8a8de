"""Progress curves for each problem, and the solvability profile across them."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from runner.reports.figures import canvas
from runner.reports.figures.canvas import Drawn
from runner.reports.figures.curves import MACROREPLICATIONS, STOPS, Curves, Track, curves
from runner.results.run import StoredRun
from tasks.arrays import Array

SECONDS = 20.0  # for scoring again, in all
_SECONDS_SHARE = 0.25  # or this share of them for each problem, if that is more
_POINTS, _PROBLEMS = 4, 50
_GAP = 0.1  # the share of the gap from the start to the best that may be left, in a trial that is solved
_SHARES = np.linspace(0, 1, STOPS)
_MARKERS = ("", "x", "+")  # for each round of the colours


def figures(run: StoredRun, trials: pd.DataFrame) -> Iterator[Drawn]:
    """Against the share of the budget where there is one, or several problems; otherwise against simulations."""
    order, is_suite = list(trials["series"].unique()), "problem" in run.swept
    firsts = trials.drop_duplicates("problem").head(_PROBLEMS) if is_suite else trials.drop_duplicates("point")
    trials = trials[trials["point"].isin(firsts["point"].head(_PROBLEMS if is_suite else _POINTS))]
    trials = trials.groupby(["point", "series"]).head(MACROREPLICATIONS)
    steps = run.rows("iterations", trials["trial"])
    steps = steps[steps.groupby("trial")["iteration"].transform("min") <= 1]  # a backward method's are dates
    searched = trials["trial"].isin(steps["trial"][steps["trial"].duplicated()]) & (trials["simulations"] > 0)
    points = [rows for _, rows in trials.groupby("point") if searched[rows.index].any()]
    if not points:
        return
    budgets = [run.setup(rows["trial"].iloc[0]).problem.search_budget() or 0 for rows in points]
    by_share = is_suite or all(budgets)
    spent = np.append(steps["simulations"], trials["simulations"])
    least = spent[spent > 0].min()
    x = _SHARES if by_share else np.append(least / 2, np.geomspace(least, spent.max(), STOPS - 1))

    found, by_trial = [], dict(list(steps.groupby("trial")))
    deadline = time.monotonic() + SECONDS * max(_SECONDS_SHARE * len(points), 1)
    for index, (rows, budget) in enumerate(zip(points, budgets, strict=True)):
        stops = np.round(x * max(budget, rows["simulations"].max()) if by_share else np.append(0, x[1:]))
        tracks = [Track.of(row, by_trial.get(row["trial"], steps[:0]), stops) for _, row in rows.iterrows()]
        found.append(curves(run, tracks, (deadline - time.monotonic()) / (len(points) - index)))
    for each in found if is_suite else found[:1]:
        yield _progress(run, each, x, order)
    yield _solvability(found, x, order, "problem" if is_suite else "sweep point")


def _style(order: list[str], series: str) -> dict[str, Any]:
    index = order.index(series)
    marker = _MARKERS[index // canvas.MOST_SERIES % len(_MARKERS)]
    return {"color": canvas.colour(index), "marker": marker, "drawstyle": "steps-post"}


def _finished(axes: Any, x: Array, entries: dict[str, Any]) -> Any:
    if x[0]:
        canvas.logarithmic(axes, "x")
    axes.set_xlabel("simulations" if x[0] else "share of the budget")
    canvas.legend(axes, entries)
    return axes.figure


def _progress(run: StoredRun, found: Curves, x: Array, order: list[str]) -> Drawn:
    axes = canvas.new_axes("", "score on fresh numbers" if found.replications else "stored score")
    entries, has_doubts = {}, False
    for series, rows in found.trials.groupby("series", sort=False):
        scores, style = pd.DataFrame(found.scores[rows.index]), _style(order, series)
        mean, sound = scores.mean().to_numpy(), found.feasible[rows.index].all(axis=0)
        has_doubts |= bool((~sound & np.isfinite(mean)).any())
        # Each stop's stretch of the line runs on to the next stop, so that a lone one shows too.
        stretches = np.repeat(x, 2)[1:], np.repeat(np.where(sound, mean, np.nan), 2)[:-1]
        axes.plot(x, mean, ":", **style)
        (entries[series],) = axes.plot(*stretches, **style)
        axes.plot(x[-1], mean[-1], "o", color=style["color"], markerfacecolor=None if sound[-1] else "white")
        band = scores.quantile([0.1, 0.9]).to_numpy()
        axes.fill_between(x, *band, color=style["color"], alpha=0.15, step="post", linewidth=0)
    first, count = found.trials.iloc[0], found.trials["series"].value_counts().max()
    caption = f"The solution held at each budget{canvas.where(run, first)}"
    caption += f": the mean of {count} macroreplications, and their middle 80%. " if count > 1 else ", in one trial. "
    if found.replications:
        caption += f"Each is scored again, on a sample of {found.replications:,}."
        caption += " Dotted where not all are shown to be feasible." * has_doubts
    else:
        caption += (
            "The problem could not be scored again in time, so dotted lines are the searches' own stored scores, "
            "which flatter them. Each ends at its evaluation, with a hollow mark unless all answers are feasible."
        )
    name = first.get("problem")
    label, title = ("progress", "Progress") if name is None else (f"progress-{name}", f"Progress: {name}")
    return Drawn(label, title, caption, _finished(axes, x, entries))


def solved(found: Curves) -> Array:
    """[trials, stops]: from when a feasible solution is first near the best feasible answer, while one is held."""
    gains = found.sign * found.scores
    answers = gains[:, -1][found.feasible[:, -1] & np.isfinite(gains[:, -1])]
    if not len(answers):
        return np.zeros(gains.shape, bool)
    searches = gains[found.trials["simulations"].to_numpy() > 0, 0]
    starts = searches[np.isfinite(searches)]
    start = np.median(starts) if len(starts) else np.nanmin(gains)
    near = found.feasible & (gains >= answers.max() - _GAP * abs(answers.max() - start))
    return np.asarray(np.maximum.accumulate(near, axis=1) & found.feasible)


def _solvability(found: list[Curves], x: Array, order: list[str], noun: str) -> Drawn:
    """Every problem weighs the same. A method with no finished trial on one has not solved it."""
    shares = pd.concat([pd.DataFrame(solved(each)).groupby(each.trials["series"]).mean() for each in found])
    totals = shares.groupby(level=0).sum() / len(found)
    axes = canvas.new_axes("", "share of trials solved")
    entries = {
        series: axes.plot(x, totals.loc[series], **_style(order, series))[0]
        for series in order
        if series in totals.index
    }
    axes.set_ylim(-0.03, 1.03)
    caption = (
        f"A trial is solved once it holds a feasible solution that has closed {1 - _GAP:.0%} of the gap from the start "
        f"to the best feasible answer at its {noun}. Over {sum(len(each.trials) for each in found):,} trials"
    )
    caption += f" at {len(found)} {noun}s, which weigh the same." if len(found) > 1 else "."
    if stored := sum(not each.replications for each in found):
        caption += f" At {stored} of {len(found)}, only the evaluated answers count, since the rest are stored scores."
    return Drawn("solvability", "Solvability profile", caption, _finished(axes, x, entries))
