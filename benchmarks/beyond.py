"""Inventory, credit and users' functions

The credit row sets importance sampling against plain sampling in NumPy, so it measures the method as well as the
code. NumPy's time to a 1% error is its time for 200,000 scenarios, scaled to the 99 million that it needs.

The last row is bookkeeping alone: Optuna draws at random, so it fits no sampler, and keeps its study in memory.
"""

import functools
import json
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import scipy

import stopline
from benchmarks.measure import ROOT, ROWS, Ratio, Row, in_new_process, number, race, setup_of, spec_of, trial

PORTFOLIO = ROOT / "tests/data/credit-portfolio.csv"
optuna.logging.set_verbosity(optuna.logging.ERROR)


def inventory() -> Iterator[Row]:
    def loop(periods: int = 400_000) -> float:
        level, loss, mean = 254.4, 0.0, 174 - 3 * 40.3
        for _ in range(periods):
            demand = max(0.0, random.gauss(mean, 0.25 * mean))
            level -= demand
            loss += (0.22 * level if level > 0 else -21.78 * level) - (40.3 - 22) * demand
            if level < 61.2:
                level, loss = 254.4, loss + 100
        return loss / periods

    row = ROWS["zhang/case-3"]
    setup = setup_of(row["problem"], {"kind": "fixed", "solution": row["solution"]}, paths=20_000_000)
    ratio, _, took = race(loop, functools.partial(trial, setup))
    speed = Ratio([50 * value for value in ratio.values])
    yield Row(
        "Inventory periods a second, over a plain Python loop",
        f"{speed}; {20 / took:.0f} M",
        "50 ×",
        speed.median >= 50,
    )


def credit() -> Iterator[Row]:
    table, generator = pd.read_csv(PORTFOLIO), np.random.default_rng(0)
    loadings = table.filter(like="factor").to_numpy() * np.sqrt(table[["r_squared"]].to_numpy())
    own = np.sqrt(1 - table["r_squared"].to_numpy())
    thresholds = scipy.special.ndtri(table["default_probability"].to_numpy())

    def plain() -> int:
        hits = 0
        for _ in range(50):
            returns = generator.standard_normal((4000, 50)) @ loadings.T + own * generator.standard_normal((4000, 100))
            scenarios = np.nonzero(returns < thresholds)[0]
            hits += (np.bincount(scenarios, generator.beta(1.5, 1.5, scenarios.size)) / 100 > 0.15).sum()
        return hits

    chance = json.loads(PORTFOLIO.with_name("credit.json").read_text())["tail"][-1]["probability"]
    setup = setup_of(
        {"kind": "credit", "portfolio": str(PORTFOLIO), "loss_level": 0.15},
        "robbins-monro",
        tolerance=0.01 * chance,
    )
    ratio, _, took = race(plain, functools.partial(trial, setup))
    speed = Ratio([value * (1 - chance) / chance / 0.01**2 / 200_000 for value in ratio.values])
    yield Row(
        "A 1% error on the chance of a loss above 0.15, search and risk measures included: speed over NumPy",
        f"{speed}, in {number(took)} s",
        "200 ×",
        speed.median >= 200,
    )
    with tempfile.TemporaryDirectory() as folder:
        figures = []
        for copies in (100, 1000):
            pd.concat([table] * copies).to_csv(Path(folder, "large.csv"), index=False)
            spec = spec_of({"kind": "credit", "portfolio": "large.csv"}, {"kind": "fixed", "solution": [1]}, paths=4096)
            figures.append(in_new_process("run", folder, spec=spec))
    (small, _), (large, peak) = figures
    yield Row(
        "100,000 obligors and 50 factors over 10,000: time, and peak memory",
        f"{number(large / small)} ×; {peak:.0f} MB",
        "linear; under 1 GB",
        large < 12 * small and peak < 1024,
    )


def overhead() -> Iterator[Row]:
    def peer() -> None:
        optuna.create_study(sampler=optuna.samplers.RandomSampler(0)).optimize(
            lambda each: sum(each.suggest_float(str(index), 0, 1) for index in range(5)), 1000
        )

    def ours() -> None:
        problem = {
            "kind": "python",
            "function": lambda x, rng, replications: np.full(replications, np.sin(1e6 * x[0])),
            "bounds": [[0, 1]] * 5,
        }
        with tempfile.TemporaryDirectory() as folder:
            run = stopline.run(
                spec_of(problem, {"kind": "cross-entropy", "candidates": 100, "max_iterations": 30}, paths=2),
                folder,
                "inline",
            )
            assert len(run.candidates) == 3000

    ratio, _, took = race(peer, ours)
    speed = Ratio([3 * value for value in ratio.values])
    yield Row(
        "Optuna's cost for a random trial over Stopline's for a candidate, Parquet included",
        f"{speed}; {number(took / 3000 * 1e6)} µs",
        "10 ×",
        speed.median >= 10,
    )


BENCHMARKS = (inventory, credit, overhead)
