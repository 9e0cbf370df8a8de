"""A process that runs jobs one at a time, and is ended and replaced when one will not stop at its timeout."""

import contextlib
import faulthandler
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any

from cluster.engine import GRACE_SECONDS, ClusterError, Job, Lost, Post, deadline_after, one_thread, run_here
from cluster.notices import forward_notices, relay

# Our packages are imported before the parent's path is taken, which may hold the user's own `cluster.py`.
_START = (
    "import sys; sys.path.insert(0, sys.argv[1]); import tasks, runner, cluster.child; "
    "sys.path[:] = sys.argv[2:]; cluster.child.serve()"
)
_LONGEST_WAIT = 1e8  # seconds; the system refuses a timer of centuries


class Child:
    def __init__(self, job: Job, on_message: Post, timeout: float) -> None:
        self._job, self._on_message, self._timeout = job, on_message, timeout
        self._process: Any = None

    def run(self, item: Any) -> Any:
        """The job's result, or `Lost`. The clock starts once the process is ready."""
        if not self._process:
            self._start()
        with contextlib.suppress(BrokenPipeError):  # its death is read below
            _send(self._process.stdin, (self._job, item, self._timeout))
        deadline = math.inf
        while time.monotonic() < deadline + GRACE_SECONDS or not self._letters.empty():
            try:
                kind, content = self._letters.get(timeout=0.2)
            except queue.Empty:
                continue
            if kind == "started":
                deadline = deadline_after(self._timeout)
            elif kind == "notice":
                relay(content)
            elif kind == "message":
                self._on_message(content)
            elif kind == "result":
                return content
            else:
                break
        status = self.close()
        if deadline == math.inf:
            raise ClusterError(f"The process that runs trials under a timeout did not start (exit status {status})")
        if time.monotonic() > deadline:
            return Lost.timed_out(self._timeout)
        return Lost(f"WorkerDied: the trial's process died (exit status {status})")

    def _start(self) -> None:
        root = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, root, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # so that what the job starts ends with it
        )
        self._letters: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=_read, args=(self._process.stdout, self._letters), daemon=True).start()

    def close(self) -> int | None:
        """The exit status of the process, if there was one."""
        process, self._process = self._process, None
        if not process:
            return None
        with contextlib.suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(process.pid, signal.SIGKILL)
            else:
                process.kill()
        with contextlib.suppress(OSError):
            process.stdin.close()
        return int(process.wait())


def _send(pipe: IO[bytes], value: Any) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def _read(pipe: IO[bytes], letters: "queue.SimpleQueue[tuple[str, Any]]") -> None:
    try:
        with pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                letters.put(pickle.load(pipe))
    finally:
        letters.put(("ended", None))


def serve() -> None:
    """The child's side. It keeps the two pipes to itself, so what a job prints goes to standard error."""
    orders, pipe = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    # A thread writes, because the alarm could cut a letter of the main thread's in half.
    sender = ThreadPoolExecutor(1)

    def tell(kind: str, content: Any) -> None:
        sender.submit(_send, pipe, (kind, content)).result()

    forward_notices(lambda notice: tell("notice", notice))
    with one_thread(), contextlib.suppress(EOFError):
        while True:
            job, item, timeout = pickle.load(orders)
            tell("started", None)
            # This timer needs no interpreter, and so ends a stuck process whose parent was killed.
            faulthandler.dump_traceback_later(min(timeout + 2 * GRACE_SECONDS, _LONGEST_WAIT), exit=True, file=nowhere)
            result = run_here(job, item, lambda message: tell("message", message), timeout)
            faulthandler.cancel_dump_traceback_later()
            tell("result", result)
