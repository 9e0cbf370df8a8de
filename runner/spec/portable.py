"""A spec that names its files from its own folder, so that it means the same on another machine."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def portable(data: dict[str, Any], home: Path, files: Iterable[str]) -> dict[str, Any]:
    """`files` are those that the spec reads, from `home`. Other text that looks like a path is left alone."""
    known = {os.path.normpath(home / name) for name in files}

    def relative(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {name: relative(entry, f"{key}.{name}") for name, entry in value.items()}
        if isinstance(value, list):
            return [relative(entry, key) for entry in value]
        if isinstance(value, str) and (os.path.isabs(value) or value.startswith("~")):
            for path in (value, value.rpartition(":")[0]):
                whole = os.path.normpath(os.path.expanduser(path)) if "\0" not in path else ""
                if whole in known or (whole and lists_files(key)):
                    return Path(os.path.relpath(whole, home)).as_posix() + value[len(path) :]
        return value

    return dict(relative(data, ""))


def lists_files(key: str) -> bool:
    """Whether a dotted key is a `files`, whose entries may be folders, and not a user's parameter of that name."""
    return key.endswith(".files") and ".parameters." not in key
