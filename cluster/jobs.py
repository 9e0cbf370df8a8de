"""Ray's Jobs API, over plain HTTP, so that the Ray on this machine need not be the cluster's."""

import contextlib
import hashlib
import logging
import os
import secrets
import shlex
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from cluster.connection import QUIET, check_reachable
from cluster.engine import ClusterError

PACKAGE_BYTES = 100 << 20  # the largest request that a dashboard takes
STOP_SECONDS = 30  # for a stopped job to store what it has; Ray would kill it after 3
WORKING_FOLDER = "${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}"  # how a line for pip names the unpacked package
PATIENCE_SECONDS = 600  # long enough for a gateway to restart, or a laptop to find its network

_DASHBOARD_PORT = 8265
_ANSWER_SECONDS = 8
_FIRST_CONTACT_SECONDS = 4  # silence from an address that has never answered most likely means a wrong one
_LONGEST_PAUSE_SECONDS = 5
_TRANSFER_SECONDS = 600
_PASSING = (429, 502, 503, 504)  # what a busy dashboard or a gateway in front of it answers


class Unreachable(ClusterError):
    """No answer came, for as long as we would wait."""


class Declined(ClusterError):
    """The dashboard answered with an error."""


@dataclass(frozen=True)
class Job:
    id: str
    state: str  # pending, running, stopped, succeeded or failed
    exit_status: int | None
    message: str
    node: str | None
    metadata: dict[str, str]

    @property
    def has_ended(self) -> bool:
        return self.state not in ("pending", "running")


def token() -> str | None:
    """Where Ray looks for it, in the same order."""
    if given := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return given
    with contextlib.suppress(OSError):
        return Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token").read_text().strip()
    return None


def log_folder() -> Path:
    """On a job's driver: the one folder whose files the dashboard serves, and which outlives the job."""
    import ray

    return Path(ray._private.worker._global_node.get_logs_dir_path())


class Dashboard:
    """Each request is repeated, for up to `patience` seconds, while the link or a gateway fails."""

    def __init__(self, address: str, patience: float = PATIENCE_SECONDS) -> None:
        import requests

        if "@" in address:
            raise ClusterError("The address may not hold a password or token. Set RAY_AUTH_TOKEN")
        if "://" not in address:
            address = address.rstrip("/")
            address = f"http://{address}" if ":" in address else f"http://{address}:{_DASHBOARD_PORT}"
        self.address, self._patience, self._has_answered = address.rstrip("/"), patience, False
        check_reachable(self.address, 443 if self.address.startswith("https") else 80)
        self._session = requests.Session()
        if secret := token():
            if not secret.isascii() or not secret.isprintable():  # an HTTP library would quote it in its error
                raise ClusterError("The Ray token holds a line break or other characters that no token has")
            self._session.headers["Authorization"] = f"Bearer {secret}"
        answer = self._request("GET", "/api/version", missing_ok=True)
        try:
            self.ray_version = str(answer.json()["ray_version"])
        except (AttributeError, KeyError, TypeError, ValueError):
            raise ClusterError(
                f"{self.address} is not a Ray dashboard, which is usually on port {_DASHBOARD_PORT}"
            ) from None

    def _request(
        self, method: str, path: str, missing_ok: bool = False, seconds: float = _ANSWER_SECONDS, **options: Any
    ) -> Any:
        answer = self._answer(method, path, seconds, options)
        if answer.status_code in (401, 403):
            cause = "refused the token" if token() else "needs a token"
            raise ClusterError(
                f"The cluster at {self.address} {cause}. Put its own in RAY_AUTH_TOKEN, or in ~/.ray/auth_token"
            )
        if answer.status_code == 404 and missing_ok:
            return None
        if not answer.ok:
            raise Declined(f"The cluster at {self.address} answered {answer.status_code}: {answer.text[-300:]}")
        return answer

    def _answer(self, method: str, path: str, seconds: float, options: dict[str, Any]) -> Any:
        import requests

        started, pause = time.monotonic(), 0.1
        while True:
            try:
                answer = self._session.request(method, self.address + path, timeout=seconds, **options)
            except requests.RequestException as error:
                fault = type(error).__name__
            else:
                self._has_answered = True
                if answer.status_code not in _PASSING:
                    return answer
                fault = f"HTTP {answer.status_code}"
            if time.monotonic() - started >= (self._patience if self._has_answered else _FIRST_CONTACT_SECONDS):
                advice = "Its jobs go on" if self._has_answered else f"Its usual port is {_DASHBOARD_PORT}"
                raise Unreachable(f"No Ray dashboard answers at {self.address} ({fault}). {advice}")
            if pause == _LONGEST_PAUSE_SECONDS:
                logging.getLogger("stopline").warning(f"{self.address} does not answer ({fault}). Trying again.")
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def run(self, command: Sequence[str]) -> str:
        """What a short command prints on the head. It leaves no job behind."""
        job = f"stopline-probe-{secrets.token_hex(4)}"
        self._start(job, command)
        while (found := self.job(job)) and not found.has_ended:
            time.sleep(0.2)
        output = self.logs(job) or (found.message if found else "")
        with contextlib.suppress(Declined):
            self._request("DELETE", _path(job))
        return output

    def submit(
        self, job: str, command: Sequence[str], package: bytes, install: Sequence[str], metadata: dict[str, str]
    ) -> None:
        """`package` is a zip archive, which becomes the working folder of the driver and of every worker."""
        name = f"_ray_pkg_{hashlib.sha256(package).hexdigest()[:32]}.zip"
        self._request("PUT", f"/api/packages/gcs/{name}", seconds=_TRANSFER_SECONDS, data=package)
        settings = {"PYTHONUNBUFFERED": "1", "RAY_JOB_STOP_WAIT_TIME_S": str(STOP_SECONDS), **QUIET}
        runtime: dict[str, Any] = {"working_dir": f"gcs://{name}", "env_vars": settings}
        if install:
            runtime["pip"] = {"packages": list(install), "pip_check": False}
        self._start(job, command, runtime_env=runtime, metadata=metadata)

    def _start(self, job: str, command: Sequence[str], **more: Any) -> None:
        request = {"entrypoint": shlex.join(command), "submission_id": job, **more}
        try:
            self._request("POST", "/api/jobs/", seconds=60, json=request)
        except Declined:
            if self.job(job) is None:  # otherwise an earlier try arrived, and only its answer was lost
                raise

    def job(self, job: str) -> Job | None:
        answer = self._request("GET", _path(job), missing_ok=True)
        if answer is None:
            return None
        found = answer.json()
        return Job(
            job,
            found["status"].lower(),
            found.get("driver_exit_code"),
            found.get("message") or "",
            found.get("driver_node_id"),
            found.get("metadata") or {},
        )

    def logs(self, job: str) -> str:
        return str(self._request("GET", f"{_path(job)}/logs", seconds=60).json()["logs"])

    def stop(self, job: str) -> None:
        self._request("POST", f"{_path(job)}/stop", seconds=30)

    def log_files(self, node: str, pattern: str) -> list[str]:
        """Paths within a node's log folder. A folder's ends in a slash."""
        answer = self._request("GET", "/api/v0/logs", seconds=30, params={"node_id": node, "glob": pattern})
        return sorted(name for names in answer.json()["data"]["result"].values() for name in names)

    def log_file(self, node: str, name: str, last_lines: int = -1) -> bytes:
        parameters = {"node_id": node, "filename": name, "lines": last_lines, "timeout": _TRANSFER_SECONDS}
        return bytes(self._request("GET", "/api/v0/logs/file", seconds=60, params=parameters).content)

    def log_stream(self, node: str, name: str) -> Iterator[bytes]:
        """A file from its start, and then as it grows. It ends only when the link does, and is not tried again."""
        import requests

        with (
            contextlib.suppress(requests.RequestException),
            requests.get(  # not in our session, since another thread may be using that
                f"{self.address}/api/v0/logs/stream",
                {"node_id": node, "filename": name, "lines": "-1"},
                headers=self._session.headers,
                stream=True,
                timeout=(_ANSWER_SECONDS, _TRANSFER_SECONDS),
            ) as answer,
        ):
            answer.raise_for_status()
            yield from answer.iter_content(1 << 16)


def _path(job: str) -> str:
    return f"/api/jobs/{quote(job, safe='')}"
