"""Every example of the manual runs, in an empty folder, from the installed command."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from runner.checks.table import keys_of
from runner.evaluation.settings import Evaluation
from runner.methods import METHODS
from runner.problems import PROBLEMS
from runner.problems.option.contract import ContractTable
from runner.problems.option.models import MODELS
from stopline.commands import main
from tests.support import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page):
    return re.findall(r'(?ms)^```(\w*)(?: title="(.*?)")?\n(.*?)^```', page.read_text())


SLOW = {
    "tutorial",
    "results",
    "own-method",
    "suites",
    "continuing",
    "selection",
    "options-tutorial",
    "credit",
}  # each runs whole studies
WITH_EXAMPLES = [pytest.param(page, marks=[pytest.mark.full] * (page.stem in SLOW)) for page in PAGES if blocks(page)]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_of_a_page_run(page):
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text)
        elif language == "sh":
            done = subprocess.run(["sh", "-ec", text], env=os.environ | PATH, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        elif language == "console":  # these need a cluster, so their commands and flags alone are checked
            for name, rest in re.findall(r"(?m)^\$ stopline (\w+)(.*)", text):
                assert set(re.findall(r"--[\w-]+", rest)) <= {
                    flag for option in main.commands[name].params for flag in option.opts
                }
        else:
            assert language == "text"
    if Path("without_stopline.py").exists():
        barred = (
            "import sys, runpy; sys.modules.update(stopline=None, runner=None, "
            "tasks=None); runpy.run_path('without_stopline.py')"
        )
        assert (
            "cross-entropy"
            in subprocess.run([sys.executable, "-c", barred], capture_output=True, text=True, check=True).stdout
        )


def test_the_examples_folder_runs():
    examples = ROOT / "examples"
    assert command("price", examples / "capped-call.toml", "--width", 0.1).exit_code == 0
    assert command("run", examples / "capped-call.toml", "--engine", "inline").exit_code == 0
    assert command("price", examples / "book.csv").exit_code == 0
    assert (
        "cross-entropy"
        in subprocess.run(
            [sys.executable, examples / "from_python.py"], capture_output=True, text=True, check=True
        ).stdout
    )


def test_the_notebook_runs_and_its_paired_lead_is_the_difference_of_the_regrets(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    names = {}
    for cell in json.loads((ROOT / "examples" / "analyse_a_run.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    lead, regret = names["lead"], names["regret"]
    assert ((lead["mean"] - (regret["longstaff-schwartz"] - regret["mras"])).abs() < 4 * lead["sem"]).all()
    assert names["thresholds"].shape[1] == 5


def test_links_lead_somewhere_and_every_key_is_documented():
    for page in PAGES:
        for target, _, anchor in (
            link.partition("#") for link in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text())
        ):
            file = page.parent / target if target else page
            assert file.exists()
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", line).lower().replace(" ", "-")
                for line in re.findall(r"(?m)^#+ (.*)", file.read_text())
            ]
    manual = "".join(page.read_text() for page in PAGES)
    tables = [Evaluation, ContractTable, *METHODS.values(), *PROBLEMS.values(), *MODELS.values()]
    assert not {key for table in tables for key in keys_of(table) if not re.search(rf"\b{key}\b", manual)}


@pytest.mark.parametrize("name", [name for name, each in main.commands.items() if not each.hidden])
def test_every_command_has_an_example_in_its_help(name):
    assert re.search(rf"Examples?:\n\s+stopline {name}", command(name, "--help").stdout)


def test_the_shell_completes_commands_and_studies():
    def completions(words):
        asked = {
            "_STOPLINE_COMPLETE": "bash_complete",
            "COMP_WORDS": words,
            "COMP_CWORD": str(words.count(" ")),
        }
        return subprocess.run(["stopline"], env=os.environ | PATH | asked, capture_output=True, text=True).stdout

    assert "plain,reproduce" in completions("stopline rep") and completions("stopline init dem") == "plain,demo\n"
