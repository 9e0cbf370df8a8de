"""A process that outlives its parent just long enough to clear a Ray of ours away, even after `kill -9`.

Ray's agents would otherwise stay for a minute, and its folder for good. Its processes are known by a variable
that they were started with, which names that folder.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time

_VARIABLE = "STOPLINE_RAY_FOLDER"
_PROC = "/proc"
_PATIENCE_SECONDS = 5  # a process that waits for a dead disk cannot be killed


def mark(folder: str) -> dict[str, str]:
    """The variables to start Ray with. Without the second, a process that renames itself overwrites the first."""
    return {_VARIABLE: folder, "SPT_NOENV": "1"}


def start(folder: str) -> subprocess.Popen[bytes]:
    """To be used in a `with`, at whose end it does its work. It stands apart, out of the way of Ctrl-C."""
    return subprocess.Popen(
        [sys.executable, "-P", __file__, folder],
        stdin=subprocess.PIPE,
        env={name: value for name, value in os.environ.items() if name != _VARIABLE},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def clear(folder: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (processes := _marked(folder)) and time.monotonic() < deadline:
        for process in processes:
            with contextlib.suppress(OSError):
                os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))  # on Windows, SIGTERM is as final
        time.sleep(0.01)
    shutil.rmtree(folder, ignore_errors=True)


def _marked(folder: str) -> list[int]:
    if not os.path.exists(f"{_PROC}/self/environ"):
        import psutil  # not installed on Linux

        processes = psutil.process_iter(["environ"])
        return [process.pid for process in processes if (process.info["environ"] or {}).get(_VARIABLE) == folder]
    found, entry = [], os.fsencode(f"{_VARIABLE}={folder}")
    for process in filter(str.isdigit, os.listdir(_PROC)):
        with contextlib.suppress(OSError), open(f"{_PROC}/{process}/environ", "rb") as variables:
            if entry in variables.read().split(b"\0"):
                found.append(int(process))
    return found


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # SLURM and systemd send it to every process of a job at once
    sys.stdin.read()  # ends when the parent closes the pipe, or dies
    clear(sys.argv[1])
