"""A run in S3, against a mock behind a proxy that injects faults."""

import contextlib
import io
import json
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import stopline
from runner.errors import InputError, InputWarning, StorageError
from runner.results import lease, parts, s3_objects
from runner.results.s3 import S3Folder
from tests import s3
from tests.runner.test_results import counting
from tests.s3 import PATIENCE
from tests.support import DATA, STOPLINE, assert_same_bits, command, fixed

store = s3.store
PART, NEXT_PART, CHECKPOINT = "trials/part-00000.parquet", "trials/part-00001.parquet", "_checkpoints/0-0.npz"


def content(name, number):
    if name.endswith(".parquet"):
        return parts.encoded(pa.table({"trial": [number]}))
    if name.endswith(".npz"):
        np.savez(archive := io.BytesIO(), steps=number)
        return archive.getvalue()
    return json.dumps(number).encode()


def numbers(files):
    """What each file holds, as other programs read it. Blank ones hold nothing."""
    readers = {
        ".parquet": lambda file: pd.read_parquet(file)["trial"].sum(),
        ".npz": lambda file: np.load(file)["steps"],
        ".json": json.load,
    }
    read = {name: int(readers[Path(name).suffix](io.BytesIO(data))) for name, data in files.items() if name != ".lock"}
    return {name: number for name, number in read.items() if number}


@pytest.fixture
def lapsed(monkeypatch):
    """Every writer looks as if it were paused past its lease."""
    monkeypatch.setattr(lease.Lease, "stands", False)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("PUT", PART),
        ("PUT", NEXT_PART),
        ("PUT", "manifest.json"),
        ("PUT", CHECKPOINT),
        ("PUT", "_checkpoints/0-5.npz"),
        ("DELETE", CHECKPOINT),
    ],
)
def test_a_request_held_in_flight_changes_nothing_once_another_has_taken_over(store, lapsed, method, name):
    old, new = S3Folder(store.address("run")), S3Folder(store.address("run"))
    with old.exclusive(), ThreadPoolExecutor(1) as pool:
        for stored in (PART, "manifest.json", CHECKPOINT):
            old.write(stored, content(stored, 1))
        held = store.hold(method, name)
        change = pool.submit(old.write, name, content(name, 2)) if method == "PUT" else pool.submit(old.remove, name)
        assert held.arrived.wait(PATIENCE)
        with new.exclusive():  # which leaves what the old one is changing as it found it
            pass
        held.release()
        with pytest.raises(StorageError, match="taken over"):
            change.result()
    assert numbers(store.files("run")) == {PART: 1, "manifest.json": 1, CHECKPOINT: 1}


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
def test_a_stale_writer_can_neither_renew_nor_release_the_next_ones_lease(store, lapsed, method):
    old, new, ending = S3Folder(store.address("run")), S3Folder(store.address("run")), contextlib.ExitStack()
    ending.enter_context(old.exclusive())
    held = store.hold(method, ".lock")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(old._lock.renew if method == "PUT" else ending.close)
        assert held.arrived.wait(PATIENCE)
        with new.exclusive():
            assert held.release() == 412
            new.write("spec.json", b"1")
    ending.close()
    assert list(store.files("run")) == ["spec.json"]


def test_a_write_that_lands_after_its_own_repeat_undoes_nothing(store):
    folder = S3Folder(store.address("run"))
    with folder.exclusive():
        folder.write("spec.json", b"1")
        first = folder._objects.tag("spec.json")
        folder.write("spec.json", b"2")
        folder.write("spec.json", b"1")
        with pytest.raises(s3_objects.Conflict):
            folder._objects.put("spec.json", b"2", first)


def test_a_paused_run_that_wakes_after_another_has_finished_it_stops(store, monkeypatch):
    monkeypatch.setenv("_STOPLINE_LEASE_SECONDS", "0.5")
    spec, address = counting(fixed([0.5]), macroreplications=10), store.address("run")
    whole, held = stopline.run(spec, "whole", "inline"), store.hold("PUT", "measures/")
    first = subprocess.Popen([STOPLINE, "run", spec, "-o", address, "--engine", "inline"], stderr=subprocess.PIPE)
    try:
        assert held.arrived.wait(PATIENCE)
        first.send_signal(signal.SIGSTOP)
        while time.time() < json.loads(store.files("run")[".lock"])["until"]:
            time.sleep(0.1)
        assert_same_bits(whole, stopline.resume(address, "inline"))
        finished = store.files("run")
        held.release()
        first.send_signal(signal.SIGCONT)
        message = first.communicate(timeout=PATIENCE)[1].decode()
    finally:
        first.kill()
    assert first.returncode == 1 and "taken over" in message and "Traceback" not in message
    assert store.files("run") == finished


def test_a_run_with_scoped_credentials_rides_out_faults_and_lost_answers(store):
    store.only_prefix = "team/run/"
    spec = counting(fixed([0.5]), macroreplications=3)
    faults = [
        store.once("PUT", name, fault)
        for name in (".lock", "manifest.json", "trials/")
        for fault in ("503", "reset", "lost")
    ]
    faults += [store.once("GET", "trials/", "reset"), store.once("DELETE", ".lock", "lost")]
    assert_same_bits(stopline.run(spec, "whole", "inline"), stopline.run(spec, store.address("team/run"), "inline"))
    assert all(fault.arrived.is_set() for fault in faults) and not store.denied
    assert ".lock" not in store.files("team/run")


def test_an_outage_longer_than_the_lease_is_announced_and_ridden_out(store, monkeypatch):
    monkeypatch.setenv("_STOPLINE_LEASE_SECONDS", "0.2")
    monkeypatch.setattr(s3_objects, "_NOTICE_SECONDS", 0)
    monkeypatch.setattr(s3_objects, "_FIRST_CONTACT_SECONDS", 0)
    folder = S3Folder(store.address("run"))
    with folder.exclusive(), pytest.warns(InputWarning, match="503 SlowDown"):
        store.failing = "503"
        threading.Timer(0.8, setattr, (store, "failing", None)).start()
        folder.write("spec.json", b"1")
    assert numbers(store.files("run")) == {"spec.json": 1}


def test_an_interrupted_write_commits_nothing_partial_and_is_fenced_out_by_the_next(store):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    folder = S3Folder(store.address("run"))
    with pytest.raises(KeyboardInterrupt), folder.exclusive():
        folder.write("manifest.json", b"1")
        held, main = store.hold("PUT", "manifest.json"), threading.get_ident()
        threading.Thread(target=lambda: held.arrived.wait() and signal.pthread_kill(main, signal.SIGINT)).start()
        folder.write("manifest.json", b"2")
    with S3Folder(store.address("run")).exclusive():
        assert held.release() == 412
    assert numbers(store.files("run")) == {"manifest.json": 1}


def test_a_run_that_is_being_stopped_does_not_sit_out_an_outage(store, monkeypatch):
    monkeypatch.setattr(s3_objects, "_HURRIED_SECONDS", 0.1)
    folder = S3Folder(store.address("run"))
    with pytest.raises(StorageError, match="503"), folder.exclusive():
        store.failing = "503"
        folder.hurry()
        folder.write("spec.json", b"1")


def test_a_wrong_bucket_wrong_rights_or_a_dead_endpoint_is_refused_at_the_start(store, monkeypatch):
    def refusal(address):
        result = command("run", "demo", "-o", address, "--engine", "inline")
        assert result.exit_code == 2
        return result.stderr

    assert "no bucket 'absent'" in refusal("s3://absent/run")
    store.only_prefix = "team/"
    assert "AccessDenied" in refusal(store.address("other/run"))
    monkeypatch.setattr(s3_objects, "_FIRST_CONTACT_SECONDS", 0.1)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{unheard.getsockname()[1]}")
        assert "cannot reach the bucket" in refusal(store.address("run"))


@pytest.mark.parametrize(("method", "words"), [("PUT", "conditional writes"), ("DELETE", "conditional deletes")])
def test_a_store_that_ignores_conditions_is_named(store, method, words):
    store.ignores_conditions = (method,)
    folder = S3Folder(store.address("run"))
    with pytest.warns(InputWarning, match=words), folder.exclusive():
        folder.write("spec.json", b"1")
    assert list(store.files("run")) == ["spec.json"]


def test_the_lease_of_a_run_in_format_1_is_respected_and_then_taken_over(store):
    for path in filter(Path.is_file, (DATA / "format-1").rglob("*")):
        store.put(f"run/{path.relative_to(DATA / 'format-1')}", path.read_bytes())
    store.put("run/trials/", b"")  # Arrow marks its folders so
    theirs = {"machine": "elsewhere", "process": 1, "id": "0a1b"}
    store.put("run/.lock", json.dumps(theirs | {"until": time.time() + PATIENCE}).encode())
    with pytest.raises(InputError, match="another process"):
        stopline.resume(store.address("run"), "inline")
    store.put("run/.lock", json.dumps(theirs | {"until": time.time()}).encode())
    assert_same_bits(stopline.load(DATA / "format-1"), stopline.resume(store.address("run"), "inline"))
    assert ".lock" not in store.files("run")
