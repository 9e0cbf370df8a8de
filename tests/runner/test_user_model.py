"""The user's own model: prices against true values, every contract and method, and what is said of a bad step."""

import json
import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import stopline
from tests import models
from tests.support import PUT, ROOT, ROWS, assert_same_bits, changed, command, solve, subset, write_spec

TRUE_PUT = ROWS["zhang-fu/put-100"]["value"]
MARKET = {"rate": 0.05, "volatility": 0.2}
HESTON = {"rate": 0.1, "reversion": 5, "level": 0.16, "noise": 0.9, "correlation": 0.1}
REVERTING_CALL = 12.216617  # by backward induction on a grid, to 1e-5


@pytest.fixture(autouse=True)
def _models_beside_the_spec(_in_an_empty_folder):
    shutil.copy(models.__file__, ".")


def own(step="gbm", parameters=MARKET, spot=100, rate=0.05, **keys):
    return {"kind": "python", "step": f"models.py:{step}", "spot": spot, "rate": rate, "parameters": parameters} | keys


def like(problem):
    """A GBM problem, with its model written as a step."""
    model = problem["model"]
    parameters = {"rate": model["rate"], "volatility": model["volatility"], "paid": model.get("dividend_yield", 0)}
    return problem | {"model": own("gbm", parameters, model["spot"], model["rate"])}


def heston(name, step="heston_by_moments", **keys):
    problem = ROWS[name]["problem"]
    return problem | {"model": own(step, HESTON, problem["model"]["spot"], 0.1, factors=[0.0625], **keys)}


OWN_PUT = like(PUT)
SIGNED = PUT | {"model": own("brownian", factors=[0], draws=1)}


def assert_holds(quote, value, accuracy=1e-4):
    assert quote.width_met and quote.ci_high - quote.ci_low <= 1e-3 * quote.price
    assert (
        quote.estimate - 4 * quote.std_error - accuracy <= value <= quote.upper + 4 * quote.upper_std_error + accuracy
    )


@pytest.mark.parametrize("name", subset(["zhang-fu/put-100", "max-call/2-90", "max-call/2-100", "max-call/2-110"], 3))
def test_gbm_as_a_step_holds_the_true_price_at_the_default_width(name):
    assert_holds(stopline.price(like(ROWS[name]["problem"])), ROWS[name]["value"], ROWS[name]["accuracy"])


@pytest.mark.parametrize("name", subset(["heston/put-10", "heston/put-9", "heston/put-11"], 3))
def test_heston_as_a_step_holds_the_true_price_at_the_default_width(name):
    quote = stopline.price(heston(name, steps_per_year=120))
    assert_holds(quote, ROWS[name]["value"], ROWS[name]["accuracy"])
    assert quote.time_step_error > 0


@pytest.mark.full
def test_the_interval_holds_the_error_of_eulers_scheme():
    with warnings.catch_warnings(action="ignore"):
        quote = stopline.price(heston("heston/put-10", "heston", steps_per_year=100), width=0.005)
    assert quote.ci_low < ROWS["heston/put-10"]["value"] < quote.ci_high


def test_a_mean_reverting_price_holds_the_true_price_at_the_default_width():
    model = own("mean_reverting", {"level": 40, "speed": 3, "volatility": 0.7}, 30, 0.03)
    contract = {"kind": "call", "strike": 35, "maturity": 1, "exercise_dates": 12}
    assert_holds(stopline.price({"model": model, "contract": contract}), REVERTING_CALL)


def test_a_step_is_told_the_time_and_a_payoff_the_factors():
    assert_holds(stopline.price(SIGNED), TRUE_PUT)
    assert_holds(stopline.price(changed(SIGNED, kind=None, strike=None, payoff="models.py:put_on_motion")), TRUE_PUT)


PAIR = {"spot": [100, 95], "volatility": [0.2, 0.3], "maturity": 1}
CONTRACTS = {
    "average": {"underlying": "average"},
    "lookback": {"underlying": "lookback", "strike": None},
    "barrier": {"lower_barrier": 70, "fixings": 12},
    "European": {"exercise_dates": 1},
    "today": {"exercise_dates": [0, 1, 3], "spot": 80},
    "American": {"exercise_dates": "american", "maturity": 0.5},
    "spread": PAIR | {"underlying": "basket", "weights": [2, -1]},
    **{name: PAIR | {"underlying": name} for name in ("basket", "geometric-basket", "max", "min")},
    "twelve": {"spot": [100] * 12, "underlying": "geometric-basket", "maturity": 1},
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_every_contract_has_the_price_that_the_built_in_model_gives(name):
    problem = changed(PUT, **CONTRACTS[name])
    ours, built_in = (stopline.price(each, width=0.05) for each in (like(problem), problem))
    error = 4 * math.hypot(ours.std_error, built_in.std_error)
    assert ours.width_met and ours.estimate - error <= built_in.upper and built_in.estimate <= ours.upper + error


DESIGNS = ("probabilistic", "lhs", "sobol", "grid", "zc-sur", "mcu", "straddle")
FITS = [
    {"kind": "fitted-value"},
    *({"kind": "longstaff-schwartz", "basis": basis} for basis in ("polynomial", "piecewise-linear", "mars")),
    *({"kind": "kriging", "design": design} for design in DESIGNS),
    *({"kind": "classification", "classifier": each} for each in ("logistic", "svm", "probit-gp")),
]


@pytest.mark.parametrize("method", subset(FITS, 4), ids=str)
def test_every_fit_and_design_takes_a_factor_of_either_sign(method):
    result = solve(SIGNED, method, upper_bound=True)
    assert TRUE_PUT - 0.06 - 4 * result.std_error <= result.estimate <= TRUE_PUT + 4 * result.std_error
    assert result.upper >= TRUE_PUT - 4 * result.upper_std_error


def test_a_design_gives_a_regime_only_the_values_that_it_takes():
    problem = PUT | {"model": own("regimes", {"rate": 0.05, "volatilities": [0.2, 0.2]}, factors=[0])}
    result = solve(problem, "kriging")
    assert TRUE_PUT - 0.06 - 4 * result.std_error <= result.estimate <= TRUE_PUT + 4 * result.std_error


def test_thresholds_are_searched_where_they_can_see_the_whole_state():
    result = solve(OWN_PUT, {"kind": "mras", "paths": 16384})
    assert TRUE_PUT - 0.02 - 4 * result.std_error <= result.estimate <= TRUE_PUT + 4 * result.std_error
    with pytest.raises(stopline.InputError, match="depends on the factor too"):
        solve(SIGNED, "mras")


def test_the_hedge_has_mean_zero_under_a_drift_that_is_not_the_rate():
    model = own("mean_reverting", {"level": 40, "speed": 3, "volatility": 0.7}, 30, 0.03)
    contract = {"kind": "call", "strike": 35, "maturity": 1}
    mean, deviation = math.log(40) + math.log(30 / 40) * math.exp(-3), 0.7 * math.sqrt(-math.expm1(-6) / 6)
    low = (mean - math.log(35)) / deviation
    true = math.exp(-0.03) * (math.exp(mean + deviation**2 / 2) * norm.cdf(low + deviation) - 35 * norm.cdf(low))
    result = solve({"model": model, "contract": contract}, {"kind": "fixed"}, control="hedge", sampling="pseudo")
    assert abs(result.estimate - true) < 4 * result.std_error and result.variance_reduction > 2


def test_delta_and_gamma_are_those_of_the_grid():
    ours, exact = (stopline.price(each, greeks=True).derivatives for each in (OWN_PUT, PUT))
    assert set(ours) == {"spot", "gamma", "strike"}
    for name, (estimate, error) in ours.items():
        assert abs(estimate - exact[name][0]) < 4 * error < 0.25 * abs(estimate)


@pytest.mark.full
def test_the_error_of_given_steps_is_in_the_interval_unless_they_are_the_model():
    rough = PUT | {"model": own("rough_gbm", steps_per_year=12)}
    with pytest.warns(UserWarning, match="time step"):
        quote = stopline.price(rough)
    assert quote.ci_low < TRUE_PUT < quote.ci_high
    own_value = stopline.price(changed(PUT, dividend_yield=0.05 / 12)).price
    assert_holds(stopline.price(changed(rough, continuous=False)), own_value)
    shortened = stopline.price(changed(rough, continuous=True), width=0.1)
    assert shortened.width_met and shortened.ci_low < TRUE_PUT < shortened.ci_high


def test_a_stored_policy_keeps_what_the_pilot_taught():
    problem = heston("heston/put-10", steps_per_year=40, continuous=False)
    spec = {"problem": problem, "methods": [{"kind": "fitted-value"}], "evaluation": {"paths": 1024}}
    Path("project").mkdir()
    shutil.move("models.py", "project")
    run = stopline.run(write_spec(spec, "project/spec.json"), "out", engine="inline")
    policy = stopline.load("out").policy()
    assert policy.state_names == ["price", "factor"] and policy.option.model.factors[0].rooted
    assert policy.exercise(5, [[8.5, 0.02], [8.5, 0.45], [8.5, -0.001]]).tolist() == [True, False, True]
    assert "regions" in run.figures()
    assert_same_bits(run, stopline.run("out/spec.json", engine="inline"))
    with Path("project/models.py").open("a") as file:
        file.write("# changed\n")
    with pytest.raises(stopline.InputError, match=r"models\.py"):
        stopline.run(write_spec(spec | {"macroreplications": 2}, "project/spec.json"), "out", "inline", continue_=True)


def bad(body, **keys):
    Path("bad.py").write_text(f"import numpy as np\n\ndef step(time, length, prices, factors, normals):\n    {body}\n")
    return PUT | {"model": {"kind": "python", "step": "bad.py:step", "spot": 100, "rate": 0.05} | keys}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return prices / (1 // int(time < 1)), factors", "from time 1 to 1.5\nTraceback"),
        ("return prices * np.nan, factors", "prices with NaN"),
        ("return prices, factors + np.inf", "factors with an infinite value"),
        ("return prices[:, 0], factors", "prices with the shape (4096,); it must return the shape (4096, 1)"),
        ("return prices, factors[:, :0]", "factors with the shape (4096, 0)"),
        ("return prices", "the pair (prices, factors)"),
        ("pass", "returned None"),
        ("return prices * (1 + normals[:, :1]), factors", "must stay positive"),
        ("return prices * (normals[:, :1] < 2), factors", "the price 0, from 100"),
    ],
)
def test_a_bad_step_is_named_with_its_place(body, words):
    problem = bad(body, factors=[1])
    run = stopline.run({"problem": problem, "methods": [{"kind": "fitted-value"}]}, engine="inline")
    priced = command("price", write_spec({"problem": problem}))
    assert priced.exit_code and run.trials["status"][0] == "failed"
    for text in (run.trials["error"][0], priced.stderr):
        assert words in text and "bad.py:step" in text and 'bad.py", line' in text and "tasks" not in text


@pytest.mark.parametrize("noise", ["np.random.standard_normal(prices.shape)", "normals - normals[::2].mean()"])
def test_a_step_that_is_not_a_function_of_its_own_row_is_warned_of(noise):
    with pytest.warns(stopline.InputWarning, match="Raise `draws`"):
        stopline.price(changed(bad(f"return prices * np.exp(0.1 * ({noise})), factors"), exercise_dates=1), width=1)


def test_a_step_may_change_its_arguments_and_a_price_may_vanish():
    body = "prices *= np.where(normals > 1, 1e-200, 1.0); normals[:] = 0; return prices, None"
    problem = changed(
        bad(body.replace("1e-200", "np.exp(-400.0)")), exercise_dates=1, steps_per_year=2, continuous=False
    )
    with warnings.catch_warnings(action="error"):
        quote = stopline.price(problem)
    assert abs(quote.price - 100 * math.exp(-0.15) * (1 - norm.cdf(1) ** 6)) < 4 * quote.std_error


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"parameters": {"rate": 0.05}}, "problem.model.parameters: models.py:gbm is missing a required argument"),
        ({"parameters": MARKET | {"volatilty": 1}}, "Did you mean volatility"),
        ({"step": "models.py:put_on_motion"}, "must take (time, length, prices, factors, normals"),
        ({"dividend_yield": 0.02}, "dividend_yield: no such key"),
        ({"draws": 0}, "problem.model.draws"),
    ],
)
def test_a_bad_table_is_refused_at_the_door(keys, words):
    result = command("price", write_spec({"problem": PUT | {"model": own() | keys}}))
    assert result.exit_code == 2 and words in result.stderr.replace("'", "")


def test_a_callable_and_arrays_from_python():
    step: stopline.Step = models.gbm
    parameters = {"rate": 0.05, "volatility": np.array([0.2])}
    assert_holds(stopline.price(PUT | {"model": own(parameters=parameters) | {"step": step}}), TRUE_PUT)


@pytest.mark.full
def test_the_example_with_wild_volatility_is_bracketed_above_the_published_lower_bounds():
    """The best of mlOSP's ten solvers gives 16.44, on 25,000 plain paths, whose standard error is about 0.1."""
    quote = json.loads(command("price", ROOT / "examples" / "ou-volatility.toml", "--json", "--width", 0.1).stdout)
    assert quote["width_met"] and quote["estimate"] > 16.44 - 4 * quote["std_error"] and quote["upper"] < 16.44 + 0.4
