"""A job's driver, on the cluster."""

import contextlib
import json
import logging
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cluster import connection, jobs
from runner.reports.run import Run
from runner.results.folder import open_folder
from runner.scheduling import driver
from runner.scheduling.placement import Placement
from runner.spec.reading import Source
from runner.spec.study import Study
from runner.submission.fetching import KEPT
from runner.submission.sending import EARLIER, ORDER


def conduct(progress: driver.Progress) -> Run:
    """The run records the spec's folder on the user's machine, so that it can be resumed and reported there."""
    order = json.loads(Path(ORDER).read_text("utf-8"))
    folder, earlier = Path(order["folder"]).absolute(), Path(EARLIER).absolute()
    study = Study(Source(order["spec"], folder, origin=Path(order["origin"])))
    with connection.connected(os.environ.get("RAY_ADDRESS", "auto"), None):
        kept = jobs.log_folder() / KEPT / order["job"]
        output = _output(order) or str(kept)
        if earlier.is_dir():
            driver.check_free(open_folder(output))
            shutil.copytree(earlier, output, dirs_exist_ok=True)
        with _served(output, kept, progress, order["resume"] or order["continue"]):
            if order["continue"]:
                return driver.carry_on(study, output, Placement(), order["allow_changes"], progress)
            if order["resume"]:
                return driver.resume(output, Placement(), order["allow_changes"], progress, study)
            return driver.start(study, output, Placement(), progress)


def _output(order: dict[str, Any]) -> str | None:
    """A path that names a folder on the user's machine need not be one that the head can have."""
    output: str | None = order["output"]
    if output and order["comes_home"]:
        with contextlib.suppress(OSError):
            os.makedirs(output, exist_ok=True)
        if not (os.path.isdir(output) and os.access(output, os.W_OK)):
            logging.getLogger("stopline").info(f"The head cannot write {output}, and keeps the results among its logs.")
            return None
    return output


@contextlib.contextmanager
def _served(output: str, kept: Path, progress: driver.Progress, continues: bool) -> Iterator[None]:
    """Let `fetch` reach a run on the cluster's disk: by a link, in case the driver is killed, and then by a copy."""
    if output == str(kept) or output.startswith("s3://"):
        yield
        return
    if not continues:
        driver.check_free(open_folder(output))  # so that the link never leads to somebody else's run
    kept.parent.mkdir(exist_ok=True)
    kept.symlink_to(output)
    is_ours = False
    try:
        yield
        is_ours = True
    finally:
        if is_ours or progress.folder:
            with contextlib.suppress(OSError):  # the link still serves
                copy = shutil.copytree(output, f"{kept}.draft")
                kept.unlink()
                os.rename(copy, kept)
        else:
            kept.unlink()
