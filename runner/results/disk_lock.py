"""One writer for a folder on a disk, also where `flock` is missing or reaches no further than one node.

The writer owns `.lease/<its id>/`, which holds its lease and its drafts. A newcomer takes over by renaming that
folder to its own id. Only one can succeed, and the old writer has nowhere left to move a file from or to.
"""

import contextlib
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from runner.errors import warn
from runner.results.lease import LOCK, Lease, in_use, lease_seconds, renewing

if sys.platform != "win32":
    import fcntl

_LEASES, _LEASE = ".lease", "lease"
_LOOK_SECONDS = 0.2


class DiskLock:
    def __init__(self, path: Path, location: str) -> None:
        self._path, self._location = path, location
        self._mine = path / _LEASES / secrets.token_hex(8)

    @contextlib.contextmanager
    def held(self) -> Iterator[Path]:
        """Gives the writer's own folder."""
        with self._flocked() as alone_here:
            try:
                self._take(alone_here)
                with renewing(lambda: self._renew(self._mine)):
                    yield self._mine
            finally:
                shutil.rmtree(self._mine, ignore_errors=True)
                with contextlib.suppress(OSError):
                    self._mine.parent.rmdir()

    @contextlib.contextmanager
    def _flocked(self) -> Iterator[bool]:
        """Whether the system vouches that no process on this machine is writing."""
        file = (self._path / LOCK).open("ab")
        try:
            locked = _flock(file.fileno())
        except BlockingIOError:
            file.close()
            raise in_use(self._location) from None
        try:
            yield locked
        finally:
            file.close()
            with contextlib.suppress(OSError):
                (self._path / LOCK).unlink()

    def _take(self, alone_here: bool) -> None:
        for theirs in self._mine.parent.glob("[0-9a-f]" * len(self._mine.name)):
            self._outwait(theirs, alone_here)
            try:
                theirs.rename(self._mine)
            except FileNotFoundError:  # it has ended, or another newcomer was quicker
                break
            self._renew(self._mine)
            return
        self._begin()

    def _begin(self) -> None:
        """A folder cannot be renamed over one that holds anything, so of two that start together one fails."""
        draft = self._path / f".{self._mine.name}.draft"
        try:
            (draft / self._mine.name).mkdir(parents=True)
            self._renew(draft / self._mine.name)
            with contextlib.suppress(OSError):
                for litter in filter(Path.is_file, self._mine.parent.iterdir()):
                    litter.unlink()
                self._mine.parent.rmdir()
            draft.rename(self._mine.parent)
        except OSError:
            if self._mine.parent.exists():
                raise in_use(self._location) from None
            raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _outwait(self, theirs: Path, alone_here: bool) -> None:
        """A job that is requeued on another node cannot see that its forerunner is dead, but that it renews no more."""
        lease = _read(theirs)
        if not lease.stands or (lease.is_from_here and alone_here):
            return
        if lease.is_from_here:
            raise in_use(self._location)
        warn(f"{self._location}: waiting up to {lease_seconds():g} seconds to see if its last writer is still alive")
        deadline = time.monotonic() + lease_seconds()  # the other's clock may be ahead
        while lease.stands and time.monotonic() < deadline and theirs.exists():
            time.sleep(_LOOK_SECONDS)
            if _read(theirs).until > lease.until:
                raise in_use(self._location)

    def _renew(self, folder: Path) -> None:
        draft = folder / f"{_LEASE}.draft"
        draft.write_bytes(Lease.fresh(self._mine.name).encoded())
        os.replace(draft, folder / _LEASE)


def _read(folder: Path) -> Lease:
    try:
        return Lease.decoded((folder / _LEASE).read_bytes())
    except FileNotFoundError:
        return Lease.decoded(b"")


def _flock(descriptor: int) -> bool:
    """False where there is no such lock: Lustre and NFS may answer ENOSYS, ENOLCK or EOPNOTSUPP."""
    if sys.platform == "win32":
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True
