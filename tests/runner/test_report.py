import base64
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import stopline
from tests.support import DATA, PUT, ROWS, changed, command, fixed

pytestmark = pytest.mark.xdist_group("browser")

NAMES = ["<script>alert(1)</script>", "$x^", "_hidden " + "long" * 30]
MRAS = {"kind": "mras", "max_iterations": 4, "paths": 512}
SEARCH = {"estimates", "progress", "solvability", "iterations"}


def flaky(x, rng, replications, broken=False):
    if broken:
        raise ValueError("<b>broken</b> " + "x" * 500)
    return x[0] ** 2 + rng.random(replications)


FUNCTION = {"kind": "python", "function": flaky, "bounds": [[-1, 1]], "parameters": {"broken": False}}
RUNS = {
    "put": (
        {
            "name": NAMES[0],
            "problem": PUT,
            "macroreplications": 2,
            "methods": [*(MRAS | {"name": name} for name in NAMES), {"kind": "kriging", "design": "zc-sur"}],
            "sweep": {"problem.model.spot": [90, 100], "evaluation.sampling": ["sobol", "pseudo"]},
        },
        SEARCH | {"cost", "time", "boundary", "kriging", "estimates-problem.model.spot"},
    ),
    "bounds": (
        {
            "problem": changed(ROWS["max-call/2-100"]["problem"], exercise_dates=3),
            "methods": [{"kind": "kriging"}],
            "evaluation": {"upper_bound": True, "paths": 512},
        },
        {"estimates", "kriging", "regions"},
    ),
    "average": ({"problem": changed(PUT, underlying="average"), "methods": [MRAS]}, SEARCH | {"regions"}),
    "one trial": ({"problem": changed(PUT, exercise_dates=1), "methods": [fixed([])]}, {"estimates"}),
    "inventory": (
        {
            "problem": ROWS["zhang/case-3"]["problem"],
            "methods": [MRAS, {"kind": "spsa", "max_iterations": 5}],
        },
        SEARCH | {"cost"},
    ),
    "credit": (
        {
            "problem": {"kind": "credit", "portfolio": str(DATA / "credit-portfolio.csv")},
            "methods": [MRAS, fixed([0])],
        },
        SEARCH,
    ),
    "python": (
        {
            "problem": FUNCTION,
            "methods": [MRAS, {"kind": "kriging", "budget": 20}],
            "sweep": {"problem.parameters.broken": [True, False]},
        },
        SEARCH,
    ),
    "failed": ({"problem": FUNCTION | {"parameters": {"broken": True}}, "methods": [MRAS]}, set()),
}


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


def opened(browser, path):
    """The page's text, once it has shown itself sound on a laptop and on a phone."""
    for width in (1280, 360):
        page, events = browser.new_page(viewport={"width": width, "height": 800}), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, events.append)
        page.on(
            "request",
            lambda request, events=events: request.url.startswith("data:") or events.append(request.url),
        )
        page.goto(path.absolute().as_uri())
        page.evaluate("document.querySelector('details').open = true")
        assert events == [path.absolute().as_uri()]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0) && !document.scripts.length")
        text = page.inner_text("body")
        page.close()
    return text


@pytest.mark.parametrize("name", RUNS)
def test_the_report_fits_the_run_and_opens_cleanly(name, browser):
    spec, figures = RUNS[name]
    run = stopline.run({"evaluation": {"paths": 1024}} | spec, "out", "inline")
    path = run.report(figures="figures")
    text = opened(browser, path)
    assert figures <= {file.stem for file in Path("figures").glob("*.png")}
    assert text.index("Summary") < text.index("To repeat this run") and run.manifest["versions"]["numba"] in text
    assert ("<b>broken</b>" in text) == (name in ("python", "failed"))
    if name == "put":
        pictures = [
            ElementTree.fromstring(base64.b64decode(data))
            for data in re.findall(r"svg\+xml;base64,([^\"]+)", path.read_text())
        ]
        drawn = {piece for picture in pictures for piece in picture.itertext()}
        assert all(each in text and each in drawn for each in NAMES[:2])
        assert "<script>" not in run._repr_html_() and "<table>" in run._repr_html_()


@pytest.mark.parametrize("finished", [0, 3])
def test_an_unfinished_run_has_a_report(finished, browser):
    Path("model.py").write_text(
        "calls = []\ndef f(x, rng, n):\n    calls.append(1)\n    if len(calls) > "
        f"{2 * finished}: raise KeyboardInterrupt\n    return rng.random(n)"
    )
    spec = {
        "problem": {"kind": "python", "function": "model.py:f"},
        "methods": [fixed([])],
        "macroreplications": 9,
        "evaluation": {"paths": 2},
    }
    with pytest.raises(KeyboardInterrupt):
        stopline.run(spec, "out", "inline")
    Path("model.py").unlink()
    assert command("report", "out").exit_code == 0
    assert f"interrupted, {finished} of 9 trials" in opened(browser, Path("out/report.html"))


def test_the_page_stays_small_for_100_000_trials():
    spec = {
        "problem": ROWS["zhang/case-3"]["problem"],
        "methods": [fixed([61, 254, 40]), fixed([50, 200, 40]) | {"name": "other"}],
        "evaluation": {"paths": 64},
    }
    run = stopline.run(spec | {"sweep": {"problem.fixed_cost": [1.0]}}, "out", "inline")
    many = pd.concat([run.trials] * 50_000, ignore_index=True)
    many = many.assign(
        trial=many.index, macroreplication=many.index // 2 % 50, estimate=many["estimate"] + many.index % 7
    )
    many.assign(**{"problem.fixed_cost": many.index // 100 * 1.0}).to_parquet("out/trials/part-00000.parquet")
    assert stopline.load("out").report().stat().st_size < 1_000_000


def test_each_figure_is_a_call():
    run = stopline.run({"problem": PUT, "methods": [MRAS], "evaluation": {"paths": 64}}, engine="inline")
    true, found = run.figure("boundary").axes[0].lines
    assert true.get_ydata()[:5] == pytest.approx(ROWS["zhang-fu/put-100"]["thresholds"], abs=0.05)
    assert found.get_ydata()[:5] == pytest.approx(run.trials["solution"][0], abs=0.05)
    with pytest.raises(stopline.InputError, match="does not fit"):
        run.figure("regions")


def test_a_setting_that_two_methods_sweep_has_one_column():
    methods = [MRAS | {"name": name} for name in "ab"]
    sweep = {"methods.a.candidates": [11, 12], "methods.b.candidates": [13]}
    stopline.run({"problem": PUT, "methods": methods, "sweep": sweep}, "out", "inline")
    rows = [line.split()[:2] for line in command("show", "out").stdout.splitlines()]
    assert all(row in rows for row in (["candidates", "method"], ["11", "a"], ["12", "a"], ["13", "b"]))
