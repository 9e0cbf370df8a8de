"""A script that outlives a driver just long enough to clear its private Ray away, even after `kill -9`.

Ray's agents would otherwise stay for a minute, and its folder for good. Its processes are known by where
their output goes: into that folder, which no one else has.
"""

import contextlib
import glob
import os
import shutil
import signal
import stat
import sys


def clear(folder: str) -> None:
    for output in glob.glob("/proc/[0-9]*/fd/*"):
        with contextlib.suppress(OSError):
            file, writes = os.readlink(output), os.lstat(output).st_mode & stat.S_IWUSR
            is_log = os.path.basename(output) in ("1", "2") or "agent" in os.path.basename(file)
            if writes and is_log and file.startswith(os.path.realpath(folder) + os.sep):
                os.kill(int(output.split("/")[2]), signal.SIGKILL)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.read()  # ends when the driver closes the pipe, or dies
    clear(sys.argv[1])
