"""A folder that has lost files, gained litter, or must take wider rows."""

import itertools
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import stopline
from runner.errors import InputError, InputWarning, StorageError
from runner.results import datasets, manifest, writer
from runner.results.folder import LocalFolder
from runner.scheduling import ledger
from runner.trial import journal
from runner.trial.outcome import Outcome
from tests.runner.test_results import calls, counting
from tests.support import DATA, DATASETS, assert_same_bits, command

SEARCH = {"kind": "mras", "max_iterations": 2}
LITTER = (".DS_Store", "._part-00000.parquet", "Thumbs.db", ".trials-part-00000.parquet.draft")


@pytest.fixture
def a_part_for_each_trial(monkeypatch):
    write = writer.Writer._write
    monkeypatch.setattr(writer, "_PART_BYTES", 8)
    monkeypatch.setattr(writer.Writer, "_write", lambda self, outcomes: [write(self, [one]) for one in outcomes])


def truncate(path):
    path.write_bytes(path.read_bytes()[:-100])


def flip(path):
    data = bytearray(path.read_bytes())
    data[40] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "harm", "lost"),
    [
        ("trials/part-00001.parquet", truncate, 1),
        ("trials/part-00002.parquet", Path.unlink, 1),
        ("candidates/part-00000.parquet", Path.unlink, 1),
        ("candidates/part-00002.parquet", Path.unlink, 1),
        ("iterations/part-00001.parquet", lambda path: path.write_bytes(b""), 1),
        ("iterations/part-00001.parquet", flip, 1),
        ("iterations", shutil.rmtree, 3),
        ("designs", shutil.rmtree, 0),
    ],
)
def test_damage_is_named_and_only_what_was_lost_runs_again(name, harm, lost, a_part_for_each_trial):
    whole = stopline.run(counting(SEARCH, macroreplications=3, evaluation={"paths": 2}), "whole", "inline")
    each, dataset = calls() // 3, name.partition("/")[0]
    shutil.copytree("whole", "out")
    harm(Path("out", name))
    with pytest.raises(InputError, match=f"{dataset}.*stopline resume"):
        getattr(stopline.load("out"), dataset)
    assert dataset in command("show", "out").stderr
    Path("calls").touch()
    resumed = command("resume", "out", "--engine", "inline")
    assert resumed.exit_code == 0 and dataset in resumed.stderr
    assert calls() == pytest.approx(lost * each, rel=0.05)  # a runoff's calls differ a little from trial to trial
    assert_same_bits(whole, stopline.load("out"))
    assert sorted(pd.read_parquet("out/trials")["trial"]) == [0, 1, 2]


def test_a_damaged_run_with_no_ledger_is_mended():
    shutil.copytree(DATA / "format-1", "old")
    before = stopline.load("old").trials
    truncate(Path("old/designs/part-00000.parquet"))
    with pytest.raises(InputError, match="designs/part-00000"):
        stopline.load("old").rows("designs")
    assert command("resume", "old", "--engine", "inline", "--allow-changes").exit_code == 0
    run = stopline.load("old")
    assert run.trials["trial"].tolist() == before["trial"].tolist() and len(run.designs) and not run.damage()


@pytest.mark.parametrize("harm", [truncate, lambda path: path.write_bytes(b"")])
def test_litter_is_skipped_and_a_damaged_checkpoint_is_repeated(harm, monkeypatch):
    monkeypatch.setattr(journal, "REPORT_SECONDS", (0, 0))
    monkeypatch.setattr(ledger, "SAVE_SECONDS", 0)
    spec = counting({"kind": "mras", "max_iterations": 10}, evaluation={"paths": 2})
    whole, total = stopline.run(spec, "whole", "inline"), calls()
    Path("out").mkdir()
    for name in LITTER:
        Path("out", name).write_text("litter")
    Path("stop").write_text(str(total * 3 // 4))
    assert command("run", spec, "-o", "out", "--engine", "inline").exit_code == 130
    Path("stop").unlink()
    harm(last := max(Path("out/_checkpoints").iterdir(), key=lambda path: int(path.stem[2:])))
    for folder, name in itertools.product((*DATASETS, "_checkpoints"), LITTER):
        Path("out", folder, name).write_text("litter")
    calls()
    with pytest.warns(InputWarning, match=last.name):
        assert_same_bits(whole, stopline.resume("out", "inline"))
    assert calls() < total * 3 // 4


def outcome(trial, status="ok", **point):
    return Outcome({"trial": trial, "method": "m", "status": status} | point)


def store_rows(sweep, outcomes, state_columns=(), fill=None, on_written=lambda trials: None):
    folder = LocalFolder(Path("out"))
    with folder.exclusive():
        record = {"format_version": 1, "name": "rows", "state": "running"}
        manifest.write(folder, manifest.MANIFEST, record)
        manifest.write(folder, manifest.SPEC, {"sweep": sweep})
        rows = writer.Writer(folder, datasets.schemas(sweep, state_columns), on_written, fill, sweep)
        for one in outcomes:
            rows.add(one)
        rows.close()


@pytest.mark.parametrize(
    ("before", "added", "stored"),
    [
        ([1, 2], 2.5, [1.0, 2.0, 2.5]),
        ([1, 2.5], [3], ["1", "2.5", "[3]"]),
        ([[1, 2], [0.5]], 6, ["[1, 2]", "[0.5]", "6"]),
        ([True, False], "auto", ["true", "false", "auto"]),
    ],
)
def test_old_parts_take_a_wider_schema_even_if_the_rewriting_is_cut_off(
    before, added, stored, a_part_for_each_trial, monkeypatch
):
    store_rows({"a": before}, [outcome(trial, a=value) for trial, value in enumerate(before)])
    sweep, write = {"a": [*before, added], "b": [7, 8], "c": [1, 2]}, LocalFolder.write

    def cut_off(folder, name, data):
        if name == "trials/part-00001.parquet":
            raise StorageError("cut off")
        write(folder, name, data)

    with monkeypatch.context() as patch, pytest.raises(StorageError):
        patch.setattr(LocalFolder, "write", cut_off)
        store_rows(sweep, [], ["heat"], {"b": ("m", 7), "c": ("another", 1)})
    assert stopline.load("out").trials[["a", "b"]].to_dict("list") == {"a": stored[:2], "b": [7, 7]}
    store_rows(sweep, [outcome(2, a=added, b=8)], ["heat"])
    assert pd.read_parquet("out/trials")[["a", "b"]].to_dict("list") == {"a": stored, "b": [7, 7, 8]}
    assert pd.read_parquet("out/trials")["c"].isna().all()
    for dataset, schema in datasets.schemas(sweep, ["heat"]).items():
        assert all(pq.read_schema(part) == schema for part in Path("out", dataset).iterdir())


def test_only_trials_that_ended_well_give_up_their_checkpoints():
    written = []
    store_rows({}, [outcome(0), outcome(1, "failed"), outcome(2)], on_written=written.extend)
    assert written == [0, 2]


def test_opening_a_sound_run_for_writing_rewrites_no_part():
    store_rows({}, [outcome(0)])
    before = {part: part.stat().st_ino for part in Path("out").glob("*/*.parquet")}
    store_rows({}, [])
    assert before == {part: part.stat().st_ino for part in before} and len(before) == len(DATASETS)
