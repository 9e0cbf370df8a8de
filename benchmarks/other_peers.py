"""StOpt and FinancePy

They need other versions of NumPy and numba, so they run in an environment of their own, one after the other
with Stopline. Neither gives a bound. Each is shown at the more efficient of two settings, by its root mean squared
error over five seeds and its time. StOpt regresses on the paths that it is given, which are scrambled Sobol points
along their principal components. FinancePy simulates antithetic paths, and ignores its `use_sobol`. Stopline prices
that put on a grid, so the row compares methods: FinancePy has no grid for a Bermudan equity option.

On the swing StOpt gets the quickest of twenty settings whose error is within 0.1%. Stopline is kept from its grid, and
closes a 95% interval around both bounds to that width, which leaves its price about a quarter of that error.
"""

import functools
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import stopline
from benchmarks.measure import ROWS, Row, number, seconds
from runner.pricing import pricer
from runner.pricing.simulation import SIMULATED_BERMUDAN


def _python() -> Path:
    folder = Path(os.environ.get("STOPLINE_PEERS") or Path(sys.prefix, "peers"))
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        for package in ("pystopt", "financepy"):
            subprocess.run([folder / "bin" / "pip", "install", "--quiet", package], capture_output=True)
    return folder / "bin" / "python"


def _results(script: str, value: float) -> list[tuple[float, float]] | str:
    """The error and the seconds of each setting, or why there are none."""
    one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    words = [_python(), "-I", Path(__file__).with_name("peer_scripts.py"), script]
    done = subprocess.run(words, env=os.environ | one_core, capture_output=True, text=True)
    if done.returncode:
        return f"did not install or run: {done.stderr.strip().splitlines()[-1][:100]}"
    results = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("[[")]
    return [(float(np.sqrt(np.mean((np.array(values) - value) ** 2))), took) for _, took, values in results]


def swing() -> Iterator[Row]:
    row, label = (
        ROWS["mean-reverting/swing"],
        "A swing of ten rights on 52 dates by simulation, to 0.1%: speed over StOpt's",
    )
    if isinstance(results := _results("stopt_swing", row["value"]), str):
        yield Row(label, results)
        return
    error, took = min(
        (each for each in results if each[0] < 1e-3 * row["value"]), key=lambda each: each[1], default=min(results)
    )
    with mock.patch.object(pricer, "SOLVERS", [SIMULATED_BERMUDAN]):
        stopline.price(row["problem"], 10.0, engine="inline")
        quote = stopline.price(row["problem"], engine="inline")
    ours = f"an interval {quote.ci_high - quote.ci_low:.2g} wide in {number(quote.seconds)} s"
    measured = f"{number(took / quote.seconds)} ×: {ours}, against an error of {error:.2g} in {number(took)} s"
    yield Row(label, measured, "10 ×", took >= 10 * quote.seconds)


def peers() -> Iterator[Row]:
    for script, label, name in (
        ("stopt", "StOpt on the five-asset max-call", "max-call/5-100"),
        ("financepy", "FinancePy on the 50-date put", "longstaff-schwartz/36-0.2-1"),
    ):
        row = ROWS[name]
        if isinstance(results := _results(script, row["value"]), str):
            yield Row(label, results)
            continue
        error, took = min(results, key=lambda each: each[0] ** 2 * each[1])
        price = functools.partial(stopline.price, row["problem"], error, engine="inline")
        price()
        ours = seconds(price)
        yield Row(
            label,
            f"an error of {error:.2g} in {number(took)} s; Stopline's whole interval is that wide "
            f"in {number(ours)} s, {number(took / ours)} × as fast",
        )


BENCHMARKS = (peers, swing)
