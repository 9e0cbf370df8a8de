"""A writer's claim on a run, which lapses unless it is renewed.

A lease only tells a newcomer when to take over. What keeps the old writer out from then on is the folder's fence,
which depends on no clock.
"""

import contextlib
import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass

from runner.errors import InputError, StorageError

LOCK = ".lock"
_RENEWALS = 6  # within a lease, so that a few may fail


def lease_seconds() -> float:
    """Tests shorten it."""
    return float(os.environ.get("_STOPLINE_LEASE_SECONDS", 30))


@dataclass(frozen=True)
class Lease:
    machine: str
    process: int
    id: str
    until: float  # seconds since 1970

    @classmethod
    def fresh(cls, id: str) -> "Lease":
        return cls(_machine(), os.getpid(), id, time.time() + lease_seconds())

    @classmethod
    def decoded(cls, data: bytes) -> "Lease":
        """One that cannot be read has lapsed."""
        try:
            fields = json.loads(data)
            return cls(fields["machine"], int(fields["process"]), fields["id"], float(fields["until"]))
        except (ValueError, TypeError, KeyError):
            return cls("", 0, "", 0)

    def encoded(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @property
    def is_from_here(self) -> bool:
        return self.machine == _machine()

    @property
    def stands(self) -> bool:
        """One whose process is seen to be dead is void at once."""
        return time.time() < self.until and (not self.is_from_here or _is_alive(self.process))


@contextlib.contextmanager
def renewing(renew: Callable[[], object]) -> Iterator[None]:
    done = threading.Event()

    def keep() -> None:
        while not done.wait(lease_seconds() / _RENEWALS):
            with contextlib.suppress(OSError):  # the writer's next write will report it
                renew()

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()


def in_use(location: str) -> InputError:
    return InputError(f"{location}: another process is writing this run. Wait for it to end, or stop it")


def superseded(location: str) -> StorageError:
    return StorageError(
        f"{location}: another process has taken over this run, as this one's lease lapsed while it was paused or "
        "cut off. This one has stopped, and has left the other's results as they are"
    )


def _machine() -> str:
    """Linux's containers on one host may share its name, but not its process numbers. Elsewhere the name will do."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _is_alive(process: int) -> bool:
    try:
        if os.name == "posix":
            os.kill(process, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
