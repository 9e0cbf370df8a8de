"""The lease of a run in S3: one object, which changes hands only by conditional writes."""

import contextlib
import dataclasses
import secrets

from runner.errors import InputError, warn
from runner.results.lease import LOCK, Lease, in_use, lease_seconds, superseded
from runner.results.s3_objects import Conflict, Objects, Refused

_NO_TAG = f'"{"0" * 32}"'  # an ETag that no object has
_NOT_IMPLEMENTED = 501


class S3Lock:
    def __init__(self, objects: Objects, location: str) -> None:
        self._objects, self._location = objects, location
        self._id = secrets.token_hex(8)
        self.guards_deletes = True

    def take(self) -> bool:
        """Whether it was taken from a writer that may still wake, or have a request on its way."""
        inherited = False
        while True:
            lease, tag = self._read()
            if lease.id == self._id:
                break
            if lease.stands:
                raise InputError(
                    f"{in_use(self._location)}. If its machine has died, try again in {lease_seconds():g} seconds"
                )
            inherited |= tag is not None
            self._accepts(tag)
        self._try_conditions()
        return inherited

    def check(self, patient: bool = True) -> str:
        """The lease's ETag, if it is still this writer's. One that has lapsed is, until another takes it."""
        lease, tag = self._read(patient)
        if tag is None or lease.id != self._id:
            raise superseded(self._location)
        return tag

    def renew(self) -> None:
        with contextlib.suppress(Conflict):
            self._objects.put(LOCK, Lease.fresh(self._id).encoded(), self.check(patient=False), patient=False)

    def release(self, settled: bool) -> None:
        """If a request may still be on its way, leave a lapsed lease, so that the next writer fences it out."""
        while True:
            with contextlib.suppress(Conflict):
                tag = self.check()
                if settled:
                    return self._objects.delete(LOCK, tag if self.guards_deletes else None)
                return self._objects.put(LOCK, dataclasses.replace(Lease.fresh(self._id), until=0).encoded(), tag)

    def _read(self, patient: bool = True) -> tuple[Lease, str | None]:
        try:
            data, tag = self._objects.get(LOCK, patient)
        except FileNotFoundError:
            return Lease.decoded(b""), None
        return Lease.decoded(data), tag

    def _accepts(self, over: str | None) -> bool:
        try:
            self._objects.put(LOCK, Lease.fresh(self._id).encoded(), over)
        except Conflict:
            return False
        except Refused as error:
            if error.status != _NOT_IMPLEMENTED or not self._objects.has_conditions:
                raise
            self._objects.has_conditions = False
        return True

    def _try_conditions(self) -> None:
        """Ask for what a store that honours conditions must refuse."""
        if self._accepts(_NO_TAG) or self._accepts(None):
            warn(
                f"{self._location}: this store ignores conditional writes (If-Match, If-None-Match), so a writer that "
                "is paused in mid-write could replace a later one's results. Be sure that it has ended before resuming"
            )
        elif not self._guards_deletes():
            self.guards_deletes = False
            warn(
                f"{self._location}: this store ignores conditional deletes (If-Match), so a writer that is paused in "
                "mid-delete could remove a later one's checkpoint or lease. Be sure that it has ended before resuming"
            )

    def _guards_deletes(self) -> bool:
        name = f".{self._id}.draft"
        with contextlib.suppress(Conflict):
            self._objects.put(name, self._id.encode(), None)
        try:
            self._objects.delete(name, _NO_TAG)
        except Conflict:
            return True
        except Refused as error:
            if error.status != _NOT_IMPLEMENTED:
                raise
        finally:
            self._objects.delete(name, None)
        return False
