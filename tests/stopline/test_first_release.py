"""The two promises, held against what the first release left: its interface, a program, and stored runs."""

import functools
import inspect
import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import stopline
from stopline.commands import main
from tests.support import DATA, DATASETS, command

RELEASE = DATA / "first-release"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
RUNS = sorted(name[:-4] for name in zipfile.ZipFile(RELEASE / "runs.zip").namelist() if name.endswith(".npz"))


@pytest.mark.full
def test_its_program_runs():
    done = subprocess.run([sys.executable, shutil.copy(RELEASE / "program.py", ".")], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_its_names_and_arguments_stay_where_they_were():
    found = {name: functools.reduce(getattr, name.split("."), stopline) for name in INTERFACE["names"]}
    for name, arguments in INTERFACE["arguments"].items():
        now = list(inspect.signature(found[name]).parameters.values())
        assert [[each.name, repr(each.default)] for each in now[: len(arguments)]] == arguments
        assert all(each.default is not each.empty for each in now[len(arguments) :])


def test_its_flags_and_keys_are_still_taken():
    for name, flags in INTERFACE["flags"].items():
        assert set(flags) <= {flag for each in main.commands[name].params for flag in each.opts}
    tables = json.loads(command("schema").stdout)["$defs"]
    for name, keys in INTERFACE["keys"].items():
        assert set(keys) <= set(tables[name].get("properties", ()))


@pytest.mark.parametrize("name", RUNS)
def test_its_run_opens_whole_and_each_policy_decides_as_it_did(name):
    shutil.unpack_archive(RELEASE / "runs.zip")
    run, asked = stopline.load(name), np.load(f"{name}.npz")
    assert all(len(run.rows(dataset)) == len(pd.read_parquet(f"{name}/{dataset}")) for dataset in DATASETS)
    assert 0 < asked["decisions"].mean() < 1
    for trial, decisions in zip(run.trials["trial"], asked["decisions"], strict=True):
        policy = run.policy(trial)
        assert policy.state_names == asked["names"].tolist()
        if "maximum" in policy.state_names:  # at its extreme a lookback pays nothing; the release saw a rounding error
            decisions &= asked["states"][..., 0] < asked["states"][..., policy.state_names.index("maximum")]
        assert np.array_equal([policy.exercise(date, each) for date, each in enumerate(asked["states"])], decisions)


def test_its_runs_hold_every_kind_of_policy():
    shutil.unpack_archive(RELEASE / "runs.zip")
    parts = {part for run in RUNS for name in pd.read_parquet(f"{run}/policies")["name"] for part in name.split("/")}
    assert {"timing", "value", "regions", "sloped", "polynomial", "cells", "hinges", "network", "expansion"} <= parts
