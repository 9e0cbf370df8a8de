"""A user's code that takes its random numbers from elsewhere is noticed, and code that does right is left alone."""

import random
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import stopline
from tests.support import PUT, changed, command, fixed, solve, write_spec

MODULE_GENERATOR = np.random.default_rng(1)
TABLE = np.random.default_rng(2).normal(size=8192)
FIXED, UNREPEATABLE = "same random numbers in every call", "cannot be repeated"


def seeds_numpy(x, rng, n):
    np.random.seed(0)
    return np.random.normal(size=n)


def seeds_each_replication(x, rng, n):
    return [random.seed(3) or random.gauss() for _ in range(n)]


def seeds_numpy_and_uses_rng(x, rng, n):
    np.random.seed(0)
    return np.random.normal() + rng.normal(size=n)


def one_day():
    return np.random.default_rng(42).normal()


def seeds_numpy_from_rng(x, rng, n):
    np.random.seed(rng.integers(2**32))
    return scipy.stats.norm.rvs(size=n)


def seeds_random_from_rng(x, rng, n):
    random.seed(int(rng.integers(2**32)))
    return [random.gauss() for _ in range(n)]


def antithetic(x, rng, n):
    draws = rng.normal(size=n)
    return np.exp(np.r_[draws[: n - n // 2], -draws[: n // 2]])


WRONG = {
    "seeds np.random": (seeds_numpy, FIXED),
    "seeds random in each replication": (seeds_each_replication, FIXED),
    "seeds np.random beside rng": (seeds_numpy_and_uses_rng, FIXED),
    "fixed default_rng": (lambda x, rng, n: np.random.default_rng(42).normal(size=n), FIXED),
    "fixed default_rng in a helper": (lambda x, rng, n: [one_day() for _ in range(n)], FIXED),
    "fixed rvs": (lambda x, rng, n: scipy.stats.norm.rvs(size=n, random_state=7), FIXED),
    "np.random": (lambda x, rng, n: np.random.normal(size=n), UNREPEATABLE),
    "random": (lambda x, rng, n: [random.random() for _ in range(n)], UNREPEATABLE),
    "default_rng": (lambda x, rng, n: np.random.default_rng().normal(size=n), UNREPEATABLE),
    "a module's generator": (lambda x, rng, n: MODULE_GENERATOR.normal(size=n), UNREPEATABLE),
    "rvs beside rng": (lambda x, rng, n: rng.normal(size=n) + scipy.stats.norm.rvs(size=n) / 100, UNREPEATABLE),
}
RIGHT = {
    "rng": lambda x, rng, n: rng.normal(size=n),
    "deterministic": lambda x, rng, n: np.full(n, 2.5),
    "rare events": lambda x, rng, n: rng.random(n) < 0.003,
    "coin": lambda x, rng, n: rng.random(n) < 0.5,
    "heavy tails": lambda x, rng, n: rng.standard_cauchy(n),
    "antithetic": antithetic,
    "spawned": lambda x, rng, n: [child.normal() for child in rng.spawn(n)],
    "jumped": lambda x, rng, n: np.random.Generator(rng.bit_generator.jumped()).normal(size=n),
    "rvs": lambda x, rng, n: scipy.stats.norm.rvs(size=n, random_state=rng),
    "RandomState": lambda x, rng, n: np.random.RandomState(rng.integers(2**32)).normal(size=n),
    "np.random": seeds_numpy_from_rng,
    "random": seeds_random_from_rng,
}
SIZES = [{}, {"paths": 16}, {"tolerance": 1e6}]


def warnings_of(function, seed=0, **evaluation):
    return solve({"kind": "python", "function": function}, fixed([]), seed, **evaluation).context.warnings


@pytest.mark.parametrize("evaluation", SIZES, ids=str)
@pytest.mark.parametrize("name", WRONG)
def test_numbers_from_elsewhere_are_noticed(name, evaluation):
    function, words = WRONG[name]
    (message,) = warnings_of(function, **evaluation)
    assert words in message and "Take every random number from its `rng`" in message


@pytest.mark.parametrize("share", [0.0, 0.5, 2.0])
def test_a_fixed_table_is_noticed_even_under_more_noise_from_rng(share):
    (message,) = warnings_of(lambda x, rng, n: TABLE[:n] + share * rng.normal(size=n))
    assert FIXED in message


@pytest.mark.parametrize("name", RIGHT)
def test_a_function_that_does_right_gets_no_warning(name):
    assert not any(warnings_of(RIGHT[name], seed, **evaluation) for seed in range(5) for evaluation in SIZES)


def test_the_check_costs_one_call_in_all_and_changes_no_figure():
    Path("counted.py").write_text(
        "def f(x, rng, n):\n    values = rng.normal(size=n)\n"
        "    with open('calls', 'a') as log:\n        print(*values, file=log)\n    return values\n"
    )
    spec = {"problem": {"kind": "python", "function": "counted.py:f"}, "methods": [fixed([])], "macroreplications": 3}
    trials = stopline.run(spec, engine="inline").trials
    calls = np.loadtxt("calls")
    assert calls.shape == (3 * 16 + 1, 64)
    assert trials["estimate"].tolist() == pytest.approx(np.delete(calls, 16, axis=0).reshape(3, -1).mean(axis=1))
    assert (trials["simulations"] == 0).all()


def test_a_function_so_costly_that_it_has_four_replications_is_called_again_only_on_suspicion():
    Path("slow.py").write_text(
        "def f(x, rng, n):\n    with open('calls', 'a') as log: log.write('.')\n    return rng.random(n)"
    )
    assert not warnings_of("slow.py:f", paths=4) and Path("calls").read_text() == "...."
    assert all(warnings_of(function, paths=4) for function, _ in WRONG.values())


def test_the_check_leaves_the_callers_own_generators_as_they_were():
    np.random.seed(5)
    random.seed(5)
    warnings_of(RIGHT["rng"])
    assert (np.random.random(), random.random()) == (np.random.RandomState(5).random(), random.Random(5).random())


def test_the_warning_is_given_once_by_the_run_and_again_wherever_its_figures_are_shown():
    Path("mine.py").write_text(
        "import numpy as np\ndef f(x, rng, n):\n    np.random.seed(0)\n    return np.random.rand(n)"
    )
    methods = [fixed([]), fixed([]) | {"name": "again"}]
    spec = {"problem": {"kind": "python", "function": "mine.py:f"}, "methods": methods, "macroreplications": 2}
    for words in (["run", write_spec(spec), "--engine", "inline", "-o", "out"], ["show", "out"], ["compare", "out"]):
        result = command(*words)
        assert result.exit_code == 0 and result.stderr.count("Warning: mine.py:f uses the same random numbers") == 1
    assert "mine.py:f uses the same random numbers" in stopline.load("out")._repr_html_()
    with pytest.warns(stopline.InputWarning, match="np.random, with a fixed seed"):
        stopline.run(spec, engine="inline")


def test_a_function_may_change_its_parameters_and_fill_one_buffer():
    buffer = np.zeros(64)

    def careless(x, rng, n, queue, nested):
        queue.append(1.0)
        nested["stock"][0][0] -= 1
        buffer[:n] = len(queue) + nested["stock"][0][0]
        return buffer[:n]

    parameters = {"queue": [0.0, 0.0], "nested": {"stock": [[10]]}}
    result = solve({"kind": "python", "function": careless, "parameters": parameters}, fixed([]))
    assert result.estimate == 3 + 9 and not result.context.warnings


def put(time, prices):
    return np.maximum(100 - prices[:, 0], 0)


def overwriting_put(time, prices):
    prices -= 100
    return np.maximum(-prices[:, 0], 0)


def seeded_put(time, prices):
    np.random.seed(0)
    return put(time, prices) * np.random.rand()


def with_payoff(payoff):
    return changed(PUT, kind=None, strike=None, exercise_dates=2, payoff=payoff)


def run_payoff(payoff):
    spec = {"problem": with_payoff(payoff), "methods": [{"kind": "longstaff-schwartz", "paths": 4096}]}
    return stopline.run(spec | {"evaluation": {"paths": 4096}}, engine="inline")


@pytest.mark.parametrize(
    ("payoff", "words"),
    [
        (lambda time, prices: put(time, prices) * np.random.default_rng().random(len(prices)), "other values"),
        (lambda time, prices: put(time, prices) * np.random.default_rng(0).random(len(prices)), "place among"),
        (lambda time, prices: np.maximum(prices.mean() - prices[:, 0], 0), "place among"),
        (seeded_put, "seeds np.random"),
    ],
)
def test_a_payoff_that_is_not_a_function_of_its_path_is_noticed(payoff, words):
    with pytest.warns(stopline.InputWarning, match=words):
        run_payoff(payoff)
    with pytest.warns(stopline.InputWarning, match=words):
        stopline.price(changed(with_payoff(payoff), exercise_dates=1), width=1, engine="inline")


def test_a_payoff_may_overwrite_its_prices():
    with warnings.catch_warnings(action="error", category=stopline.InputWarning):
        assert run_payoff(overwriting_put).trials["estimate"][0] == run_payoff(put).trials["estimate"][0]
