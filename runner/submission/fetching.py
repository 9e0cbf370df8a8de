"""Bringing a job's results home."""

import json
from collections.abc import Callable

from cluster.jobs import Dashboard, Job
from runner.errors import InputError
from runner.results.folder import Location, open_folder
from runner.results.manifest import MANIFEST

KEPT = "stopline"
"""The folder, among the head's logs, that holds the results of jobs with no storage of their own."""


def _files(dashboard: Dashboard, job: Job) -> tuple[list[str], Callable[[str], bytes]]:
    output = job.metadata.get("output", "")
    if output.startswith("s3://"):
        source = open_folder(output)
        names = [name for name in source.names() if "." in name]
        return names + [
            f"{part}/{name}" for part in source.names() if "." not in part for name in source.names(part)
        ], source.read
    prefix = f"{KEPT}/{job.id}/"
    listed = dashboard.log_files(job.node, f"{prefix}**/*") if job.node else []
    return [name.removeprefix(prefix) for name in listed], lambda name: dashboard.log_file(str(job.node), prefix + name)


def fetch(dashboard: Dashboard, job: Job, location: Location) -> None:
    """The manifest comes last, so a fetch that is cut off leaves no folder that passes for a whole run."""
    from runner.scheduling.driver import check_free

    if not job.has_ended:
        raise InputError(
            f"The job {job.id} is still {job.state}. Wait with `stopline logs --follow {job.id}`, or stop it first"
        )
    names, read = _files(dashboard, job)
    if MANIFEST not in names:
        raise InputError(f"The job {job.id} left no results. See why with `stopline logs {job.id}`")
    wanted = [
        name
        for name in names
        if name.endswith((".parquet", ".json", ".npz")) and ".." not in name and name[0] not in "/."
    ]
    folder = open_folder(location)
    check_free(folder)
    with folder.exclusive():
        try:
            for name in sorted(wanted, key=MANIFEST.__eq__):
                data = read(name)
                whole = (
                    data.endswith(b"PAR1")
                    if name.endswith(".parquet")
                    else not name.endswith(".json") or json.loads(data)
                )
                if not whole:
                    raise OSError(f"{name} arrived incomplete. Fetch again")
                folder.write(name, data)
        except BaseException:
            for name in {name.partition("/")[0] for name in wanted}:
                folder.remove(name)
            raise
