"""How `interface.json` and `runs.zip` were made. It was run once, in an empty folder, with the first release."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np

import stopline
from runner.spec.schema import json_schema
from stopline.commands import main
from tasks.options import sites
from tasks.streams import Stream

PAYOFF = "import numpy as np\n\n\ndef straddle(time, prices):\n    return np.abs(prices.mean(axis=1) - 100) - 2\n"
REGRESSION, DESIGN = {"kind": "longstaff-schwartz", "paths": 2048}, {"budget": 600, "batch": 10}
FEW = [REGRESSION | {"degree": 2}, {"kind": "fitted-value", "sites": 512, "inner_points": 16, "units": 4}]
EVERY = [
    *FEW,
    REGRESSION | {"name": "cells", "basis": "piecewise-linear"},
    REGRESSION | {"name": "mars", "basis": "mars"},
    {"kind": "kriging", **DESIGN},
    *(
        {"kind": "classification", "name": each, "classifier": each, **DESIGN}
        for each in ("logistic", "svm", "probit-gp")
    ),
]
HESTON = {"kind": "heston", "variance": 0.04, "mean_reversion": 2, "long_run_variance": 0.05}
HESTON |= {"volatility_of_variance": 0.4, "correlation": -0.5}
MERTON = {"kind": "merton", "volatility": 0.2, "jump_rate": 1, "jump_volatility": 0.2}
UNLIKE = {"spot": [95, 100, 105], "volatility": [0.15, 0.2, 0.3], "correlation": 0.3}
CALL = {"kind": "call"}
CASES = {
    "put": ({}, {}, [*EVERY, {"kind": "mras"}, {"kind": "quadrature"}]),
    "two-boundaries": (
        {"spot": 55, "rate": -0.02, "dividend_yield": -0.06, "volatility": 0.1},
        {"maturity": 3, "exercise_dates": 12},
        [{"kind": "quadrature"}],
    ),
    "dividend": ({"dividends": [{"time": 0.6, "amount": 5}]}, CALL, FEW),
    "barrier": ({}, {"lower_barrier": 80, "fixings": 8}, FEW),
    "average": (
        {"rate": 0.06, "volatility": 0.6},
        {"underlying": "average", "strike": 115, "maturity": 0.5, "exercise_dates": 6},
        [*FEW, {"kind": "mras"}],
    ),
    "lookback": ({}, {"underlying": "lookback", "strike": None}, FEW),
    "merton": (MERTON, {}, FEW),
    "heston": (HESTON, {}, EVERY),
    "heston-average": (HESTON, {"underlying": "average"}, FEW),
    "heston-lookback": (HESTON, {"underlying": "lookback", "strike": None}, FEW),
    "max-2": ({"spot": [100] * 2, "dividend_yield": 0.1}, CALL | {"underlying": "max"}, EVERY),
    "max-12": ({"spot": [100] * 12, "dividend_yield": 0.1}, CALL | {"underlying": "max"}, FEW),
    "max-unlike": (UNLIKE | {"dividend_yield": 0.1}, CALL | {"underlying": "max"}, FEW),
    "min-unlike": ({"spot": [100, 100], "volatility": [0.2, 0.3]}, {"underlying": "min"}, FEW),
    "basket": (UNLIKE, {"underlying": "basket"}, FEW),
    "basket-8": ({"spot": [100] * 8, "volatility": [0.2, 0.3] * 4, "correlation": 0.4}, {"underlying": "basket"}, FEW),
    "spread": (UNLIKE, {"underlying": "basket", "weights": [1, -1, 1]}, FEW),
    "geometric": (UNLIKE, {"underlying": "geometric-basket"}, FEW),
    "payoff": (UNLIKE, {"payoff": "payoff.py:straddle", "kind": None, "strike": None}, FEW),
    "payoff-1": ({}, {"payoff": "payoff.py:straddle", "kind": None, "strike": None}, FEW),
}


def store(name, model, contract, methods):
    model = {"spot": 100, "rate": 0.05} | ({} if "kind" in model else {"volatility": 0.2}) | model
    contract = {"kind": "put", "strike": 100, "maturity": 1, "exercise_dates": 4} | contract
    problem = {"model": model, "contract": {key: value for key, value in contract.items() if value is not None}}
    spec = {"name": name, "problem": problem, "methods": methods, "evaluation": {"paths": 512}}
    run = stopline.run(spec, f"runs/{name}", engine="inline")
    assert set(run.trials["status"]) == {"ok"}
    policies = [run.policy(trial) for trial in run.trials["trial"]]
    option = policies[0].option
    states = np.array([sites.quoted(option, cloud) for cloud in sites.clouds(option, Stream(1, 0, "asked"), 128, 1.0)])
    states = states.round(4)
    decisions = [[policy.exercise(date, each) for date, each in enumerate(states)] for policy in policies]
    np.savez(f"runs/{name}.npz", states=states, decisions=decisions, names=policies[0].state_names)
    manifest = Path(f"runs/{name}/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"spec_folder": "."}))


def interface():
    members = {name: getattr(stopline, name) for name in stopline.__all__}
    members |= {f"Run.{name}": each for name, each in vars(stopline.Run).items() if not name.startswith("_")}
    members |= {"Quote.record": stopline.Quote.record, "Quote.width_met": stopline.Quote.width_met}
    functions = {name: each for name, each in members.items() if inspect.isfunction(each) or name in ("Run", "Quote")}
    return {
        "names": sorted(members),
        "arguments": {
            name: [[each.name, repr(each.default)] for each in inspect.signature(function).parameters.values()]
            for name, function in functions.items()
        },
        "flags": {
            name: [flag for each in command.params for flag in each.opts] for name, command in main.commands.items()
        },
        "keys": {name: sorted(table.get("properties", ())) for name, table in json_schema()["$defs"].items()},
    }


if __name__ == "__main__":
    Path("interface.json").write_text(json.dumps(interface()))
    Path("payoff.py").write_text(PAYOFF)
    for name, case in CASES.items():
        store(name, *case)
    shutil.copy("payoff.py", "runs")
    shutil.make_archive("runs", "zip", "runs")
