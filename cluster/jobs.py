"""Ray's Jobs API: submitting a driver to a cluster, following it, and bringing files home."""

import contextlib
import json
import logging
import os
import shlex
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cluster.connection import QUIET, check_reachable, environment
from cluster.engine import ClusterError

_DASHBOARD_PORT = 8265
_ANSWER_SECONDS = 8
_PATIENCE_SECONDS = 300  # that a followed job's cluster may be out of reach

_PROBE = """
import importlib.metadata, json, platform, sys
found = {"python": platform.python_version()}
for name in sys.argv[1:]:
    try:
        found[name] = importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        found[name] = None
print("versions:", json.dumps(found))
"""


class Unreachable(ClusterError):
    """No answer came; a later request may get one."""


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
    def __init__(self, address: str) -> None:
        import requests

        if "@" in address:
            raise ClusterError("The address may not hold a password or token. Set RAY_AUTH_TOKEN")
        bare = "://" not in address
        self.address = (f"http://{address}" if bare else address).rstrip("/") + f":{_DASHBOARD_PORT}" * (
            bare and ":" not in address
        )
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
        self,
        method: str,
        path: str,
        missing_ok: bool = False,
        seconds: float = _ANSWER_SECONDS,
        **options: Any,
    ) -> Any:
        import requests

        try:
            answer = self._session.request(method, self.address + path, timeout=seconds, **options)
        except requests.RequestException as error:
            raise Unreachable(
                f"No Ray dashboard answers at {self.address} "
                f"({type(error).__name__}). Its usual port is {_DASHBOARD_PORT}"
            ) from None
        if answer.status_code in (401, 403):
            cause = "refused the token" if token() else "needs a token"
            raise ClusterError(
                f"The cluster at {self.address} {cause}. Put its own in RAY_AUTH_TOKEN, or in ~/.ray/auth_token"
            )
        if answer.status_code == 404 and missing_ok:
            return None
        if not answer.ok:
            raise ClusterError(f"The cluster at {self.address} answered {answer.status_code}: {answer.text[-300:]}")
        return answer

    def versions(self, packages: Sequence[str]) -> dict[str, str | None]:
        """Of Python and these packages on the head, from a job that only prints them."""
        command = shlex.join(["python", "-c", _PROBE, *packages])
        probe = self._request("POST", "/api/jobs/", seconds=60, json={"entrypoint": command}).json()["submission_id"]
        output = "".join(self.follow(probe, pause=0.2))
        self._request("DELETE", f"/api/jobs/{probe}")
        for line in output.splitlines():
            if line.startswith("versions: "):
                return dict(json.loads(line.removeprefix("versions: ")))
        raise ClusterError(f"`python` does not run on the cluster's head: {output[-300:]}")

    def submit(
        self, job: str, command: Sequence[str], folder: Path, install: Sequence[str], metadata: dict[str, str]
    ) -> None:
        """`folder` becomes the working folder of the driver and of every worker."""
        runtime: dict[str, Any] = {"working_dir": str(folder), "env_vars": {"PYTHONUNBUFFERED": "1", **QUIET}}
        if install:
            runtime["pip"] = list(install)
        with environment(QUIET | {"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}):  # they would override ours
            from ray.job_submission import JobSubmissionClient

            for name in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
                logging.getLogger(name).setLevel(logging.ERROR)
            try:
                client = JobSubmissionClient(
                    self.address, headers={"Authorization": self._session.headers.get("Authorization", "")}
                )
                client.submit_job(
                    entrypoint=shlex.join(command), submission_id=job, runtime_env=runtime, metadata=metadata
                )
            except Exception as error:
                raise ClusterError(f"The cluster at {self.address} did not take the job: {error}") from None

    def job(self, job: str) -> Job | None:
        answer = self._request("GET", f"/api/jobs/{_quoted(job)}", missing_ok=True)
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
        return str(self._request("GET", f"/api/jobs/{_quoted(job)}/logs", seconds=60).json()["logs"])

    def follow(self, job: str, pause: float = 1.0) -> Iterator[str]:
        """The log as it grows, until the job ends. A link that is down for a while does not end it."""
        shown, heard = 0, time.monotonic()
        while True:
            try:
                state, text = self.job(job), self.logs(job)
            except Unreachable:
                if time.monotonic() > heard + _PATIENCE_SECONDS:
                    raise
            else:
                yield text[shown:]
                shown, heard = len(text), time.monotonic()
                if state is None or state.has_ended:
                    return
            time.sleep(pause)

    def stop(self, job: str) -> None:
        self._request("POST", f"/api/jobs/{_quoted(job)}/stop", seconds=30)

    def log_files(self, node: str, pattern: str) -> list[str]:
        """Paths within a node's log folder. A folder's ends in a slash."""
        groups = self._request("GET", "/api/v0/logs", seconds=30, params={"node_id": node, "glob": pattern}).json()[
            "data"
        ]["result"]
        return sorted(name for names in groups.values() for name in names)

    def log_file(self, node: str, name: str) -> bytes:
        parameters = {"node_id": node, "filename": name, "lines": -1, "timeout": 600}
        return bytes(self._request("GET", "/api/v0/logs/file", seconds=60, params=parameters).content)


def _quoted(job: str) -> str:
    from urllib.parse import quote

    return quote(job, safe="")
