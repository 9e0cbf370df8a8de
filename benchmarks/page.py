"""docs/benchmarks.md, read and written. A section's comment says how many of its rows each benchmark gave."""

import importlib
import importlib.metadata
import itertools
import re
from types import ModuleType

from benchmarks.measure import ROOT, Row
from cluster import machine
from runner.results import manifest

GROUPS = (
    "search",
    "selection",
    "regression",
    "pricing",
    "american",
    "books",
    "heston",
    "desk",
    "many_assets",
    "own_model",
    "controls",
    "other_peers",
    "testbed",
    "noisy_functions",
    "beyond",
    "engine",
    "kernels",
    "scaling",
)
_PAGE = ROOT / "docs" / "benchmarks.md"
_COLUMNS = "| | Measured | Target | |\n|---|---|---|---|\n"


def module_of(group: str) -> ModuleType:
    return importlib.import_module(f"benchmarks.{group}")


def line_of(row: Row) -> str:
    verdict = "" if row.met is None else "met" if row.met else "**missed**"
    return f"| {row.what} | {row.measured} | {row.target} | {verdict} |"


def replace(group: str, rows: dict[str, list[str]]) -> None:
    """Write these benchmarks' rows and the section's text, and keep every other row."""
    page = _PAGE.read_text("utf-8") if _PAGE.exists() else ""
    sections = {name: text for text, name in re.findall(r"(?s)(<!-- (\w+):.*?)(?=\n<!-- |\Z)", page)}
    sections[group] = _section(group, _rows_in(sections.get(group, "")) | rows)
    _PAGE.write_text("\n".join([_head(), *(sections[name] for name in GROUPS if name in sections)]), "utf-8")


def _rows_in(section: str) -> dict[str, list[str]]:
    counts = re.findall(r"(\w+) (\d+)", section.partition("\n")[0])
    lines = iter(section.partition(_COLUMNS)[2].splitlines())
    return {name: list(itertools.islice(lines, int(count))) for name, count in counts}


def _section(group: str, rows: dict[str, list[str]]) -> str:
    module = module_of(group)
    title, _, method = str(module.__doc__).partition("\n\n")
    names = [benchmark.__name__ for benchmark in module.BENCHMARKS if benchmark.__name__ in rows]
    counts = ", ".join(f"{name} {len(rows[name])}" for name in names)
    table = "".join(f"{line}\n" for name in names for line in rows[name])
    return f"<!-- {group}: {counts} -->\n## {title}\n\n{method}\n{_COLUMNS}{table}"


def _head() -> str:
    versions = manifest.versions() | {
        name: importlib.metadata.version(name) for name in ("QuantLib", "cmaes", "optuna")
    }
    return (
        "# Benchmarks\n\n"
        "`make bench` writes this page. `ONLY=pricing` rewrites one section, and `ONLY=pricing.book` the rows of one\n"
        "function. A peer gets the best of the engines and settings that its section names, and Stopline its defaults\n"
        "unless a row says otherwise. Both run in the same process, on one core unless a section says otherwise, with\n"
        "compilation left out. A ratio is the median of several rounds, with their range in brackets.\n\n"
        f"Measured on {machine.usable_cores()} virtual cores of an {machine.processor()}, with "
        f"{', '.join(f'{name} {version}' for name, version in versions.items())}.\n"
    )
