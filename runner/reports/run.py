"""A run as users hold it: its tables, and the summary, figures and report that are made from them.

Figures are imported when they are asked for, since matplotlib is slow to start.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from runner.reports.summary import summarise
from runner.results.folder import Location
from runner.results.run import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(StoredRun):
    """The results of a study. Each table is read when it is first used, and holds the trials in `trials`."""

    def summary(self) -> pd.DataFrame:
        """One row for each method at each sweep point, over its macroreplications."""
        return summarise(self)

    def figure(self, name: str) -> "Figure":
        """One of the report's figures, for matplotlib: see `figures`."""
        from runner.reports import figures

        return figures.named(self, name)

    def figures(self) -> dict[str, "Figure"]:
        """Every figure that fits this run, by name."""
        from runner.reports import figures

        return {drawn.name: drawn.figure for drawn in figures.draw_all(self, simulate=True)[0]}

    def report(
        self,
        path: Location | None = None,
        figures: Location | None = None,
        format: str = "png",
        simulate: bool = True,
    ) -> Path:
        """Write the HTML report, by default into the run's folder; and, given a folder, each figure as a file."""
        from runner.reports import page

        default = self.folder / "report.html" if isinstance(self.folder, Path) else Path("report.html")
        return page.write(self, Path(path or default), Path(figures) if figures else None, format, simulate)

    def _repr_html_(self) -> str:
        from runner.reports import page

        return page.overview(self)
