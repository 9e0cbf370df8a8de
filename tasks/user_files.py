"""A user's files as they travel, and their copy on the disk of whoever runs them: all the I/O that `tasks` does."""

import contextlib
import getpass
import hashlib
import os
import pickle
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

_UNUSED_SECONDS = 30 * 86_400  # longer than a run lasts: a copy that nobody has opened for so long is removed


@dataclass(frozen=True)
class Archive:
    """Files by their paths from `root`. They are one buffer, which an engine can store once for all its tasks."""

    root: str  # on the user's machine
    digest: str
    content: bytes | memoryview = field(compare=False, repr=False)
    # These two stay with the driver, and hold whole paths.
    watched: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)  # the digest of each
    spare: tuple[str, ...] = field(default=(), compare=False, repr=False)  # modules that may never be imported

    @classmethod
    def of(cls, root: Path, files: dict[str, bytes], watched: Mapping[str, str], spare: tuple[str, ...]) -> "Archive":
        content = pickle.dumps(sorted(files.items()), 5)
        return cls(str(root), hashlib.sha256(content).hexdigest()[:32], content, watched, spare)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        content = pickle.PickleBuffer(self.content) if protocol >= 5 else bytes(self.content)
        return Archive, (self.root, self.digest, content)

    def files(self) -> dict[str, bytes]:
        return dict(pickle.loads(self.content))


def holds(folder: Path, files: dict[str, bytes]) -> bool:
    return all(_has(folder / name, content) for name, content in files.items())


def _has(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def unpacked(digest: str, files: dict[str, bytes], working_folder: str) -> Path:
    """A folder that holds these files, on the first disk with room. The processes of a machine share it.

    Each file appears whole or not at all, and one that is missing or altered is written again.
    """
    failure = OSError("there is no temporary folder")
    for store in _stores():
        try:
            _claim(store)
            folder = store.resolve() / digest
            (folder / working_folder).mkdir(parents=True, exist_ok=True)
            os.utime(folder)
            _remove_unused(store)
            for name, content in files.items():
                if not _has(folder / name, content):
                    _write(folder / name, content, store)
        except OSError as error:
            failure = error
        else:
            return folder
    raise failure


def _stores() -> Iterator[Path]:
    name = f"stopline-files-{os.getuid() if hasattr(os, 'getuid') else getpass.getuser()}"
    with contextlib.suppress(OSError):  # none can be written
        yield Path(tempfile.gettempdir(), name)
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), name)
    yield from (Path(other, name) for other in ("/var/tmp", "/dev/shm") if os.path.isdir(other))


def _claim(store: Path) -> None:
    """Code is run from here, so no other user may have made it."""
    store.mkdir(mode=0o700, parents=True, exist_ok=True)
    if hasattr(os, "getuid") and store.lstat().st_uid != os.getuid():
        raise PermissionError(f"{store} belongs to another user")


def _remove_unused(store: Path) -> None:
    for folder in store.iterdir():
        with contextlib.suppress(OSError):
            if folder.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                shutil.rmtree(folder)


def _write(path: Path, content: bytes, drafts: Path) -> None:
    """The draft is kept elsewhere, since another process may be listing the folder."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = drafts / uuid.uuid4().hex
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        if not _has(path, content):  # Windows does not replace a file that another process has written and opened
            raise
    finally:
        draft.unlink(missing_ok=True)
