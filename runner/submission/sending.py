"""Packing a study with all that it needs, and submitting it."""

import importlib.metadata
import json
import logging
import os
import re
import secrets
import shutil
import tempfile
from pathlib import Path
from typing import Any

from cluster.engine import ClusterError
from cluster.jobs import Dashboard
from runner.errors import InputError
from runner.results import manifest
from runner.spec.study import Study

ORDER = "stopline-job.json"
_PACKAGES = ("stopline", "runner", "tasks", "cluster")
_NEEDED = (
    "click",
    "cloudpickle",
    "filelock",
    "numba",
    "numpy",
    "openpyxl",
    "pandas",
    "pyarrow",
    "pydantic",
    "rich",
    "scikit-learn",
    "scipy",
    "threadpoolctl",
)


def check_output(output: str | None, resume: bool) -> None:
    if output is not None and not output.startswith(("s3://", "/")):
        raise InputError(
            f"--output: found {output!r}; must be an s3:// address or an absolute path on the cluster, since a job's "
            "own folder is temporary. Without it the head keeps the results, for `stopline fetch`"
        )
    if output and output.startswith("s3://") and re.search(r"^s3://[^/]*@|\?", output):
        raise InputError("--output: an s3:// address takes no keys or options; the cluster uses its own AWS settings")
    if resume and not output:
        raise InputError("--resume needs the --output of the run to finish")


def mismatches(ours: dict[str, str], theirs: dict[str, str | None]) -> list[str]:
    """Python's patch releases do not differ in any way that matters here."""

    def differs(name: str) -> bool:
        parts = 2 if name == "python" else None
        return theirs[name] is not None and str(theirs[name]).split(".")[:parts] != ours[name].split(".")[:parts]

    return [
        f"{name.capitalize()} is {ours[name]} here and {theirs[name]} on the cluster"
        for name in ("python", "ray", "stopline")
        if differs(name)
    ]


def submit(study: Study, dashboard: Dashboard, output: str | None, resume: bool, allow_mismatch: bool) -> str:
    """The job's id."""
    ours = manifest.versions()
    theirs = dashboard.versions(("stopline", "ray", *_NEEDED))
    log = logging.getLogger("stopline")
    if found := mismatches(ours, theirs):
        if not allow_mismatch:
            raise ClusterError(
                f"{'; '.join(found)}. Match them, or submit with --allow-mismatch, which sends this Stopline along"
            )
        log.warning(f"{'; '.join(found)}.")
    for name in manifest.NUMERICAL:
        if theirs[name] not in (None, ours[name]):
            log.warning(
                f"{name} is {ours[name]} here and {theirs[name]} on the cluster, so "
                "the last bits may differ from a local run's."
            )
    install = [f"{name}=={importlib.metadata.version(name)}" for name in _NEEDED if theirs[name] is None]
    if install:
        log.warning(f"The cluster will first install {', '.join(install)}.")
    job = f"{re.sub(r'[^A-Za-z0-9]+', '-', study.name).strip('-')[:40] or 'study'}-{secrets.token_hex(4)}"
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        order = _pack(study, folder) | {"job": job, "output": output, "resume": resume}
        (folder / ORDER).write_text(json.dumps(order, default=str), "utf-8")
        for package in _PACKAGES if theirs["stopline"] != ours["stopline"] else ():
            shutil.copytree(
                Path(__file__).parents[2] / package,
                folder / package,
                ignore=shutil.ignore_patterns("__pycache__"),
            )
        dashboard.submit(
            job,
            ["python", "-m", "stopline", "job"],
            folder,
            install,
            {"study": study.name, "output": output or ""},
        )
    return job


def _pack(study: Study, folder: Path) -> dict[str, Any]:
    """Copy the spec's files, keeping their places relative to it."""
    home = study.source.folder
    files = [Path(os.path.normpath(home / name)) for name in study.files]
    root = Path(os.path.commonpath([os.path.normpath(home), *(file.parent for file in files)]))
    there = Path("inputs", Path(os.path.normpath(home)).relative_to(root))
    (folder / there).mkdir(parents=True)
    for file in files:
        target = folder / "inputs" / file.relative_to(root)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)

    def relative(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: relative(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [relative(entry) for entry in value]
        if isinstance(value, str):
            for path in (value, value.rpartition(":")[0]):
                if Path(os.path.normpath(os.path.expanduser(path))) in files:
                    return os.path.relpath(os.path.expanduser(path), home) + value[len(path) :]
        return value

    return {
        "spec": relative(study.source.data) | {"name": study.name},
        "folder": there.as_posix(),
        "origin": str(home),
    }
