"""Figures of the solutions that searches passed through."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from runner.reports import subjects
from runner.reports.figures import canvas
from runner.reports.figures.canvas import Drawn
from runner.results.run import StoredRun
from tasks.arrays import Array
from tasks.options import quadrature
from tasks.options.policies import Thresholds


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def solutions(run: StoredRun, trials: pd.DataFrame) -> Iterator[Drawn]:
    """Figure 1 of Zhang and Fu, for the first trial of each of the first methods."""
    firsts = trials.drop_duplicates("series")
    searched = run.rows("iterations", firsts["trial"]).groupby("trial")
    for count, (_, trial) in enumerate(firsts[firsts["trial"].isin(searched.groups)].head(4).iterrows()):
        steps = searched.get_group(trial["trial"])
        steps = steps.iloc[:: -(-len(steps) // 300)]
        values = _finite(np.array(steps["solution"].tolist()))
        if len(steps) < 2 or not values.size:
            continue
        is_option, names = trial["kind"] == "option", subjects.variable_names(run, trial)
        option = getattr(run.setup(trial["trial"]).problem, "option", None) if is_option else None
        best = quadrature.value(option).policy if option and quadrature.can_value(option) else None
        axes, entries = canvas.new_axes("iteration", "threshold" if is_option else "solution"), {}
        for index, entry in enumerate(np.unique(np.linspace(0, values.shape[1] - 1, 6).round().astype(int))):
            name = f"t = {option.contract.dates[entry]:.3g}" if option else names[entry] if names else f"x[{entry}]"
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
