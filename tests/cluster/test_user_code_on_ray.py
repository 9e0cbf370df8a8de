"""A user's code and data, on workers that cannot read the originals."""

import hashlib
import os
import shutil

import pytest

import stopline
from cluster import connection
from runner.spec.study import Study
from tests.projects import PROJECTS, outcomes, script, spec_of, write
from tests.support import PUT, assert_same_bits, changed, write_spec

pytestmark = pytest.mark.xdist_group("ray")


@pytest.fixture(scope="module", autouse=True)
def _callers_ray():
    with connection.connected(None, 2):
        yield


@pytest.fixture
def _originals_vanish(monkeypatch, tmp_path):
    """Once the spec has been checked; and so does the copy that the driver unpacked to check it."""
    survey = Study._survey

    def survey_and_remove(study):
        with monkeypatch.context() as patch:
            patch.setattr("tasks.user_files._stores", lambda: [tmp_path / "project" / "copies"])
            survey(study)
        shutil.rmtree(tmp_path / "project")

    monkeypatch.setattr(Study, "_survey", survey_and_remove)


@pytest.mark.usefixtures("_originals_vanish")
@pytest.mark.parametrize("name", PROJECTS)
def test_ordinary_python_works_with_no_shared_disk(name):
    files, data = PROJECTS[name]
    write("project", files)
    spec = write_spec(spec_of(f"{next(iter(files))}:f", 3, files=data), "project/spec.json")
    assert outcomes(stopline.run(spec, engine="ray")) == [7] * 3


@pytest.mark.usefixtures("_originals_vanish")
def test_a_traceback_names_the_users_file_which_the_worker_never_saw():
    write("project", {"model.py": "def f(x, rng, n):\n    return 1 / 0\n"})
    (error,) = outcomes(stopline.run(spec_of("project/model.py:f"), engine="ray"))
    assert f'"{os.path.abspath("project/model.py")}", line 2' in error and "return 1 / 0" in error


def test_workers_that_live_on_see_each_edit_of_code_and_data():
    for code, data in ((10, 1), (20, 1), (20, 2)):
        write(".", {"model.py": script("helper.LEVEL", "import helper"), "data": str(data)})
        write(".", {"helper.py": f"LEVEL = {code} + int(open('data').read())"})
        assert outcomes(stopline.run(spec_of(macroreplications=4, files=["data"]), engine="ray")) == [code + data] * 4


def test_a_payoff_reads_its_files_on_every_engine():
    payoff = "def pay(time, prices):\n    return (float(open('strike').read()) - prices[:, 0]).clip(0)"
    write("project", {"pay.py": payoff, "strike": "100"})
    problem = changed(PUT, kind=None, strike=None, payoff="pay.py:pay") | {"files": ["strike"]}
    methods = [{"kind": "longstaff-schwartz", "paths": 512}]
    spec = write_spec({"problem": problem, "methods": methods, "evaluation": {"paths": 512}}, "project/spec.json")
    inline = stopline.run(spec, engine="inline")
    assert inline.trials["estimate"][0] > 0
    assert_same_bits(inline, stopline.run(spec, engine="ray"))


@pytest.mark.parametrize("points", [1, 8])
def test_large_data_is_stored_and_hashed_once_for_a_whole_sweep(points, monkeypatch):
    import ray

    size = 2_000_000
    write(".", {"model.py": script("pathlib.Path('data').stat().st_size"), "data": os.urandom(size)})
    put, sha256, stored, hashed = ray.put, hashlib.sha256, [], []
    monkeypatch.setattr(ray, "put", lambda value: stored.append(len(value)) or put(value))
    monkeypatch.setattr(hashlib, "sha256", lambda data=b"": hashed.append(len(data)) or sha256(data))
    spec = spec_of(files=["data"]) | {"sweep": {"problem.parameters.rule": list(range(points))}}
    assert outcomes(stopline.run(spec, engine="ray")) == [size] * points
    assert [length // size for length in stored] == [1]
    assert sum(length >= size for length in hashed) == 2  # for the manifest, and for the archive's name
