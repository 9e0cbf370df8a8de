"""What a machine has. This file's text also runs on a cluster's head, with any Python and perhaps no Stopline."""

from __future__ import annotations

import hashlib
import importlib.metadata
import importlib.util
import json
import os
import platform
import sys
from pathlib import Path
from typing import Any

PACKAGES = ("stopline", "runner", "tasks", "cluster")
ANSWER = "found: "


def code_files(root: Path) -> dict[str, Path]:
    """Stopline's source and data, without what Python and file browsers leave among them."""
    files = {file.relative_to(root).as_posix(): file for package in PACKAGES for file in (root / package).rglob("*")}
    return {
        name: file
        for name, file in sorted(files.items())
        if file.is_file() and "/." not in name and "__pycache__" not in name
    }


def code_digest(root: Path) -> str:
    digests = {name: hashlib.sha256(file.read_bytes()).hexdigest() for name, file in code_files(root).items()}
    return hashlib.sha256(json.dumps(digests).encode()).hexdigest()


def version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None


def survey(packages: list[str], module: str | None, file: str | None) -> dict[str, Any]:
    stopline = importlib.util.find_spec("stopline")
    return {
        "versions": {"python": platform.python_version(), **{package: version(package) for package in packages}},
        "system": sys.platform,
        "code": code_digest(Path(stopline.origin).parents[1]) if stopline and stopline.origin else None,
        "has_module": bool(module and importlib.util.find_spec(module)),
        "has_file": bool(file and os.path.isfile(file)),
    }


if __name__ == "__main__":
    print(ANSWER + json.dumps(survey(**json.loads(sys.argv[1]))))
