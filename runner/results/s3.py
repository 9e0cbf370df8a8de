"""A run's folder in S3, fenced so that a writer which has lost its lease can change nothing.

To change an object, a writer learns its ETag, then sees that the lease is still its own, and then sends the change on
condition of that ETag. One that takes over a lease gives every object a new ETag before it reads any. So a change
lands before the new writer looks, or never. A new object has no ETag to name, so it begins blank, which does no harm
however late it lands.
"""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from runner.errors import InputError, StorageError
from runner.results.lease import renewing
from runner.results.litter import is_litter
from runner.results.s3_lock import S3Lock
from runner.results.s3_objects import Conflict, Objects
from runner.results.stamps import blank, stamped

_RUN_FILES = (".parquet", ".npz", "manifest.json", "spec.json")
_FENCING_THREADS = 8  # within the client's ten connections


class S3Folder:
    def __init__(self, address: str) -> None:
        if "@" in address.split("/")[2] or "?" in address:
            raise InputError("An s3:// address takes no keys or options; use the AWS settings of the environment")
        if not address.split("/")[2]:
            raise InputError(f"{address}: names no bucket. Give s3://bucket/path")
        self.location = address.rstrip("/")
        self._objects = Objects(self.location)
        self._lock: S3Lock | None = None
        self._unsettled: set[object] = set()  # changes that were begun, and not seen to end
        try:
            self.names()
        except StorageError as error:
            raise InputError(f"{error}. Check the AWS credentials, and their rights to this path") from None

    def names(self, inside: str = "") -> list[str]:
        start = f"{inside}/" if inside else ""
        names = {name.removeprefix(start).rstrip("/") for name in self._objects.listed(start, "/")}
        return sorted(name for name in names if name and not is_litter(name))

    def read(self, name: str) -> bytes:
        return self._objects.get(name)[0]

    def write(self, name: str, data: bytes) -> None:
        with self._changing():
            while True:  # a conflict may be this writer's own request, whose answer was lost
                tag = self._objects.tag(name)
                self._check()
                with contextlib.suppress(Conflict):
                    if tag is None and (empty := blank(name, data)):
                        self._objects.put(name, stamped(name, empty), None)
                    else:
                        return self._objects.put(name, stamped(name, data), tag)

    def remove(self, name: str) -> None:
        with self._changing():
            while True:
                listed = self._objects.listed(name)
                self._check()
                with contextlib.suppress(Conflict):
                    for found, tag in listed.items():
                        if found == name or found.startswith(f"{name}/"):
                            self._objects.delete(found, tag if self._lock and self._lock.guards_deletes else None)
                    return

    def hurry(self) -> None:
        self._objects.hurry()

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        self._lock = lock = S3Lock(self._objects, self.location)
        try:
            with contextlib.ExitStack() as stack:
                try:
                    with self._changing():
                        inherited = lock.take()
                        stack.enter_context(renewing(lock.renew))
                        if inherited:
                            self._fence()
                except StorageError as error:
                    raise InputError(str(error)) from None
                yield
        finally:
            with contextlib.suppress(StorageError, InputError):  # it will lapse
                lock.release(settled=not self._unsettled)

    def _check(self) -> None:
        if self._lock:
            self._lock.check()

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        self._unsettled.add(change := object())
        yield
        self._unsettled.remove(change)

    def _fence(self) -> None:
        names = [name for name in self._objects.listed() if name.endswith(_RUN_FILES)]
        with ThreadPoolExecutor(_FENCING_THREADS) as pool:
            try:
                list(pool.map(self._restamp, (name for name in names if not any(map(is_litter, name.split("/"))))))
            except KeyboardInterrupt:
                self.hurry()
                raise

    def _restamp(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            while True:
                data, tag = self._objects.get(name)
                self._check()
                with contextlib.suppress(Conflict):
                    return self._objects.put(name, stamped(name, data), tag)
