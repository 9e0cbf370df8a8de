"""A user's code and data, inline."""

import hashlib
import os
import sys
import tempfile
from pathlib import Path

import pytest

import stopline
from runner import limits
from runner.spec.study import Study
from tests.projects import PROJECTS, outcomes, script, spec_of, write
from tests.support import command, write_spec


def run(spec, output=None):
    return outcomes(stopline.run(spec, output, engine="inline"))


@pytest.mark.parametrize("name", PROJECTS)
def test_ordinary_python_works_from_another_folder_and_leaves_the_process_as_it_was(name):
    files, data = PROJECTS[name]
    write("project", files)
    before = os.getcwd(), sys.path[:], sys.modules["tasks"], sys.modules["runner"], sys.modules["__main__"].__spec__
    assert run(write_spec(spec_of(f"{next(iter(files))}:f", files=data), "project/spec.json")) == [7]
    assert before == (
        os.getcwd(),
        sys.path,
        sys.modules["tasks"],
        sys.modules["runner"],
        sys.modules["__main__"].__spec__,
    )
    assert "model" not in sys.modules


def test_two_projects_and_an_edited_file_keep_their_own_modules():
    lazy = script("__import__('helper').LEVEL")
    write(".", {"a/model.py": lazy, "a/helper.py": "LEVEL = 1", "b/model.py": lazy, "b/helper.py": "LEVEL = 2"})
    assert run(spec_of() | {"sweep": {"problem.function": ["a/model.py:f", "b/model.py:f"]}}) == [1, 2]
    write("a", {"helper.py": "LEVEL = 3"})
    assert run(spec_of("a/model.py:f")) == [3]


def test_without_files_the_working_directory_and_the_files_place_are_the_users():
    reads = "int(open('one').read()) + int((pathlib.Path(__file__).parent / 'two').read_text())"
    write(".", {"one": "1", "code/two": "2", "code/model.py": script(reads), "code/queue.py": script(reads)})
    assert run(spec_of("code/model.py:f")) == run(spec_of("code/queue.py:f")) == [3]


def test_a_callable_finds_its_files():
    write(".", {"listed": "7", "unlisted": ""})
    assert run(spec_of(lambda x, rng, n: [int(Path(*os.listdir()).read_text())] * n, files=["listed"])) == [7]


@pytest.mark.parametrize("raised", ["BaseException", "GeneratorExit", "__import__('asyncio').CancelledError"])
def test_any_exception_is_blamed_on_the_users_own_file_and_line(raised):
    write(".", {"model.py": f"def f(x, rng, n):\n    raise {raised}\n", "data": ""})
    (error,) = run(spec_of(files=["data"]))
    assert f'"{Path("model.py").absolute()}", line 2' in error and f"raise {raised}" in error


WATCHED = {
    "model.py": script("importlib.import_module(rule).SEVEN"),
    "seven.py": "SEVEN = 7",
    "plot.py": "",
    "data/a.csv": "1",
    "data/b.csv": "2",
}


@pytest.mark.parametrize(
    ("path", "content", "noticed"),
    [
        ("data/a.csv", "3", True),
        ("data/c.csv", "3", True),
        ("data/b.csv", None, True),
        ("seven.py", "SEVEN = 8", True),
        ("plot.py", "broken(", False),
        ("data/.DS_Store", "", False),
    ],
)
def test_resuming_notices_a_change_to_what_the_function_uses_and_no_other(path, content, noticed):
    write(".", WATCHED | {"model.py": script("importlib.import_module(rule).SEVEN / os.path.exists(GO)", GATE)})
    Path("gate.py").write_text(f"GO = {os.path.abspath('go')!r}")
    assert "ZeroDivisionError" in run(spec_of(files=["data"], parameters={"rule": "seven"}), "out")[0]
    Path("go").touch()
    Path(path).unlink() if content is None else Path(path).write_text(content)
    result = command("resume", "out", "--engine", "inline")
    assert (result.exit_code == 2 and path in result.stderr) if noticed else result.exit_code != 2, result.stderr


GATE = "import os\nfrom gate import GO"


def test_a_modules_digest_is_of_its_text_as_in_stored_runs():
    write(".", {"model.py": script(7).replace("\n", "\r\n"), "plot.py": ""})
    assert Study.load(spec_of()).files == {"model.py": hashlib.sha256(script(7).encode()).hexdigest()}


def test_environments_results_and_large_trees_do_not_travel():
    write(".", WATCHED | {"env/pyvenv.cfg": "", "env/a.py": "", "large/a.py": "#" * (3 << 20)})
    write("data/out", {"manifest.json": "", "spec.json": ""})
    study = Study.load(spec_of(files=["data"]))
    assert {*study.files, *study.spare_files} == set(WATCHED)


def test_a_study_reads_its_files_once():
    write(".", {"model.py": script("open('data').read()"), "data": "7"})
    study = Study.load(spec_of(files=["data"]) | {"sweep": {"problem.parameters.rule": ["a", "b"]}})
    Path("data").unlink()
    first, second = (setup.problem.function.project for setup in study.setups())
    assert first is second


@pytest.mark.parametrize(("entry", "words"), [("gone.csv", "gone.csv: no such"), ("empty", "no files"), ("big", "256")])
def test_missing_or_excessive_data_is_refused(entry, words):
    write(".", {"model.py": script(7), "big": ""})
    os.truncate("big", limits.DATA_BYTES + 1)
    Path("empty").mkdir()
    result = command("run", write_spec(spec_of(files=[entry])), "--engine", "inline")
    assert result.exit_code == 2 and "problem.files" in result.stderr and words in result.stderr


def test_the_copy_goes_elsewhere_if_the_temporary_folder_cannot_be_written(monkeypatch, tmp_path):
    write(".", {"model.py": script("open('data').read()"), "data": "7", "not-a-folder": ""})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "not-a-folder"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert run(spec_of(files=["data"])) == [7]
    assert len(list(tmp_path.glob("cache/*/*/data"))) == 1
