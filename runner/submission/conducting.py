"""A job's driver, on the cluster."""

import json
import os
import shutil
from pathlib import Path

from cluster import connection, jobs
from runner.results.run import Run
from runner.scheduling import driver
from runner.spec.reading import Source
from runner.spec.study import Study
from runner.submission.fetching import KEPT
from runner.submission.sending import ORDER


def conduct(progress: driver.Progress) -> Run:
    """The run records the spec's folder on the user's machine, so that it can be resumed and reported there."""
    order = json.loads(Path(ORDER).read_text("utf-8"))
    folder = Path(order["folder"]).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    study = Study(Source(order["spec"], folder, origin=Path(order["origin"])))
    with connection.connected(os.environ.get("RAY_ADDRESS", "auto"), None):
        kept = jobs.log_folder() / KEPT / order["job"]
        output = order["output"] or str(kept)
        try:
            if order["resume"]:
                return driver.resume(output, driver.Placement(), progress=progress, study=study)
            return driver.start(study, output, driver.Placement(), progress)
        finally:
            if output != str(kept) and progress.folder and os.path.isdir(output):  # the user may not see that disk
                shutil.copytree(output, kept)
