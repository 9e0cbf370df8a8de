"""Finding Stopline's own packages from a folder that holds the user's `tasks.py`, `runner.py` or `cluster.py`."""

import importlib
import importlib.util
import os
import sys

_PACKAGES = ("tasks", "cluster", "runner")
_HOME = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def _is_the_command() -> bool:
    """Whether this import is on behalf of `python -m stopline`, or of the installed command."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)] in ("stopline", "-mstopline")
    return os.path.basename(program).removesuffix(".exe") == "stopline"


def claim_packages() -> None:
    """The command puts its own packages first. A script keeps its modules, and is told which is in the way."""
    if "tasks.user_imports" in sys.modules:  # ours are loaded, and a user's function on a worker is importing us
        return
    if _is_the_command():
        sys.path.insert(0, _HOME)
        for package in _PACKAGES:
            importlib.import_module(package)
        del sys.path[0]
    for package in _PACKAGES:
        loaded = sys.modules.get(package)
        found = (
            getattr(loaded, "__file__", None) if loaded else getattr(importlib.util.find_spec(package), "origin", None)
        )
        if found and os.path.realpath(found) != os.path.realpath(os.path.join(_HOME, package, "__init__.py")):
            raise ImportError(
                f"{found} hides Stopline's own package {package!r}. Rename it, run the script from another "
                "folder, or use the `stopline` command, which works beside it.",
                name=package,
                path=found,
            )
        importlib.import_module(package)
