"""A run's folder, on a disk or in object storage. A file appears whole or not at all."""

import contextlib
import os
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from runner.errors import InputError, StorageError, warn
from runner.results.disk_lock import DiskLock
from runner.results.lease import superseded
from runner.results.litter import is_litter

Location = str | os.PathLike[str]
_HELD_OPEN_SECONDS = 120  # how long a reader may keep a file from being replaced
_NOTICE_SECONDS = 2  # most readers have let go by then


class Folder(Protocol):
    @property
    def location(self) -> str: ...

    def names(self, inside: str = "") -> list[str]:
        """Sorted, without litter, and empty if there is no such folder."""

    def read(self, name: str) -> bytes:
        """Raises `FileNotFoundError` if there is no such file."""

    def write(self, name: str, data: bytes) -> None: ...

    def remove(self, name: str) -> None:
        """A file, or a folder with all that it holds."""

    def exclusive(self) -> contextlib.AbstractContextManager[None]:
        """Be the only writer, or raise an `InputError`. Once another takes over, every change is a `StorageError`."""

    def hurry(self) -> None:
        """The run is being stopped: from now on, wait only seconds for storage that does not answer."""


def open_folder(location: Location) -> Folder:
    text = os.fspath(location)
    if text.startswith("s3://"):
        from runner.results.s3 import S3Folder  # boto3 is slow to import

        return S3Folder(text)
    if scheme := re.match(r"(\w\w+)://", text):
        raise InputError(f"{scheme[0]} is not supported; a run's folder is a path or an s3:// address")
    return LocalFolder(Path(text).expanduser())


class LocalFolder:
    def __init__(self, path: Path) -> None:
        self.location, self._path = str(path), path.absolute()
        # Outside the datasets' folders, so that no reader lists a file that is about to go.
        self._drafts = self._path
        self._patience = _HELD_OPEN_SECONDS

    def names(self, inside: str = "") -> list[str]:
        try:
            return sorted(name for name in os.listdir(self._path / inside) if not is_litter(name))
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"{self.location}: cannot be used as a run's folder: {error.strerror}") from None

    def read(self, name: str) -> bytes:
        return (self._path / name).read_bytes()

    def write(self, name: str, data: bytes) -> None:
        with self._changing("write", name) as (target, draft):
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            target.parent.mkdir(parents=True, exist_ok=True)
            self._move(draft, target, name)

    def remove(self, name: str) -> None:
        with self._changing("remove", name) as (target, draft):
            if target.exists():
                self._move(target, draft, name)
                _delete(draft)

    @contextlib.contextmanager
    def _changing(self, action: str, name: str) -> Iterator[tuple[Path, Path]]:
        """Every change passes through the writer's folder of drafts, which a newer writer takes away."""
        draft = self._drafts / f".{name.replace('/', '-')}.draft"
        try:
            yield self._path / name, draft
        except OSError as error:
            _delete(draft)
            if self._path.exists() and not self._drafts.exists():
                raise superseded(self.location) from None
            raise StorageError(f"{self.location}: cannot {action} {name}: {error.strerror}") from None

    def _move(self, source: Path, target: Path, name: str) -> None:
        """Windows refuses while another process has either file open."""
        started, told = time.monotonic(), False
        while True:
            try:
                return os.replace(source, target)
            except PermissionError:
                waited = time.monotonic() - started
                if waited > self._patience or not os.access((self._path / name).parent, os.W_OK):
                    raise
                if waited > _NOTICE_SECONDS and not told:
                    warn(f"{self.location}: waiting for another program to close {name}")
                    told = True
                time.sleep(0.05)

    def hurry(self) -> None:
        self._patience = _NOTICE_SECONDS

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            try:
                if not self._path.exists():
                    self._path.mkdir(parents=True, exist_ok=True)
                    stack.callback(_remove_if_empty, self._path)
                self._drafts = stack.enter_context(DiskLock(self._path, self.location).held())
            except OSError as error:
                raise InputError(f"{self.location}: cannot be written: {error.strerror}") from None
            yield


def _delete(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _remove_if_empty(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.rmdir()
