"""`manifest.json` and `spec.json`: what a run is, what made it, and how far it got."""

import datetime
import functools
import hashlib
import importlib.metadata
import json
import math
import platform
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cluster import machine
from runner.errors import InputError
from runner.results.folder import Folder
from runner.spec import typed
from runner.version import __version__

if TYPE_CHECKING:
    from runner.spec.study import Study

FORMAT_VERSION = 1
MANIFEST, SPEC = "manifest.json", "spec.json"
_PACKAGES = ("numpy", "scipy", "numba", "scikit-learn", "ray", "pandas", "pyarrow")
NUMERICAL = ("numpy", "scipy", "numba", "scikit-learn")


def versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"stopline": __version__, "python": platform.python_version(), **packages}


@functools.cache
def code_digest() -> str:
    """Of the source that computes results, which may change while the version number does not."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("runner", "tasks"):
        for file in sorted((root / package).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def provenance(study: "Study") -> dict[str, Any]:
    return {"versions": versions(), "cpu": machine.processor(), "code": code_digest(), "files": study.files}


def as_given(study: "Study") -> Any:
    return json.loads(json.dumps(_jsonable(study.source.data | {"name": study.name}), default=str))


def new(study: "Study") -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "state": "running",
        "started": now(),
        "trials": study.size,
        **provenance(study),
        "spec_folder": str(study.source.origin or study.source.folder),
        "spec_as_given": as_given(study),
        "typed": {"spec": list(typed.places(study.filled)), "spec_as_given": list(typed.places(study.source.data))},
    }


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_jsonable(entry) for entry in value]
    if callable(value):
        return f"<{getattr(value, '__name__', type(value).__name__)}>"
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def write(folder: Folder, name: str, content: dict[str, Any]) -> None:
    folder.write(name, json.dumps(_jsonable(content), indent=2, default=str).encode() + b"\n")


def read(folder: Folder, name: str = MANIFEST) -> dict[str, Any]:
    if not folder.names():
        raise InputError(f"{folder.location}: no such run. Give the folder that `stopline run` printed")
    try:
        content = dict(json.loads(folder.read(name)))
    except FileNotFoundError:
        raise InputError(f"{folder.location}: is not a run's folder: it has no {name}") from None
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{folder.location}: cannot read {name}: {error}") from None
    version = content.get("format_version")
    if name == MANIFEST and not isinstance(version, int):
        raise InputError(f"{folder.location}: is not a run's folder: its {name} has no format_version")
    if name == MANIFEST and content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder.location}: has format version {version}, and this "
            f"Stopline reads up to {FORMAT_VERSION}. Upgrade it"
        )
    return content
