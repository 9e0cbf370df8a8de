"""StOpt and FinancePy

They need other versions of NumPy and numba, so they run in an environment of their own, one after the other
with Stopline. Neither gives a bound. Each is shown at the more efficient of two settings, by its root mean squared
error over five seeds and its time. StOpt regresses on the paths that it is given, which are scrambled Sobol points
along their principal components. FinancePy simulates antithetic paths, and ignores its `use_sobol`. Stopline prices
that put on a grid, so the row compares methods: FinancePy has no grid for a Bermudan equity option.
"""

import functools
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import stopline
from benchmarks.measure import ROWS, Row, number, seconds


def _python() -> Path:
    folder = Path(os.environ.get("STOPLINE_PEERS") or Path(sys.prefix, "peers"))
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        for package in ("pystopt", "financepy"):
            subprocess.run([folder / "bin" / "pip", "install", "--quiet", package], capture_output=True)
    return folder / "bin" / "python"


def peers() -> Iterator[Row]:
    for script, label, name in (
        ("stopt", "StOpt on the five-asset max-call", "max-call/5-100"),
        ("financepy", "FinancePy on the 50-date put", "longstaff-schwartz/36-0.2-1"),
    ):
        row = ROWS[name]
        one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
        done = subprocess.run(
            [_python(), "-I", Path(__file__).with_name("peer_scripts.py"), script],
            env=os.environ | one_core,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            yield Row(label, f"did not install or run: {done.stderr.strip().splitlines()[-1][:100]}")
            continue
        results = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("[[")]
        error, took = min(
            ((float(np.sqrt(np.mean((np.array(values) - row["value"]) ** 2))), took) for _, took, values in results),
            key=lambda each: each[0] ** 2 * each[1],
        )
        price = functools.partial(stopline.price, row["problem"], error, engine="inline")
        price()
        ours = seconds(price)
        yield Row(
            label,
            f"an error of {error:.2g} in {number(took)} s; Stopline's whole interval is that wide "
            f"in {number(ours)} s, {number(took / ours)} × as fast",
        )


BENCHMARKS = (peers,)
