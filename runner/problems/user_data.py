"""Reading the data that a spec lists under `files`."""

import os
from collections.abc import Iterator
from pathlib import Path

from runner import limits, text
from runner.errors import Fault, InputError

_TOOL_FOLDERS = ("__pycache__", "site-packages", "node_modules", "__MACOSX")
_ADVICE = "Keep larger data where every worker can read it, and pass its address in `parameters`"


def is_foreign(folder: Path) -> bool:
    """Whether it is a tool's folder, a virtual environment or a run's results."""
    return (
        folder.name in _TOOL_FOLDERS
        or any(os.path.exists(folder / mark) for mark in ("pyvenv.cfg", "conda-meta"))
        or all(os.path.exists(folder / mark) for mark in ("manifest.json", "spec.json"))
    )


def read(entries: list[Path]) -> dict[Path, bytes]:
    """Nothing is read until all is known to be within the limits."""
    sizes: dict[Path, int] = {}
    try:
        for entry in entries:
            path = None
            for path in _files(entry):
                sizes[path] = path.stat().st_size
                if len(sizes) > limits.DATA_FILES:
                    raise Fault("", f"hold more than {limits.DATA_FILES:,} files, which is the limit. {_ADVICE}")
            if path is None:
                raise Fault("", f"{entry}: the folder holds no files")
    except OSError as error:
        reason = "no such file or folder" if isinstance(error, FileNotFoundError) else error.strerror
        raise Fault("", f"{error.filename}: {reason}") from None
    if (total := sum(sizes.values())) > limits.DATA_BYTES:
        raise Fault("", f"hold {total / 2**20:,.1f} MB; the limit is {limits.DATA_BYTES >> 20} MB. {_ADVICE}")
    try:
        return {path: text.read_bytes(path, limits.DATA_BYTES) for path in sizes}
    except InputError as error:
        raise Fault("", str(error)) from None


def _files(entry: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    if not entry.is_dir():
        if entry.exists() and not entry.is_file():
            raise OSError(0, "is neither a file nor a folder", str(entry))
        yield entry
    elif (real := entry.resolve()) not in above:  # a link may lead back up
        for inner in sorted(entry.iterdir()):
            if not inner.name.startswith(".") and not is_foreign(inner):
                yield from _files(inner, (*above, real))
