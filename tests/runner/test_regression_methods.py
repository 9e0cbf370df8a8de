import numpy as np
import pytest

import stopline
from tasks.options import quadrature
from tests.support import AWKWARD, PUT, ROWS, assert_reaches, changed, named, option_of, sized, solve, subset

DESIGNS = ["probabilistic", "lhs", "sobol", "grid", "zc-sur", "mcu", "straddle"]
BASKET = "ludkovski/basket-put-2"


@pytest.mark.parametrize(
    "name",
    [*subset(named("max-call/*", "ehrlichman-henderson/*", "geometric-basket/*", "heston/*"), 4), *AWKWARD],
)
def test_longstaff_schwartz_comes_within_half_a_percent(name):
    assert_reaches(name, "longstaff-schwartz", 0.005 * ROWS[name]["value"])


@pytest.mark.parametrize("basis", ["piecewise-linear", "mars"])
@pytest.mark.parametrize(
    "name", ["zhang-fu/put-100", "max-call/2-100", "zero-volatility", "almost-no-path-in-the-money"]
)
def test_the_other_bases_do_too(name, basis):
    assert_reaches(name, {"kind": "longstaff-schwartz", "basis": basis}, 0.005 * ROWS[name]["value"])


@pytest.mark.parametrize("kind", ["kriging", "classification", "fitted-value"])
@pytest.mark.parametrize("name", subset(list(AWKWARD), 2))
def test_awkward_options_need_no_settings(name, kind):
    assert_reaches(name, kind, 0.005 * ROWS[name]["value"])


@pytest.mark.parametrize("macroreplications", sized(1, 8))
@pytest.mark.parametrize(
    ("name", "budget", "target"),
    [
        (BASKET, 3000, 1.460),
        ("max-call/2-90", 10_000, 8.03),
        ("max-call/3-90", 30_000, 11.20),
        ("max-call/5-90", 30_000, 16.50),
    ],
)
def test_kriging_beats_its_paper_at_the_papers_budgets(name, budget, target, macroreplications):
    results = [solve(name, {"kind": "kriging", "budget": budget}, seed) for seed in range(macroreplications)]
    assert np.mean([result.estimate for result in results]) >= target
    for result in results:
        assert result.estimate <= ROWS[name]["value"] + 4 * result.std_error + ROWS[name]["accuracy"]
        assert all(date["replications"].sum() <= budget for date in result.rows("designs"))


@pytest.mark.parametrize("name", subset(named("heston/*"), 3))
def test_kriging_prices_under_heston(name):
    assert_reaches(name, "kriging", 0.01 * ROWS[name]["value"])


@pytest.mark.parametrize("classifier", ["logistic", "svm", "probit-gp"])
@pytest.mark.parametrize("design", subset(["lhs", "zc-sur"], 2))
def test_each_classifier_comes_within_one_percent(classifier, design):
    assert_reaches(
        BASKET,
        {"kind": "classification", "classifier": classifier, "design": design},
        0.01 * ROWS[BASKET]["value"],
    )


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("name", "kernel"),
    subset(
        [
            ("max-call/2-100", "gaussian"),
            ("ehrlichman-henderson/asian-0.3-95", "matern-5/2"),
            ("zhang-fu/put-100", "gaussian"),
        ],
        3,
    ),
)
def test_every_design_and_kernel_spends_its_budget_well(name, kernel, design):
    result = assert_reaches(
        name,
        {"kind": "kriging", "design": design, "kernel": kernel, "budget": 6000, "batch": 100},
        0.005 * ROWS[name]["value"],
    )
    assert {date["replications"].sum() for date in result.rows("designs")} == {6000}
    assert 0 < result.answer.measures["posterior_loss"][0] < 0.02 * ROWS[name]["value"]


def test_zc_sur_goes_to_the_true_boundary_and_returns_to_old_sites():
    thresholds = quadrature.value(option_of("ludkovski/put-40")).policy.values
    dates = solve(
        "ludkovski/put-40", {"kind": "kriging", "design": "zc-sur", "budget": 3000, "batch": 50}, paths=64
    ).rows("designs")

    def distance(chosen):
        return np.median(
            np.concatenate(
                [
                    np.abs(date["site"][:, 0] - thresholds[date["date"]])[chosen(date["step"])]
                    for date in dates
                    if date["date"] > 5
                ]
            )
        )

    assert distance(lambda step: step > 0) < 0.5 < distance(lambda step: step == 0) / 3
    assert any(date["replications"].max() > 50 for date in dates)


@pytest.mark.parametrize("design", ["lhs", "grid", "zc-sur"])
@pytest.mark.parametrize("name", ["zero-volatility", "exercise-today", "perfect-correlation"])
def test_duplicate_sites_and_batches_without_variance_are_no_error(name, design):
    assert_reaches(name, {"kind": "kriging", "design": design}, 0.005 * ROWS[name]["value"])


@pytest.mark.parametrize(
    "method",
    [
        {"kind": "longstaff-schwartz", "paths": 1},
        {"kind": "kriging", "budget": 2, "batch": 2, "design": "mcu"},
        {"kind": "classification", "budget": 6},
    ],
)
def test_the_smallest_budgets_still_give_a_lower_bound(method):
    result = solve(PUT, method)
    assert 5 < result.estimate < ROWS["zhang-fu/put-100"]["value"] + 4 * result.std_error


def test_a_stored_policy_answers_exercise_or_hold():
    methods = [
        {"kind": kind} for kind in ("quadrature", "longstaff-schwartz", "kriging", "classification", "fitted-value")
    ]
    methods += [{"kind": "longstaff-schwartz", "name": basis, "basis": basis} for basis in ("mars", "piecewise-linear")]
    run = stopline.load(
        stopline.run({"problem": PUT, "methods": methods, "evaluation": {"paths": 64}}, engine="inline").folder
    )
    for trial in run.trials["trial"]:
        policy = run.policy(trial)
        for date, threshold in enumerate(ROWS["zhang-fu/put-100"]["thresholds"]):
            assert policy.exercise(date, [threshold - 2, threshold + 2, 120]).tolist() == [True, False, False]
        assert policy.exercise(5, 99.0) is True
        assert quadrature.value(policy.option, policy.rule).value == run.measure("policy_value")[trial]
    with pytest.raises(stopline.InputError, match="index into `dates`"):
        policy.exercise(0.5, 90)


def test_a_stored_policy_takes_every_part_of_the_state():
    problem = changed(ROWS["heston/put-10"]["problem"], exercise_dates=4)
    policy = stopline.run(
        {"problem": problem, "methods": [{"kind": "fitted-value"}], "evaluation": {"paths": 64}},
        engine="inline",
    ).policy()
    assert policy.state_names == ["price", "variance"]
    assert policy.exercise(1, [[8.5, 0.02], [8.5, 0.4]]).tolist() == [True, False]
    with pytest.raises(stopline.InputError, match="price, variance"):
        policy.exercise(1, 8.5)
