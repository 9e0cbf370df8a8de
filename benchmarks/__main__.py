"""python -m benchmarks [GROUP]...: run groups of benchmarks, and rewrite their sections of the page."""

import importlib
import importlib.metadata
import re
import sys

from benchmarks.measure import ROOT
from cluster import connection
from cluster.engine import one_thread
from runner.results import manifest

GROUPS = (
    "search",
    "regression",
    "pricing",
    "controls",
    "other_peers",
    "beyond",
    "engine",
    "kernels",
    "scaling",
)
PAGE = ROOT / "docs" / "benchmarks.md"


def section(group: str) -> str:
    module = importlib.import_module(f"benchmarks.{group}")
    title, _, method = str(module.__doc__).partition("\n\n")
    lines = [f"## {title}", "", method, "| | Measured | Target | |", "|---|---|---|---|"]
    print(title, flush=True)
    for benchmark in module.BENCHMARKS:
        for row in benchmark():
            verdict = "" if row.met is None else "met" if row.met else "**missed**"
            lines.append(f"| {row.what} | {row.measured} | {row.target} | {verdict} |")
            print(lines[-1], flush=True)
    return "\n".join(lines) + "\n"


def head() -> str:
    versions = manifest.versions() | {"QuantLib": importlib.metadata.version("QuantLib")}
    return (
        "# Benchmarks\n\n`make bench` writes this page; `make bench ONLY=pricing` "
        "rewrites one section. Each peer runs in the same\n"
        "process and run as Stopline, on one core unless a section says "
        "otherwise, with compilation left out. A ratio is\n"
        "the median of several rounds, with the least and the greatest in brackets.\n\n"
        f"Measured on {connection.usable_cores()} virtual cores of an {manifest.cpu()}, with "
        f"{', '.join(f'{name} {version}' for name, version in versions.items())}.\n"
    )


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"No such group: {', '.join(unknown)}. Allowed: {', '.join(GROUPS)}")
    for group in sys.argv[1:] or GROUPS:
        with one_thread():
            written = section(group)
        kept = dict(
            re.findall(r"(?s)<!-- (\w+) -->\n(.*?)(?=\n<!-- |\Z)", PAGE.read_text("utf-8") if PAGE.exists() else "")
        ) | {group: written}
        PAGE.write_text(
            head() + "".join(f"\n<!-- {name} -->\n{kept[name]}" for name in GROUPS if name in kept), "utf-8"
        )


main()
