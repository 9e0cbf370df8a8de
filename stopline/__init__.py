"""Stopline: simulation-optimisation experiments on a laptop or a Ray cluster.

>>> run = stopline.run("study.toml")
>>> run.trials
"""

import importlib
from typing import TYPE_CHECKING, Any

from stopline._path import claim_packages

claim_packages()

if TYPE_CHECKING:
    from cluster.engine import ClusterError
    from runner.errors import InputError, InputWarning
    from runner.methods.user.interface import Search
    from runner.pricing.quote import Quote
    from runner.reports.run import Run
    from runner.version import __version__
    from stopline.api import compare, load, price, price_book, resume, run
    from stopline.interfaces import Payoff, Step
    from tasks.simulation import Infeasible

# Each name is imported on first use, so that `stopline --help` stays quick.
_HOMES = {
    "ClusterError": "cluster.engine",
    "Infeasible": "tasks.simulation",
    "InputError": "runner.errors",
    "InputWarning": "runner.errors",
    "Payoff": "stopline.interfaces",
    "Quote": "runner.pricing.quote",
    "Run": "runner.reports.run",
    "Search": "runner.methods.user.interface",
    "Step": "stopline.interfaces",
    "__version__": "runner.version",
}

__all__ = [
    "ClusterError",
    "Infeasible",
    "InputError",
    "InputWarning",
    "Payoff",
    "Quote",
    "Run",
    "Search",
    "Step",
    "__version__",
    "compare",
    "load",
    "price",
    "price_book",
    "resume",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'stopline' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "stopline.api")), name)


def __dir__() -> list[str]:
    return __all__
