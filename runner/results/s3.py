"""A run's folder in S3, through Arrow's file system and the usual AWS settings."""

import contextlib
import json
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

from pyarrow import fs

from runner.errors import InputError
from runner.results.folder import LOCK, StorageError, in_use

_RENEW_SECONDS = 5
_LEASE_SECONDS = 30


def _setting(*names: str) -> str | None:
    return next((os.environ[name] for name in names if os.environ.get(name)), None)


def _reason(error: BaseException) -> str:
    return re.sub(r"(?s).*AWS Error ", "", str(error))


class S3Folder:
    def __init__(self, address: str) -> None:
        if "@" in address.split("/")[2] or "?" in address:
            raise InputError("An s3:// address takes no keys or options; use the AWS settings of the environment")
        self.location = address.rstrip("/")
        self._root = self.location.removeprefix("s3://")
        bucket = self._root.partition("/")[0]
        endpoint = _setting("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
        region = _setting("AWS_REGION", "AWS_DEFAULT_REGION")
        try:
            self._files = fs.S3FileSystem(
                endpoint_override=endpoint,
                region=region or (None if endpoint else fs.resolve_s3_region(bucket)),
                connect_timeout=3,
                request_timeout=10,
                retry_strategy=fs.AwsStandardS3RetryStrategy(3),
            )
            exists = bool(bucket) and self._files.get_file_info(bucket).type == fs.FileType.Directory
        except (OSError, ValueError) as error:
            raise InputError(f"{self.location}: cannot reach the bucket {bucket!r}: {_reason(error)}") from None
        if not exists:
            raise InputError(f"{self.location}: there is no bucket {bucket!r}. Create it first")

    @contextlib.contextmanager
    def _doing(self, action: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise
        except OSError as error:
            raise StorageError(f"{self.location}: cannot {action}: {_reason(error)}") from None

    def names(self, inside: str = "") -> list[str]:
        with self._doing("list the files"):
            selector = fs.FileSelector(f"{self._root}/{inside}".rstrip("/"), allow_not_found=True)
            return sorted(info.base_name for info in self._files.get_file_info(selector))

    def read(self, name: str) -> bytes:
        with self._doing(f"read {name}"):
            while True:  # Arrow asks for the size and then for the bytes; the file may be replaced between
                before = self._files.get_file_info(f"{self._root}/{name}")
                with self._files.open_input_file(f"{self._root}/{name}") as file:
                    data = bytes(file.read())
                if before.size == len(data) == self._files.get_file_info(before.path).size:
                    return data

    def write(self, name: str, data: bytes) -> None:
        with (
            self._doing(f"write {name}"),
            self._files.open_output_stream(f"{self._root}/{name}", compression=None) as file,
        ):
            file.write(data)

    def remove(self, name: str) -> None:
        with self._doing(f"remove {name}"):
            info = self._files.get_file_info(f"{self._root}/{name}")
            if info.type != fs.FileType.NotFound:
                (self._files.delete_file if info.is_file else self._files.delete_dir)(info.path)

    def _holder(self) -> dict[str, Any] | None:
        try:
            return dict(json.loads(self.read(LOCK)))
        except FileNotFoundError:
            return None

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        """S3 has no locks, so the writer keeps renewing a lease. One whose process is seen to be dead is void."""
        mine = {"machine": _machine(), "process": os.getpid(), "id": secrets.token_hex(8)}
        holder = self._holder()
        if (
            holder
            and time.time() < holder["until"]
            and (holder["machine"] != mine["machine"] or _is_alive(holder["process"]))
        ):
            raise InputError(f"{in_use(self.location)}. If its machine has died, try again in {_LEASE_SECONDS} seconds")
        done = threading.Event()

        def renew() -> None:
            self.write(LOCK, json.dumps(mine | {"until": time.time() + _LEASE_SECONDS}).encode())

        def keep() -> None:
            while not done.wait(_RENEW_SECONDS):
                with contextlib.suppress(OSError):  # the writer's next write will report it
                    renew()

        try:
            renew()
        except StorageError as error:
            raise InputError(str(error)) from None
        time.sleep(0.2)  # of two that started together, the one that wrote last goes on
        if (self._holder() or mine)["id"] != mine["id"]:
            raise in_use(self.location)
        keeper = threading.Thread(target=keep, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
            with contextlib.suppress(OSError):
                self.remove(LOCK)


def _machine() -> str:
    """Containers on one host may share its name, but not its process numbers."""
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
