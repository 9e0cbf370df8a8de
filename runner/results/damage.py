"""Finding what a run's folder has lost, by holding each dataset against the ledger that `trials` keeps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runner.results import datasets
from runner.results.folder import Folder
from runner.results.parts import Damaged, Ledger, Part, joined, part_count, part_name, without


@dataclass(frozen=True)
class Contents:
    """What is known of a sound part, without its rows."""

    schema: pa.Schema
    trials: np.ndarray
    ledger: Ledger | None


class Survey:
    """Of one dataset. `visit` is given each sound part in turn, so that no more than one is held in memory."""

    def __init__(self, folder: Folder, dataset: str, visit: Callable[[Part], None] = lambda part: None) -> None:
        self.dataset = dataset
        self.parts: list[Contents | None] = []  # by number; None where it is damaged
        self.faults: list[str] = []
        self.fill: datasets.Fill = {}
        for number in range(part_count(folder, dataset)):
            try:
                visit(part := Part(folder, part_name(dataset, number)))
            except Damaged as error:
                self.parts.append(None)
                self.faults.append(f"cannot read {error}")
            else:
                self.parts.append(Contents(part.schema, part.trials, part.ledger))
                self.fill |= part.fill
        self.sound = [part for part in self.parts if part]
        self.trials = joined([part.trials for part in self.sound])

    def lost(self, trials: "Survey") -> np.ndarray:
        """The trials whose rows have gone from here. With no ledger, any that a damaged part might have held."""
        expected = [part.ledger[self.dataset] for part in trials.sound if part.ledger and self.dataset in part.ledger]
        if self.faults:
            expected += [part.trials for part in trials.sound if part.ledger is None]
        return without(joined(expected), self.trials)

    def damage(self, trials: "Survey", planned: int = 0) -> list[str]:
        """`planned` is the number of rows that `trials` must have, if the run has finished."""
        missing = planned - len(self.trials) if self is trials else len(self.lost(trials))
        if self.faults or missing <= 0:
            return self.faults
        return [f"`{self.dataset}` lacks the rows of {missing:,} of the trials: a file of it is missing or out of date"]


class Inspection:
    """Of a whole folder."""

    def __init__(self, folder: Folder, planned: int = 0) -> None:
        ended_well: list[np.ndarray] = []

        def note(part: Part) -> None:
            ended_well.append(part.columns(["trial", "status"]).filter(pc.field("status") == "ok")["trial"].to_numpy())

        trials = Survey(folder, "trials", note)
        others = {name: Survey(folder, name) for name in datasets.schemas({}, ()) if name != "trials"}
        self.surveys = others | {"trials": trials}
        self.finished = without(joined(ended_well), joined([survey.lost(trials) for survey in others.values()]))
        self.damage = [fault for survey in self.surveys.values() for fault in survey.damage(trials, planned)]

    def is_whole(self, size: int) -> bool:
        return len(self.finished) == size and not self.damage


def advice(location: str, damage: list[str]) -> str:
    return f"{location}: {'; '.join(damage)}. `stopline resume` runs again the trials that were lost"
