"""A user's program for the first release. It calls all of the API, and every flag that needs no cluster."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import stopline

MARKET = "--spot 100 --rate 0.05 --maturity 3"
PUT = {
    "kind": "option",
    "model": {"kind": "gbm", "spot": 100, "rate": 0.05, "volatility": 0.2},
    "contract": {"kind": "put", "strike": 100, "maturity": 3, "exercise_dates": 6},
}
TRUE_PUT, EUROPEAN_PUT = 8.446, 6.9952  # Zhang and Fu's six-date put, and Black and Scholes's


def command(words):
    done = subprocess.run([sys.executable, "-m", "stopline", *words.split()], capture_output=True, text=True)
    assert done.returncode == 0, f"{words}: {done.stderr}"
    return done.stdout


def price(flags):
    return json.loads(command(f"price {flags} --json"))["price"]


def bowl(x, rng, replications, centre):
    return (x[0] - centre) ** 2 + 0.01 * rng.standard_normal(replications)


def python_api():
    quote = stopline.price(problem=PUT, width=0.01, seed=1, engine="inline", max_seconds=60, greeks=True)
    assert isinstance(quote, stopline.Quote) and quote.width_met and abs(quote.price - TRUE_PUT) < 0.001
    assert quote.ci_low <= quote.estimate <= quote.upper <= quote.ci_high and quote.width == 0.01
    assert quote.std_error + quote.upper_std_error < 0.01 and quote.seconds > 0 and quote.extrapolation_error is None
    assert quote.method == "quadrature" and quote.record()["delta"] == quote.derivatives["spot"][0] < 0

    spec = {
        "problem": PUT,
        "methods": [{"kind": "mras"}, {"kind": "kriging"}],
        "evaluation": {"paths": 4096, "derivatives": ["spot"]},
        "sweep": {"problem.model.spot": [100, 110]},
    }
    run = stopline.run(spec=spec, output="put", engine="inline", workers=None, address=None)
    assert isinstance(run, stopline.Run) and (run.state, run.folder) == ("finished", Path("put"))
    assert run.name == run.manifest["name"] == run.spec["name"] and run.swept == ["problem.model.spot"]
    assert abs(run.trials["estimate"][0] - TRUE_PUT) < 0.1 and run.measure("regret").max() < 0.05
    for rows in (run.iterations, run.candidates, run.designs, run.derivatives, run.measures, run.rows("policies", [1])):
        assert isinstance(rows, pd.DataFrame) and len(rows)
    assert len(run.summary()) == len(stopline.compare(run)) == len(stopline.compare("put")) == 4
    assert run.setup(1).method.kind == "kriging" and run.study.size == 4
    policy = stopline.load(folder="put").policy(trial=1)
    assert policy.dates[2] == 1.5 and policy.state_names == ["price"]
    assert policy.exercise(2, 70) is True and policy.exercise(date=2, state=[70, 99]).tolist() == [True, False]
    run.figure(name="boundary").savefig("boundary.png")
    assert {"estimates", "boundary", "kriging"} <= set(run.figures()) and "<table" in run._repr_html_()
    assert run.report(path="put.html", figures="figures", format="svg", simulate=False).stat().st_size
    again = stopline.resume(folder="put", engine="inline", workers=None, address=None, allow_changes=True)
    assert again.trials.equals(stopline.Run("put").trials)

    problem = {"kind": "python", "function": bowl, "bounds": [[0, 1]], "parameters": {"centre": 0.3}}
    found = stopline.run({"problem": problem, "methods": [{"kind": "spsa"}]}, engine="inline").trials["solution"][0]
    assert np.allclose(found, 0.3, atol=0.05)
    try:
        stopline.price({"spot": -1})
    except stopline.InputError:
        assert issubclass(stopline.ClusterError, Exception) and stopline.__version__
    else:
        raise AssertionError("a bad price was not refused")


def study_commands():
    assert stopline.__version__ in command("--version") and "demo" in command("examples")
    assert "properties" in json.loads(command("schema")) and "zhang-fu-put" in command("reproduce")
    command("init demo")
    Path("put.json").write_text(json.dumps({"problem": PUT, "methods": [{"kind": "mras"}, {"kind": "quadrature"}]}))
    command("run put.json --set evaluation.paths=1024 --engine inline -o first")
    command("resume first --allow-changes --engine inline")
    assert len(command("show first --trials --json").splitlines()) == 2 and "mras" in command("show first --csv")
    assert "quadrature" in command("compare first --json") and "quadrature" in command("compare first --csv")
    command("report first --output page.html --figures drawn --format pdf --no-simulation")
    assert Path("page.html").exists() and list(Path("drawn").glob("*.pdf"))


def price_command():
    put = f"--put --strike 100 {MARKET}"
    assert abs(price(f"{put} --vol 20% --exercise-dates 6 --greeks --width 0.01 --max-seconds 60") - TRUE_PUT) < 0.001
    assert price(f"{put} --volatility 0.2 --exercise-dates american --dividends 1:2 --dividend-yield 0.01") > TRUE_PUT
    assert price(f"{put} --vol 0.2 --lower-barrier 70 --upper-barrier 150 --fixings 12") < EUROPEAN_PUT
    assert price(f"{put} --model merton --vol 0.2 --jump-rate 1 --jump-volatility 0.1 --jump-mean 0") > EUROPEAN_PUT
    heston = "--variance 0.04 --long-run-variance 0.04 --mean-reversion 1 --volatility-of-variance 0.001"
    assert abs(price(f"{put} {heston} --correlation -0.5 --width 0.05") - EUROPEAN_PUT) < 0.1
    basket = "--spot 100,100 --rate 0.05 --maturity 3 --vol 0.2 --correlation 1 --underlying basket --weights 0.5,0.5"
    call = price(f"--call --strike 100 {basket} --seed 3 --engine inline")
    assert abs(call - (EUROPEAN_PUT + 100 - 100 * math.exp(-0.15))) < 0.05
    Path("own.py").write_text("def put(time, prices):\n    return (100 - prices[:, 0]).clip(0)\n")
    assert abs(price(f"{MARKET} --vol 0.2 --payoff own.py:put") - EUROPEAN_PUT) < 0.02
    Path("book.csv").write_text("strike;expiry\n100,000;01/02/2030\n")
    conventions = "--exercise-dates 1 --valuation-date 2027-02-01 --decimal comma --date-order dmy"
    command(f"price book.csv --kind put --spot 100 --rate 0.05 --vol 0.2 {conventions} --output prices.parquet")
    assert abs(pd.read_parquet("prices.parquet")["price"][0] - EUROPEAN_PUT) < 0.01


if __name__ == "__main__":
    python_api()
    study_commands()
    price_command()
