"""Users' projects, each of whose functions returns 7 if what it tries works."""

from pathlib import Path

from tests.support import fixed

_HEAD = "import dataclasses, importlib, importlib.resources, inspect, multiprocessing, pathlib, pickle, sys, typing\n"


def script(value, before=""):
    return f"{_HEAD}{before}\ndef f(x, rng, n, rule=''):\n    return [float({value})] * n\n"


_CLASS = """
@dataclasses.dataclass
class Fit:
    level: 'Level' = 7
    kind: 'typing.ClassVar[int]' = 0
Level = int
"""
_POOL = """
import helper
def work(_):
    return helper.SEVEN
def pooled():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.map_async(work, [0]).get(60)[0]
SEEN = []
"""
_READS = """
def read():
    here = pathlib.Path(__file__).parent
    texts = [open("one.txt").read(), (here / "../one.txt").read_text(), open("tables/deep/two.txt").read()]
    return sum(map(int, [*texts, (importlib.resources.files("pack") / "three.txt").read_text()]))
EARLY = read()
"""
_ONCE = "SEEN[0] if SEEN else SEEN.append(pooled()) or SEEN[0]"
_SEVEN = "SEVEN = 7"

# The function's file comes first.
PROJECTS = {
    "a computed import": (
        {"model.py": script("importlib.import_module('neves'[::-1]).SEVEN"), "seven.py": _SEVEN},
        [],
    ),
    "a package's computed import": (
        {
            "model.py": script("importlib.import_module(f'rules.r{3 + 4}').SEVEN"),
            "rules/r7.py": "from .base import *",
            "rules/base.py": _SEVEN,
        },
        [],
    ),
    "looking at itself": (
        {
            "model.py": script(
                "sys.modules[__name__].Fit().level * ('class Fit' in inspect.getsource(Fit)) "
                "* (typing.get_type_hints(Fit)['level'] is int) * len(dataclasses.fields(Fit))",
                _CLASS,
            )
        },
        [],
    ),
    "a pickle of its own class": (
        {
            "model.py": script("pickle.load(open('fit.pkl', 'rb')).level"),
            "fitting.py": _HEAD + _CLASS,
            "fit.pkl": b"\x80\x04\x8c\x07fitting\x8c\x03Fit\x93)\x81.",
        },
        ["fit.pkl"],
    ),
    "numba's cache": ({"model.py": script("g()", "import numba\n@numba.njit(cache=True)\ndef g(): return 7")}, []),
    "a spawned pool under our name": ({"tasks.py": script(_ONCE, _POOL), "helper.py": _SEVEN}, []),
    "a spawned pool and a dotted name": ({"my-model.v2.py": script(_ONCE, _POOL), "helper.py": _SEVEN}, []),
    "our names": (
        {
            "model.py": script("importlib.import_module('runner').SEVEN * bool(stopline.run)", "import stopline"),
            "runner.py": _SEVEN,
            "cluster.py": "raise SystemExit",
        },
        [],
    ),
    "libraries' names": (
        {
            "queue.py": script(
                "random.SEVEN * hasattr(sys.modules['random'], 'gauss')", "import random, tempfile\ntempfile.mktemp()"
            ),
            "random.py": _SEVEN,
        },
        [],
    ),
    "data": (
        {
            "src/model.py": script("(EARLY + read()) / 2", _READS),
            "one.txt": "1",
            "tables/deep/two.txt": "2",
            "src/pack/__init__.py": "",
            "src/pack/three.txt": "3",
        },
        ["one.txt", "tables", "src/pack/three.txt"],
    ),
}

_MODEL = "def f(x, rng, n):\n    import helper\n    return [float(helper.LEVEL)] * n\n"
_METHOD = """
def f(search):
    (mean,), _ = search.score([search.start], 1)
    import helper
    search.recommend([mean * helper.LEVEL])
"""

# A problem and two methods, whose files have the same names: (the files, a spec whose solutions are [2] and [3]).
CLASHING = (
    {"model.py": _MODEL, "first/model.py": _METHOD, "second/model.py": _METHOD}
    | {"helper.py": "LEVEL = 1", "first/helper.py": "LEVEL = 2", "second/helper.py": "LEVEL = 3"},
    {
        "problem": {"kind": "python", "function": "model.py:f", "bounds": [[0, 9]]},
        "methods": [{"kind": "python", "name": name, "function": f"{name}/model.py:f"} for name in ("first", "second")],
        "evaluation": {"paths": 4},
    },
)


def write(folder, files):
    for name, content in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def spec_of(function="model.py:f", macroreplications=1, **keys):
    return {
        "problem": {"kind": "python", "function": function, **keys},
        "methods": [fixed([])],
        "evaluation": {"paths": 4},
        "macroreplications": macroreplications,
    }


def outcomes(run):
    return [row.estimate if row.status == "ok" else row.error for row in run.trials.itertuples()]
