"""Bringing a job's results home."""

import contextlib
import io
import json
import tempfile
import zipfile
from collections.abc import Callable, Iterable

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cluster.jobs import Dashboard, Job
from runner.errors import InputError
from runner.results import datasets, manifest
from runner.results.folder import Folder, Location, open_folder
from runner.results.manifest import MANIFEST, SPEC
from runner.scheduling import driver

KEPT = "stopline"
"""The folder, among the head's logs, that holds the results of jobs with no storage of their own."""

_DATASETS = tuple(datasets.schemas({}, ()))
_TRIES = 4  # for a file that a gateway cuts short without a sign


class NoResults(InputError):
    """The job ended before it began a run."""


def _of_the_run(names: Iterable[str]) -> list[str]:
    """Without drafts, litter and the user's own files."""

    def belongs(name: str) -> bool:
        part, _, file = name.partition("/")
        if not file:
            return name in (MANIFEST, SPEC)
        is_plain = not file.startswith(".") and "/" not in file and "\\" not in file
        return is_plain and (file.endswith(".npz") if part == "_checkpoints" else _is_part(part, file))

    return [name for name in names if belongs(name)]


def _is_part(dataset: str, file: str) -> bool:
    return dataset in _DATASETS and file.endswith(".parquet")


def _listed(folder: Folder) -> list[str]:
    parts = [part for part in folder.names() if part == "_checkpoints" or part in _DATASETS]
    return _of_the_run([*folder.names(), *(f"{part}/{name}" for part in parts for name in folder.names(part))])


def run_files(location: Location) -> list[str]:
    return _listed(open_folder(location))


def _files(dashboard: Dashboard, job: Job) -> tuple[list[str], Callable[[str], bytes]]:
    output = job.metadata.get("output", "")
    if output.startswith("s3://"):
        source = open_folder(output)
        return _listed(source), source.read
    prefix = f"{KEPT}/{job.id}/"
    listed = dashboard.log_files(job.node, f"{prefix}**/*") if job.node else []
    names = _of_the_run(name.removeprefix(prefix) for name in listed)
    return names, lambda name: dashboard.log_file(str(job.node), prefix + name)


def _is_whole(name: str, data: bytes) -> bool:
    if name.endswith(".parquet"):
        return len(data) > len(b"PAR1") and data.endswith(b"PAR1")
    if name.endswith(".npz"):
        return zipfile.is_zipfile(io.BytesIO(data))
    try:
        return bool(json.loads(data))
    except ValueError:
        return False


def _download(name: str, read: Callable[[str], bytes]) -> bytes:
    for _ in range(_TRIES):
        if _is_whole(name, data := read(name)):
            return data
    raise OSError(f"{name} arrived incomplete. Fetch again")


def fetch(dashboard: Dashboard, job: Job, location: Location, update: bool = False) -> None:
    """Nothing is touched until all has arrived. With `update`, the folder may hold an earlier state of the run."""
    if not job.has_ended:
        raise InputError(
            f"The job {job.id} is still {job.state}. Wait with `stopline logs --follow {job.id}`, or stop it first"
        )
    names, read = _files(dashboard, job)
    if MANIFEST not in names:
        raise NoResults(f"The job {job.id} left no results. See why with `stopline logs {job.id}`")
    folder = open_folder(location)
    with folder.exclusive(), tempfile.TemporaryDirectory() as temporary:
        holds_run = update and MANIFEST in folder.names()
        if not holds_run:
            driver.check_free(folder)
        arrived = open_folder(temporary)
        for name in names:
            arrived.write(name, _download(name, read))
        if holds_run:
            _update(folder, arrived)
        else:
            _fill(folder, arrived)


def _fill(folder: Folder, arrived: Folder) -> None:
    """The manifest comes last, so a copy that is cut off leaves no folder that passes for a whole run."""
    try:
        for name in sorted(_listed(arrived), key=MANIFEST.__eq__):
            folder.write(name, arrived.read(name))
    except BaseException:
        for name in arrived.names():
            folder.remove(name)
        raise


def _finished(folder: Folder) -> set[int]:
    finished: set[int] = set()
    for name in _listed(folder):
        if name.startswith("trials/"):
            with contextlib.suppress(pa.ArrowException):  # a damaged part holds nothing that could be lost
                rows = pq.ParquetFile(pa.BufferReader(folder.read(name))).read(["trial", "status"])
                finished.update(rows.filter(pc.field("status") == "ok")["trial"].to_pylist())
    return finished


def _update(folder: Folder, arrived: Folder) -> None:
    """In the order in which a driver writes, so that a copy that is cut off is a run that was interrupted."""
    record, old, new = manifest.read(arrived), set(_listed(folder)), _listed(arrived)
    advice = "so it is left as it is. Fetch the job into another folder"
    held = _finished(folder)
    if held and manifest.read(folder)["started"] != record["started"]:  # a run with nothing finished may begin again
        raise InputError(f"{folder.location}: holds another run than the job's, {advice}")
    if lost := held - _finished(arrived):
        raise InputError(f"{folder.location}: holds {len(lost):,} finished trials that the job's run lacks, {advice}")
    changed = [name for name in new if name not in old or folder.read(name) != arrived.read(name)]
    if not changed:  # as on a disk that the cluster shares
        return
    manifest.write(folder, MANIFEST, record | {"state": "interrupted"})
    for name in sorted(set(changed) - {MANIFEST}, key=lambda name: (name != SPEC, name.startswith("trials/"), name)):
        folder.write(name, arrived.read(name))
    for name in old.difference(new):
        folder.remove(name)
    if "_checkpoints" in folder.names() and not folder.names("_checkpoints"):
        folder.remove("_checkpoints")
    folder.write(MANIFEST, arrived.read(MANIFEST))
