"""Several rights by simulation: both bounds against true values, and the dual against a search of every choice."""

import itertools

import numpy as np
import pytest

import stopline
from runner.pricing import pricer
from tasks.options.policies import ByRights, Thresholds
from tasks.options.rights import Exercises
from tasks.sampling import Block
from tasks.streams import Stream
from tests.support import DESK, ROWS, black_scholes, changed, command, option_of, solve, subset, write_spec

FOUR = DESK["swing/four-of-twelve"]["problem"]
SWINGS = [name for name in DESK if "swing" in name]
FITS = ["fitted-value", "longstaff-schwartz", "kriging", "classification"]
BEST_OF_THREE = changed(ROWS["max-call/5-100"]["problem"], spot=[100] * 3, maturity=1, exercise_dates=12, rights=4)


@pytest.fixture
def _simulated(monkeypatch):
    monkeypatch.setattr(pricer, "SOLVERS", [each for each in pricer.SOLVERS if "fitted-value" in each.method])


def assert_holds(result, value, accuracy=1e-4):
    assert (
        result.estimate - 4 * result.std_error - accuracy
        <= value
        <= result.upper + 4 * result.upper_std_error + accuracy
    )


@pytest.mark.parametrize(("name", "kind"), subset([(name, kind) for name in SWINGS for kind in FITS[:3]], 100))
def test_each_fit_has_both_bounds_close_round_the_true_value(name, kind):
    value = DESK[name]["value"]
    result = solve(DESK[name]["problem"], kind, upper_bound=True, paths=512, inner_points=128)
    assert_holds(result, value)
    assert result.upper - result.estimate < 2e-3 * value and result.std_error < 5e-4 * value


@pytest.mark.parametrize("kind", FITS)
def test_a_stored_policy_answers_for_each_count_and_is_choosier_with_fewer(kind):
    problem = changed(FOUR, exercise_dates=6, rights=3, refraction=0.3)
    spec = {"problem": problem, "methods": [{"kind": kind}], "evaluation": {"paths": 4096}}
    run = stopline.run(spec, "out", engine="inline")
    policy, prices = stopline.load("out").policy(), np.arange(60.0, 110)
    edges = [policy.exercise(0, prices, rights).sum() for rights in range(4)]
    assert 0 == edges[0] < edges[1] < edges[2] < edges[3] == policy.exercise(0, prices).sum()
    assert policy.exercise(4, prices, 3).tolist() == policy.exercise(4, prices, 1).tolist()  # only one can be used
    assert abs(run.trials["estimate"][0] - stopline.price(problem).price) < 0.05 + 4 * run.trials["std_error"][0]
    with pytest.raises(stopline.InputError, match="from 0 to 3"):
        policy.exercise(0, 90, rights=4)
    if kind == "kriging":
        assert {"boundary", "kriging"} <= set(run.figures())


@pytest.mark.parametrize("control", ["none", "hedge", "european"])
def test_any_control_gives_true_bounds(control):
    name = "swing/refraction-2"
    result = solve(
        DESK[name]["problem"],
        {"kind": "longstaff-schwartz", "paths": 8192},
        control=control,
        upper_bound=True,
        paths=4096,
    )
    assert_holds(result, DESK[name]["value"])
    assert result.estimate > DESK[name]["value"] - 0.1 - 4 * result.std_error


@pytest.mark.parametrize("seed", range(12))
def test_the_dual_is_the_best_of_every_allowed_choice_of_dates(seed):
    generator = np.random.default_rng(seed)
    dates, rights = np.sort(generator.choice(np.arange(0, 10), 5, replace=False) / 10).tolist(), 2 + seed % 3
    refraction = [0, 0.2, 0.35][seed // 4]
    option = option_of(changed(FOUR, exercise_dates=dates, rights=rights, refraction=refraction, strike=110))
    walk, times = option.walk(Block(Stream(seed, 0, "test"), "pseudo", 0, 8)), option.contract.dates
    levels = generator.normal(size=(7, option.usable_rights[0], 8))  # each count's martingale, today and at each date
    exercises = Exercises.of(ByRights((Thresholds(np.full(5, 105.0)),)), walk)
    lower, upper = exercises.bounds(lambda before, date: levels[date + 1] - levels[before + 1], upper=True)

    def earned(chosen, path):
        total, left, since = 0.0, option.usable_rights[0], -1
        for date in chosen:
            total += walk.payoffs[date, path] * option.discounts[date]
            total -= levels[date + 1, left - 1, path] - levels[since + 1, left - 1, path]
            left, since = left - 1, date
        can_go_on = left and (not chosen or times[since] + refraction <= times[-1] + 1e-9)
        return total - (levels[6, left - 1, path] - levels[since + 1, left - 1, path] if can_go_on else 0)

    for path in range(8):
        paying = np.flatnonzero(walk.payoffs[:, path] > 0).tolist()
        choices = [
            chosen
            for count in range(rights + 1)
            for chosen in itertools.combinations(paying, count)
            if all(times[b] - times[a] >= refraction - 1e-9 for a, b in itertools.pairwise(chosen))
        ]
        own = tuple(np.flatnonzero(exercises.taken[:, path]).tolist())
        assert own in choices and lower[path] == pytest.approx(earned(own, path))
        assert upper[path] == pytest.approx(max(earned(chosen, path) for chosen in choices))


@pytest.mark.parametrize("rights", [4, 1000])
def test_as_many_rights_as_dates_is_the_strip_of_europeans(rights, _simulated):
    quote = stopline.price(changed(FOUR, exercise_dates=4, rights=rights), engine="inline")
    assert_holds(quote, sum(black_scholes(-1, 100, 100, time / 4, 0.05, 0.3) for time in range(1, 5)))


def test_a_swing_on_the_best_of_three_assets_closes_to_the_default_width():
    quote = stopline.price(BEST_OF_THREE, engine="inline")
    assert quote.width_met and quote.ci_high - quote.ci_low <= 1e-3 * quote.price
    fitted = solve(BEST_OF_THREE, {"kind": "longstaff-schwartz", "paths": 16384}, paths=2**15)
    assert quote.ci_low - 0.15 - 4 * fitted.std_error < fitted.estimate < quote.ci_high + 4 * fitted.std_error


OTHERS = {
    "knock-out": {"lower_barrier": 75},
    "knock-in": {"lower_barrier": 85, "knock": "in"},
    "today": {"exercise_dates": [0, 0.1, 0.5, 0.6, 1], "spot": 70},
    "merton": {"jump_rate": 1, "jump_volatility": 0.2},
    "dividends": {"dividends": [{"time": 0.5, "amount": 4}], "dividend_model": "drop"},
    "curve": {"rate": {"times": [0.5, 1], "values": [0.01, 0.06]}},
}


@pytest.mark.full
@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("refraction", [0, 0.2])
def test_the_simulation_holds_the_grids_price(name, refraction, request):
    problem = changed(FOUR, rights=3, refraction=refraction, **OTHERS[name])
    problem["model"]["kind"] = "merton" if name == "merton" else "gbm"
    exact = stopline.price(problem)
    request.getfixturevalue("_simulated")
    quote = stopline.price(problem, width=0.05, engine="inline")
    assert exact.method == "quadrature" and quote.width_met
    assert_holds(quote, exact.price)


@pytest.mark.full
@pytest.mark.parametrize(
    "keys", [{"underlying": "average"}, {"underlying": "lookback", "strike": None}, "heston"], ids=str
)
def test_the_bounds_close_where_no_grid_applies(keys):
    problem = ROWS["heston/put-10"]["problem"] if keys == "heston" else changed(FOUR, **keys)
    one, two = (stopline.price(changed(problem, rights=rights), width=0.03, engine="inline") for rights in (1, 2))
    assert two.width_met and one.ci_high < two.ci_low and two.ci_high < 2 * one.ci_high


@pytest.mark.parametrize(
    ("keys", "method", "words"),
    [
        ({"rights": 1001}, "fitted-value", "must be at most 1,000"),
        ({"exercise_dates": "american"}, "fitted-value", "an American option has no dates"),
        ({"lower_barrier": 80, "rebate": 1}, "fitted-value", "is for a contract with one right"),
        ({}, "mras", "cannot describe the exercise of several rights. Methods that fit:"),
        ({}, "secant", "it is for one right"),
    ],
)
def test_what_does_not_fit_is_refused(keys, method, words):
    result = command("run", write_spec({"problem": changed(FOUR, **keys), "methods": [{"kind": method}]}))
    assert result.exit_code == 2 and words in result.stderr
