"""python -m benchmarks [GROUP | GROUP.FUNCTION]...: run benchmarks, and rewrite their rows of the page."""

import sys
import time
from collections.abc import Callable, Iterator

from benchmarks import page
from benchmarks.measure import Row
from cluster.engine import one_thread


def named(word: str) -> list[tuple[str, Callable[[], Iterator[Row]]]]:
    group, _, name = word.partition(".")
    if group not in page.GROUPS:
        sys.exit(f"No such group: {group}. Allowed: {', '.join(page.GROUPS)}")
    benchmarks = {benchmark.__name__: benchmark for benchmark in page.module_of(group).BENCHMARKS}
    if name and name not in benchmarks:
        sys.exit(f"No such benchmark in {group}: {name}. Allowed: {', '.join(benchmarks)}")
    return [(group, benchmarks[each]) for each in ([name] if name else benchmarks)]


def main() -> None:
    chosen = [each for word in sys.argv[1:] or page.GROUPS for each in named(word)]
    for group, benchmark in chosen:
        lines, started = [], time.perf_counter()
        with one_thread():
            for row in benchmark():
                lines.append(page.line_of(row))
                print(lines[-1], flush=True)
        page.replace(group, {benchmark.__name__: lines})
        print(f"{group}.{benchmark.__name__} took {time.perf_counter() - started:.0f} s", flush=True)


main()
