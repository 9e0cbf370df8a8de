"""A run's folder, on a disk or in object storage. A file appears whole or not at all."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import filelock

from runner.errors import InputError

Location = str | os.PathLike[str]
LOCK = ".lock"


class StorageError(OSError):
    """A run's folder could not be written or read while the run was under way."""


class Folder(Protocol):
    @property
    def location(self) -> str: ...

    def names(self, inside: str = "") -> list[str]:
        """Sorted, and empty if there is no such folder."""

    def read(self, name: str) -> bytes:
        """Raises `FileNotFoundError` if there is no such file."""

    def write(self, name: str, data: bytes) -> None: ...

    def remove(self, name: str) -> None:
        """A file, or a folder with all that it holds."""

    def exclusive(self) -> contextlib.AbstractContextManager[None]:
        """Be the only writer, or raise an `InputError`."""


def open_folder(location: Location) -> Folder:
    text = os.fspath(location)
    if text.startswith("s3://"):
        from runner.results.s3 import S3Folder

        return S3Folder(text)
    if scheme := re.match(r"(\w\w+)://", text):
        raise InputError(f"{scheme[0]} is not supported; a run's folder is a path or an s3:// address")
    return LocalFolder(Path(text).expanduser())


def in_use(location: str) -> InputError:
    return InputError(f"{location}: another process is writing this run. Wait for it to end, or stop it")


class LocalFolder:
    def __init__(self, path: Path) -> None:
        self.location, self._path = str(path), path.absolute()

    def names(self, inside: str = "") -> list[str]:
        try:
            return sorted(os.listdir(self._path / inside))
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"{self.location}: cannot be used as a run's folder: {error.strerror}") from None

    def read(self, name: str) -> bytes:
        return (self._path / name).read_bytes()

    def write(self, name: str, data: bytes) -> None:
        # Outside the datasets' folders, so that no reader lists a file that is about to go.
        target, draft = self._path / name, self._path / f".{name.replace('/', '-')}.draft"
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(target)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise StorageError(f"{self.location}: cannot write {name}: {error.strerror}") from None

    def remove(self, name: str) -> None:
        path = self._path / name
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        """The system drops the lock when its process dies, however it dies."""
        lock = filelock.FileLock(self._path / LOCK, timeout=0, thread_local=False)
        made = not self._path.exists()
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise in_use(self.location) from None
        except OSError as error:
            raise InputError(f"{self.location}: cannot be written: {error.strerror}") from None
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                (self._path / LOCK).unlink()
            lock.release()
            if made:
                with contextlib.suppress(OSError):
                    self._path.rmdir()  # succeeds only if nothing was written
