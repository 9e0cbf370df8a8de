"""A stored run, as pandas tables."""

import functools
import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from runner.errors import InputError
from runner.results import datasets, manifest
from runner.results.damage import Inspection, Survey, advice
from runner.results.folder import Location, open_folder
from runner.results.parts import Part
from runner.spec import origin
from runner.spec.numbering import Numbering

if TYPE_CHECKING:
    from runner.problems.option.stored_policy import StoredPolicy
    from runner.spec.study import Setup, Study


class StoredRun:
    """What a run's folder holds. The spec's checks are slow to import, so only what needs them does that."""

    def __init__(self, location: Location) -> None:
        self._folder = open_folder(location)
        self.manifest: dict[str, Any] = manifest.read(self._folder)
        self.folder: Path | str = (
            self._folder.location if "://" in self._folder.location else Path(self._folder.location)
        )
        self.name: str = self.manifest["name"]
        self.state: str = self.manifest["state"]
        self.warnings: list[str] = self.manifest.get("warnings", [])  # why its figures may be wrong

    @functools.cached_property
    def spec(self) -> dict[str, Any]:
        """With every default filled in."""
        return manifest.read(self._folder, manifest.SPEC)

    @property
    def swept(self) -> list[str]:
        """The columns of `trials` that tell its points apart: a suite's `problem`, and each swept key."""
        return [*(["problem"] if "problems" in self.spec else []), *self.spec["sweep"]]

    def rows(self, dataset: str, trials: Any = None) -> pd.DataFrame:
        """A dataset's rows for some trials alone, without holding the others in memory."""
        wanted = None if trials is None else pc.field("trial").isin(pa.array(list(trials), pa.int64()))
        parts: list[pa.Table] = []

        def keep(part: Part) -> None:
            parts.append(part.rows if wanted is None else part.rows.filter(wanted))

        found = Survey(self._folder, dataset, keep)
        if found.parts == [None] and not self._folder.names(dataset):
            raise InputError(
                f"{self.folder}: holds no `{dataset}`. If it was lost, or the run was cut off as it began, "
                "`stopline resume` restores it"
            )
        if found.damage(found if dataset == "trials" else self._ledger, _planned(self.manifest)):
            # Look again, as a writer may since have dropped the failed trials in order to run them again.
            ledger = found if dataset == "trials" else Survey(self._folder, "trials")
            if damage := found.damage(ledger, _planned(manifest.read(self._folder))):
                raise InputError(advice(str(self.folder), damage))
        if any(part.schema != parts[0].schema for part in parts):  # they are being rewritten, from the first on
            schema = datasets.united([part.schema for part in parts])
            parts = [datasets.conformed(part, schema, found.fill, self.spec["sweep"]) for part in parts]
        return pa.concat_tables(parts).sort_by("trial").to_pandas()

    @functools.cached_property
    def _ledger(self) -> Survey:
        return Survey(self._folder, "trials")

    def damage(self) -> list[str]:
        """What is missing or corrupt, in any dataset. This reads every file."""
        return Inspection(self._folder, _planned(self.manifest)).damage

    @functools.cached_property
    def trials(self) -> pd.DataFrame:
        """Rows from before there were constraints have no `feasible`: those that finished well are."""
        rows = self.rows("trials")
        known = rows.get("feasible", pd.Series(None, rows.index, object))
        spent = rows.get("evaluation_simulations", math.nan)
        return rows.assign(feasible=(rows["status"] == "ok") & known.ne(False), evaluation_simulations=spent)

    @functools.cached_property
    def iterations(self) -> pd.DataFrame:
        return self.rows("iterations", self.trials["trial"])

    @functools.cached_property
    def candidates(self) -> pd.DataFrame:
        return self.rows("candidates", self.trials["trial"])

    @functools.cached_property
    def designs(self) -> pd.DataFrame:
        return self.rows("designs", self.trials["trial"])

    @functools.cached_property
    def derivatives(self) -> pd.DataFrame:
        return self.rows("derivatives", self.trials["trial"])

    @functools.cached_property
    def measures(self) -> pd.DataFrame:
        return self.rows("measures", self.trials["trial"])

    def measure(self, name: str) -> pd.Series:
        """One measure for each row of `trials`; NaN where a trial has none."""
        values = self.measures[self.measures["measure"] == name].set_index("trial")["estimate"]
        return self.trials["trial"].map(values).astype(float).rename(name)

    @functools.cached_property
    def study(self) -> "Study":
        """Read again from the spec. This runs the user's Python files, if the spec names any."""
        from runner.spec.reading import Source
        from runner.spec.study import Study

        folder = origin.spec_folder(self.manifest, self._folder.location)
        return Study(Source(manifest.given_spec(self.manifest), folder, f"{self.folder}"))

    @functools.cached_property
    def numbering(self) -> Numbering:
        return Numbering(self.manifest["spec_as_given"], self.manifest.get("stages", []))

    def setup(self, trial: int) -> "Setup":
        return next(itertools.islice(self.study.setups(), self.numbering.setup_of(trial), None))

    def policy(self, trial: int = 0) -> "StoredPolicy":
        """An option trial's exercise policy, to ask "exercise or hold?"."""
        from runner.problems.option.stored_policy import StoredPolicy

        found = self.trials[(self.trials["trial"] == trial) & (self.trials["status"] == "ok")]
        if found.empty:
            raise InputError(f"{self.folder}: has no finished trial {trial}")
        arrays = {row.name: row.values.reshape(row.shape) for row in self.rows("policies", [trial]).itertuples()}
        return StoredPolicy.of(self.setup(trial).problem, found["solution"].iloc[0], arrays)

    def __repr__(self) -> str:
        return (
            f"<Run {self.name!r}: {self.state}, {len(self.trials):,} of "
            f"{self.manifest['trials']:,} trials, in {self.folder}>"
        )


def _planned(record: dict[str, Any]) -> int:
    """How many rows `trials` must have."""
    return record["trials"] if record["state"] == "finished" else 0
