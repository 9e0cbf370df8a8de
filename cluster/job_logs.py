"""A job's log: all of it, its end, or as it grows.

The dashboard cannot serve a log from an offset, but it can stream one from the start. Every reading is therefore
placed by counting characters from the start, so that none is lost or doubled when one reading takes over from another.
"""

import codecs
import contextlib
import io
import queue
import threading
import time
from collections.abc import Iterator

from cluster.jobs import Dashboard, Declined, Job

_POLL_SECONDS = 1.0
_QUIET_SECONDS = 2.0  # after which we ask whether it is the job or the stream that has gone silent
_CHARACTERS_A_SECOND = 20_000  # what reading from the start again may cost, where streams keep failing
_LONGEST_REST_SECONDS = 120
_LAST_LINES, _LAST_CHARACTERS = 5, 2000  # enough of a log's end to tell that it has grown
_WAITING_PIECES = 64  # bounds the memory that a slow terminal can cost


def _decoder() -> io.IncrementalNewlineDecoder:
    """Gives the text that the Jobs API would, and holds back a character that has only partly come."""
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder("utf-8")("replace"), translate=True)


def _file(job: Job) -> str:
    return f"job-driver-{job.id}.log"


def _from_file(dashboard: Dashboard, job: Job, last_lines: int) -> str | None:
    """None where the file is not there yet, or a gateway lets only the Jobs API through."""
    if job.node:
        with contextlib.suppress(Declined):
            return _decoder().decode(dashboard.log_file(job.node, _file(job), last_lines), final=job.has_ended)
    return None


def read(dashboard: Dashboard, job: Job, last_lines: int = -1) -> str:
    """At least the last lines; by default, all."""
    text = _from_file(dashboard, job, last_lines)
    return dashboard.logs(job.id) if text is None else text


class _Stream(threading.Thread):
    """On a thread, because a stream does not end when its job does."""

    def __init__(self, dashboard: Dashboard, job: Job) -> None:
        super().__init__(daemon=True)
        self._chunks = dashboard.log_stream(str(job.node), _file(job))
        self._pieces: queue.Queue[str] = queue.Queue(_WAITING_PIECES)
        self._wanted = True
        self.length = 0
        self.start()

    def run(self) -> None:
        decoder = _decoder()
        for chunk in self._chunks:
            if not self._wanted:
                return
            self._pieces.put(decoder.decode(chunk))

    def pieces(self, seconds: float) -> Iterator[tuple[int, str]]:
        """What comes within this time, each piece with its place in the log."""
        deadline = time.monotonic() + seconds
        with contextlib.suppress(queue.Empty):
            while (left := deadline - time.monotonic()) > 0:
                piece = self._pieces.get(timeout=left)
                place, self.length = self.length, self.length + len(piece)
                yield place, piece

    def close(self) -> None:
        self._wanted = False
        while not self._pieces.empty():  # the thread may be waiting for room
            self._pieces.get()


class _Shown:
    def __init__(self) -> None:
        self.length, self.end = 0, ""

    def new_in(self, place: int, text: str) -> str:
        new = text[self.length - place :]
        self.length, self.end = self.length + len(new), (self.end + new)[-_LAST_CHARACTERS:]
        return new

    def is_behind(self, dashboard: Dashboard, job: Job) -> bool:
        end = _from_file(dashboard, job, _LAST_LINES)
        return end is None or not self.end.endswith(end[-_LAST_CHARACTERS:])


def follow(dashboard: Dashboard, name: str) -> Iterator[str]:
    """The log as it grows, until the job ends."""
    shown, stream, next_check = _Shown(), None, 0.0
    try:
        while (job := dashboard.job(name)) and not job.has_ended:
            if not job.node:
                time.sleep(_POLL_SECONDS)
                continue
            stream = stream or _Stream(dashboard, job)
            stalled = time.monotonic() > next_check and shown.is_behind(dashboard, job)
            for place, piece in stream.pieces(_POLL_SECONDS):
                stalled, next_check = False, max(next_check, time.monotonic() + _QUIET_SECONDS)
                yield shown.new_in(place, piece)
            if stalled:
                if not stream.length:  # a gateway may hold streams back
                    yield shown.new_in(0, read(dashboard, job))
                stream.close()
                stream = None
                rest = min(shown.length / _CHARACTERS_A_SECOND, _LONGEST_REST_SECONDS)
                next_check = time.monotonic() + _QUIET_SECONDS + rest
    finally:
        if stream:
            stream.close()
    if job:
        yield shown.new_in(0, read(dashboard, job))
