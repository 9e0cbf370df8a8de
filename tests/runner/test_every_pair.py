"""The contract that every method keeps with every problem: come within 0.5%, or be refused at the door."""

import functools
import json

import pytest

import stopline
from runner.methods import METHODS
from runner.problems import PROBLEMS, parse_problem
from tasks.options import quadrature
from tests.support import DATA, PUT, ROOT, ROWS, changed, option_of, solve, subset
from tests.tasks.test_quadrature import TWO_SIDED

SEARCHES = {"mras", "cross-entropy", "spsa", "annealing", "trust-region", "python"}
REGRESSIONS = {"longstaff-schwartz", "kriging", "classification", "fitted-value"}
GIVEN = {"fixed", "select"}  # they search nothing, but take their solutions from the spec
ALL = set(METHODS) - GIVEN
COMPASS = {"kind": "python", "function": f"{ROOT / 'examples' / 'compass.py'}:solve", "budget": 10**7}


def table_of(kind):
    return COMPASS if kind == "python" else {"kind": kind}


def bowl(x, rng, replications):
    return 50 + (x[0] - 1) ** 2 + 3 * (x[1] + 2) ** 2 + rng.standard_normal(replications)


def put_payoff(time, prices):
    return (100 - prices[:, 0]).clip(0)


def row(name):
    return ROWS[name]["problem"], lambda: ROWS[name]["value"]


def on_grid(problem):
    return problem, lambda: quadrature.value(option_of(problem)).value


def bracketed(problem):
    return problem, functools.cache(lambda: stopline.price(problem, engine="inline").upper)


CASES = {
    "put": (*row("zhang-fu/put-100"), ALL),
    "call": (*row("zhang-fu/call-100"), ALL),
    "merton": (*row("zhang-fu/merton-4"), ALL),
    "european": (*row("zhang-fu/merton-1"), ALL),
    "dividend": (*row("roll-geske-whaley"), ALL),
    "two-sided": (*on_grid(TWO_SIDED), ALL),
    "down-and-out": (*on_grid(changed(PUT, lower_barrier=70)), SEARCHES | REGRESSIONS | {"quadrature"}),
    "up-and-out": (
        *on_grid(changed(PUT, kind="call", upper_barrier=150, fixings=18)),
        SEARCHES | REGRESSIONS | {"quadrature"},
    ),
    "average": (*row("ehrlichman-henderson/asian-0.3-95"), SEARCHES | REGRESSIONS),
    "lookback": (*bracketed(changed(PUT, underlying="lookback", strike=None)), REGRESSIONS),
    "basket": (*row("ehrlichman-henderson/basket-2-0.45-0.3"), REGRESSIONS),
    "max": (*row("max-call/3-100"), REGRESSIONS),
    "min": (
        *bracketed(changed(PUT, underlying="min", spot=[100, 110], volatility=[0.15, 0.3], correlation=0.4)),
        REGRESSIONS,
    ),
    "geometric": (*row("geometric-basket/5"), REGRESSIONS),
    "heston": (*row("heston/put-10"), REGRESSIONS | {"quadrature"}),
    "payoff": (
        changed(PUT, kind=None, strike=None, payoff=put_payoff),
        lambda: ROWS["zhang-fu/put-100"]["value"],
        REGRESSIONS,
    ),
    "inventory": (*row("zhang/case-3"), SEARCHES | {"robbins-monro"}),
    "credit": (
        {"kind": "credit", "portfolio": str(DATA / "credit-portfolio.csv")},
        lambda: json.loads((DATA / "credit.json").read_text())["expected_loss"],
        SEARCHES | {"robbins-monro"},
    ),
    "python": (
        {"kind": "python", "function": bowl, "bounds": [[-5, 5], [-5, 5]]},
        lambda: 50,
        SEARCHES | {"kriging"},
    ),
}


@pytest.mark.parametrize(
    ("case", "kind"), subset([(case, kind) for case in CASES for kind in sorted(CASES[case][2])], 3)
)
def test_a_method_that_fits_comes_within_half_a_percent(case, kind):
    problem, true = CASES[case][0], CASES[case][1]()
    result = solve(problem, table_of(kind), tolerance=0.005 * abs(true) / 4)
    assert abs(result.estimate - true) <= 0.005 * abs(true) + 4 * result.std_error
    assert result.measures.get("regret", [0])[0] <= 0.005 * abs(true)


@pytest.mark.parametrize(("case", "kind"), [(case, kind) for case in CASES for kind in sorted(ALL - CASES[case][2])])
def test_any_other_is_refused_with_the_methods_that_fit(case, kind, tmp_path):
    with pytest.raises(stopline.InputError, match="does not fit") as refusal:
        stopline.run({"problem": CASES[case][0], "methods": [table_of(kind)]})
    assert set(str(refusal.value).partition("Methods that fit: ")[2].split(", ")) - GIVEN == CASES[case][2]
    assert not list(tmp_path.iterdir())


def test_every_kind_of_problem_is_among_the_cases(tmp_path):
    assert {parse_problem(case[0], tmp_path).kind for case in CASES.values()} == set(PROBLEMS) - {"simopt"}  # an extra
