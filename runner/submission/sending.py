"""Packing a study with all that it needs, and submitting it."""

import io
import json
import logging
import platform
import re
import secrets
import zipfile
from pathlib import Path
from typing import Any

from cluster.engine import ClusterError
from cluster.jobs import PACKAGE_BYTES, Dashboard
from runner.errors import InputError
from runner.results import manifest
from runner.submission import fetching, probe, requirements
from runner.submission.destination import Destination
from runner.submission.inputs import Inputs
from runner.submission.requirements import ROOT, Extras, Versions
from runner.version import __version__

ORDER = "stopline-job.json"
EARLIER = "earlier-run"
"""The folder, in a job's package, of the run that it goes on with."""

_log = logging.getLogger("stopline")


def submit(inputs: Inputs, dashboard: Dashboard, destination: Destination, extras: Extras, allow_mismatch: bool) -> str:
    """The job's id."""
    found = _survey(dashboard, inputs, destination)
    if inputs.lacking and not (found["has_module"] or extras.lines):
        raise InputError(f"{inputs.fault}\nThe cluster lacks {inputs.lacking!r} too. Add its package with --pip")
    theirs = found["versions"] | {"ray": dashboard.ray_version}
    install = _installs(theirs, found["system"], extras, allow_mismatch)
    files = inputs.places() | extras.wheels
    if found["code"] != probe.code_digest(ROOT) or theirs["stopline"] != __version__:
        _log.info(f"The cluster has {'another' if found['code'] else 'no'} Stopline, so this one goes along.")
        files |= probe.code_files(ROOT)
    if destination.continues and destination.has_run_here and not found["has_file"]:
        home = Path(str(destination.here))
        files |= {f"{EARLIER}/{name}": home / name for name in fetching.run_files(home)}
    job = f"{re.sub(r'[^A-Za-z0-9]+', '-', inputs.name).strip('-')[:40] or 'study'}-{secrets.token_hex(4)}"
    order = inputs.order() | {
        "job": job,
        "output": destination.there,
        "comes_home": destination.here is not None,
        "resume": destination.resume,
        "continue": destination.carry_on,
        "allow_changes": destination.allow_changes,
    }
    metadata = {"study": inputs.name, "output": destination.there or ""}
    if destination.continues or destination.here:
        metadata["continues"] = "yes"  # so `fetch` may bring an earlier state of its run up to date
    dashboard.submit(job, ["python", "-m", "stopline", "job"], _package(order, files), install, metadata)
    return job


def _survey(dashboard: Dashboard, inputs: Inputs, destination: Destination) -> dict[str, Any]:
    question = {
        "packages": ["stopline", *requirements.dependencies()],
        "module": inputs.lacking,
        "file": f"{destination.there}/{manifest.MANIFEST}" if destination.there else None,
    }
    output = dashboard.run(["python", "-c", Path(probe.__file__).read_text("utf-8"), json.dumps(question)])
    for line in output.splitlines():
        if line.startswith(probe.ANSWER):
            return dict(json.loads(line.removeprefix(probe.ANSWER)))
    raise ClusterError(f"`python` does not run on the cluster's head: {output[-300:]}")


def _installs(theirs: Versions, system: str, extras: Extras, allow_mismatch: bool) -> list[str]:
    """The lines for pip. Refuses a cluster that is too old, and names the differences that may show in results."""
    if obstacles := "; ".join(requirements.obstacles(theirs)):
        if not allow_mismatch:
            raise ClusterError(f"{obstacles}. Upgrade it, or try all the same with --allow-mismatch")
        _log.warning(f"{obstacles}.")
    ours = {name: probe.version(name) for name in theirs} | {"python": platform.python_version()}
    if not requirements.same_python(ours, theirs):
        _log.warning(f"Python is {ours['python']} here and {theirs['python']} on the cluster.")
    if ours["ray"] not in (None, theirs["ray"]):
        _log.info(f"Ray is {ours['ray']} here and {theirs['ray']} on the cluster. The job uses the cluster's.")
    lacking = requirements.lacking(ours, theirs, system, extras.names)
    for name in manifest.NUMERICAL:
        if name not in lacking and name not in extras.names and theirs[name] != ours[name]:
            _log.warning(
                f"{name} is {ours[name]} here and {theirs[name]} on the cluster, so "
                "the last bits may differ from a local run's."
            )
    if lacking:
        _log.warning(f"The cluster will first install {', '.join(lacking.values())}.")
    return [*lacking.values(), *extras.lines]


def _package(order: dict[str, Any], files: dict[str, Path]) -> bytes:
    """Our own archive, because Ray's would leave out whatever a `.gitignore` or its own rules name."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        archive.writestr(ORDER, json.dumps(order, default=str))
        for place, file in files.items():
            if "\\" in place:
                raise InputError(f"{file}: Ray does not unpack a name with a backslash. Rename it")
            if file.is_dir():
                archive.mkdir(place, 0o755)  # whatever the rights here, Ray must be able to fill it
            else:
                archive.write(file, place)
            if content.tell() >= PACKAGE_BYTES:
                break
    if content.tell() >= PACKAGE_BYTES:
        raise InputError(
            f"The job's files, with any wheels and the run to go on with, pass Ray's limit of {PACKAGE_BYTES >> 20} MB "
            f"when compressed; the largest is {max(files.values(), key=lambda file: file.stat().st_size)}. "
            "Keep large data and runs on S3, or on the cluster's disk"
        )
    return content.getvalue()
