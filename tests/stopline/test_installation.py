"""What is built here works elsewhere: outside the checkout, read-only, and for a user who is not root."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import pytest

from tests.support import ROOT

NOBODY = 65534
FLAGS = "--call --underlying max --spot 100,100 --strike 100 --rate 0.05 --volatility 0.2 --maturity 1"


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def artefact(source, folder):
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    call(sys.executable, "-m", "build", f"--{source}", "--outdir", folder / "dist", ROOT)
    return next((folder / "dist").iterdir())


def install(source, folder, whole):
    """The quick test lends the new environment this one's dependencies; the full one installs its own."""
    call(sys.executable, "-m", "venv", folder / "env")
    python = folder / "env" / "bin" / "python"
    call(python, "-m", "pip", "install", *["--no-deps"] * (not whole), artefact(source, folder))
    if not whole:
        next((folder / "env" / "lib").glob("*/site-packages")).joinpath("lent.pth").write_text(
            sysconfig.get_path("purelib")
        )
    return python


def as_a_plain_user(folder):
    """Root gives up its name and powers, but for reading: its Python may lie in its own home."""
    if os.geteuid() or not shutil.which("setpriv"):
        return []
    os.chown(folder, NOBODY, NOBODY)
    return [
        "setpriv",
        f"--reuid={NOBODY}",
        f"--regid={NOBODY}",
        "--clear-groups",
        "--inh-caps=+dac_read_search",
        "--ambient-caps=+dac_read_search",
    ]


@pytest.mark.parametrize(
    ("source", "whole"),
    [
        ("wheel", False),
        *(pytest.param(source, True, marks=pytest.mark.full) for source in ("wheel", "sdist", "git")),
    ],
)
def test_an_installed_copy_runs_a_study_on_ray_prices_and_reports(source, whole):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        folder.chmod(0o755)
        python, home = install(source, folder, whole), folder / "mes études"
        call("chmod", "-R", "a-w", folder / "env")
        home.mkdir()
        (home / "tasks.py").write_text("raise SystemExit('not ours')")
        user = as_a_plain_user(home)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}

        def stopline(words):
            return call(
                *user,
                python.with_name("stopline"),
                *words.split(),
                cwd=home,
                env=environment | {"HOME": str(home)},
            )

        try:
            place = call(python, "-c", "import stopline; print(stopline.__file__)").stdout.strip()
            assert place.startswith(temporary) and Path(place).with_name("py.typed").exists()
            run = stopline("run demo --set macroreplications=1 -o out")
            assert "6 of 6 trials" in run.stdout and "Compiling" in run.stderr
            assert "95% interval" in stopline(f"price {FLAGS}").stdout
            stopline("report out")
            assert (home / "out" / "report.html").stat().st_size > 50_000 and "version" in stopline("--version").stdout
        finally:
            call("chmod", "-R", "u+w", folder / "env")
