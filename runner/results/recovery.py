"""Making a folder ready for more trials. It may be cut off at any write, and done again."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from runner.errors import warn
from runner.results import datasets
from runner.results.damage import Inspection
from runner.results.folder import Folder
from runner.results.parts import Ledger, Part, among, encoded, part_name, without


class Recovery:
    """Keeps the trials that ended well and have all their rows, and gives all parts of a dataset one schema.

    Failures go, as do rows whose trial was cut off before its own. A damaged part becomes an empty one.
    """

    def __init__(
        self, folder: Folder, schemas: dict[str, pa.Schema], fill: datasets.Fill, sweep: dict[str, list[Any]]
    ) -> None:
        found = Inspection(folder)
        self._folder, self._sweep, self._surveys = folder, sweep, found.surveys
        self.finished = found.finished
        self.fill = found.surveys["trials"].fill | fill
        self.schemas = {
            name: datasets.united([schema, *(part.schema for part in found.surveys[name].sound)])
            for name, schema in schemas.items()
        }
        self.newest = {name: len(found.surveys[name].parts) - 1 for name in schemas}
        self.ledger: Ledger = {name: found.surveys[name].trials for name in schemas if name != "trials"}
        if found.damage and any(len(survey.trials) for survey in found.surveys.values()):
            warn(f"{folder.location}: {'; '.join(found.damage)}. The trials that were lost will run again")
        # A trial leaves `trials` before its other rows go; in a new folder, `trials` appears last.
        others = list(self.ledger)
        for dataset in ["trials", *others] if found.surveys["trials"].sound else [*others, "trials"]:
            self._mend(dataset)
        self.ledger = {name: among(held, self.finished) for name, held in self.ledger.items()}

    def _mend(self, dataset: str) -> None:
        schema, ledger = self.schemas[dataset], self.ledger if dataset == "trials" else None
        for number, part in enumerate(self._surveys[dataset].parts):
            name, rows = part_name(dataset, number), schema.empty_table()
            if part:
                unwanted = without(part.trials, self.finished)
                if not len(unwanted) and part.schema == schema and (ledger is None or part.ledger is not None):
                    continue
                kept = Part(self._folder, name).rows.filter(~pc.field("trial").isin(pa.array(unwanted, pa.int64())))
                rows = datasets.conformed(kept, schema, self.fill, self._sweep)
            self._folder.write(name, encoded(rows, ledger, self.fill))
