"""One writer on file systems with no `flock`, and files that a reader holds open."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

from runner.errors import InputError, InputWarning, StorageError
from runner.results import lease
from runner.results.folder import LocalFolder


def refuse_flock(monkeypatch, code=errno.ENOSYS):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_there_is_still_one_writer(code, monkeypatch):
    refuse_flock(monkeypatch, code)
    first = LocalFolder(Path("out"))
    with first.exclusive():
        with pytest.raises(InputError, match="another process"), LocalFolder(Path("out")).exclusive():
            pass
        first.write("a", b"first")
    assert os.listdir("out") == ["a"]


def test_a_live_writer_on_another_node_is_left_alone(monkeypatch):
    refuse_flock(monkeypatch)
    monkeypatch.setenv("_STOPLINE_LEASE_SECONDS", "3")
    monkeypatch.setattr(lease.Lease, "is_from_here", False)
    with LocalFolder(Path("out")).exclusive(), pytest.warns(InputWarning, match="waiting"):  # noqa: SIM117
        with pytest.raises(InputError, match="another process"), LocalFolder(Path("out")).exclusive():
            pass


@pytest.mark.filterwarnings("ignore:.*waiting")
def test_a_requeued_job_takes_over_and_its_forerunner_can_change_nothing(monkeypatch):
    refuse_flock(monkeypatch)
    monkeypatch.setenv("_STOPLINE_LEASE_SECONDS", "0.3")
    monkeypatch.setattr(lease.Lease, "is_from_here", False)
    monkeypatch.setattr(lease, "_RENEWALS", 1e-4)  # as if paused
    old, new = LocalFolder(Path("out")), LocalFolder(Path("out"))
    with old.exclusive():
        old.write("trials/a", b"old")
        with new.exclusive():
            new.write("trials/a", b"new")
        for change in (
            lambda: old.write("trials/a", b"old"),
            lambda: old.write("b", b""),
            lambda: old.remove("trials"),
        ):
            with pytest.raises(StorageError, match="taken over"):
                change()
    assert os.listdir("out") == ["trials"] and new.read("trials/a") == b"new"


def test_a_file_is_replaced_once_its_reader_lets_go(monkeypatch):
    folder, replace, refusals = LocalFolder(Path("out")), os.replace, [PermissionError(errno.EACCES, "in use")] * 3

    def as_on_windows(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    with folder.exclusive():
        folder.write("a", b"old")
        monkeypatch.setattr(os, "replace", as_on_windows)
        folder.write("a", b"new")
    assert folder.read("a") == b"new" and not refusals
