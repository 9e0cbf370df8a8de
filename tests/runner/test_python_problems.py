from pathlib import Path

import numpy as np
import pytest

import stopline
from tests.support import PUT, ROWS, changed, command, fixed, sized, solve, subset, write_spec


def quadratic(x):
    return np.sum((x - np.linspace(1, -2, x.shape[-1])) ** 2, axis=-1)


def rosenbrock(x):
    return np.sum(100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2, axis=-1)


def ackley(x):
    x = x - np.linspace(9, -13, x.shape[-1])
    return (
        20
        + np.e
        - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=-1)))
        - np.exp(np.mean(np.cos(2 * np.pi * x), axis=-1))
    )


FUNCTIONS = {
    "quadratic": (quadratic, 5, 0.99),
    "rosenbrock": (rosenbrock, 2.048, 0.99),
    "ackley": (ackley, 32.768, 0.9),
}


def closed_share(name, dimensions, method, common, seed=0):
    function, reach, _ = FUNCTIONS[name]

    def simulate(x, rng, replications):
        own = rng if common else np.random.default_rng([rng.integers(2**32), *x.view(np.uint32)])
        return function(x) + own.standard_normal(replications)

    result = solve(
        {"kind": "python", "function": simulate, "bounds": [[-reach, reach]] * dimensions},
        method,
        seed,
        paths=16,
    )
    median = np.median(function(np.random.default_rng(0).uniform(-reach, reach, (20_000, dimensions))))
    return 1 - function(result.answer.solution) / median, result


@pytest.mark.parametrize(
    ("name", "dimensions", "kind", "common"),
    subset(
        [
            (name, size, kind, common)
            for name in FUNCTIONS
            for size in (2, 5, 10)
            for kind in ("mras", "cross-entropy")
            for common in (False, True)
        ],
        5,
    ),
)
def test_population_methods_close_the_gap_whether_or_not_the_noise_is_common(name, dimensions, kind, common):
    assert closed_share(name, dimensions, kind, common)[0] >= FUNCTIONS[name][2]


@pytest.mark.parametrize("kind", sized("mras", "cross-entropy"))
def test_a_slope_that_noise_hides_from_one_iteration_is_followed(kind, monkeypatch):
    def gaps():
        results = [closed_share("rosenbrock", 5, kind, False, seed)[1] for seed in range(3)]
        return np.array([rosenbrock(result.answer.solution) for result in results])

    followed = gaps()
    monkeypatch.setattr("runner.methods.search.population._travels", lambda *_: False)
    assert (followed < gaps()).all()


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("seed", subset(range(10), 5))
def test_kriging_closes_the_gap_in_200_replications(seed, common):
    share, result = closed_share("quadratic", 2, {"kind": "kriging", "budget": 200}, common, seed)
    assert share >= 0.99
    designed = sum(len(batch["site"]) * batch["replications"] for batch in result.rows("designs"))
    assert 170 <= designed < result.context.records.simulations <= 200  # the rest is the run-off's


def test_candidates_and_sweep_points_share_their_numbers_and_macroreplications_do_not():
    spec = {
        "macroreplications": 2,
        "problem": {
            "kind": "python",
            "function": lambda x, rng, replications, shift: shift + x[0] + rng.random(replications),
            "bounds": [[0, 1]],
            "parameters": {"shift": 0},
        },
        "methods": [fixed([0.25]), {"kind": "mras", "max_iterations": 1}],
        "sweep": {"problem.parameters.shift": [0, 10]},
    }
    run = stopline.run(spec, engine="inline")
    noise = run.trials["estimate"] - run.trials["problem.parameters.shift"] - run.trials["solution"].str[0]
    assert noise.groupby(run.trials["macroreplication"]).std().max() < 1e-12 < noise.std()
    assert (run.candidates["score"] - run.candidates["solution"].str[0]).groupby(
        run.candidates["trial"]
    ).std().max() < 1e-12


def test_maximising_finds_the_top_at_a_bound():
    problem = {
        "kind": "python",
        "function": lambda x, rng, n: np.full(n, x[0] - x[1] ** 2),
        "bounds": [[0, 1e6], [-1e-3, 1e-3], [4, 4]],
        "sense": "maximize",
    }
    assert solve(problem, "cross-entropy").answer.solution[[0, 2]] == pytest.approx([1e6, 4], rel=1e-3)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1 / 0", ["ZeroDivisionError", "model.py", "return 1 / 0"]),
        ("raise SystemExit(3)", ["SystemExit"]),
        ("return [float('nan')] * replications", ["NaN"]),
        ("return 1.0", ["shape ()"]),
        ("return rng.random((replications, 2))", ["shape"]),
        ("return None", ["NoneType"]),
    ],
)
def test_a_faulty_function_fails_its_own_trial_with_the_solution_tried(body, words):
    Path("model.py").write_text(
        f"def f(x, rng, replications):\n    if x[0] > 0.5:\n        {body}\n    return rng.random(replications)\n"
    )
    spec = {
        "problem": {"kind": "python", "function": "model.py:f", "bounds": [[0, 1]]},
        "methods": [fixed([0])],
        "sweep": {"methods.fixed.solution": [[0.75], [0.25]]},
    }
    assert command("run", write_spec(spec), "--engine", "inline", "-o", "out").exit_code == 1
    trials = stopline.load("out").trials
    assert trials["status"].tolist() == ["failed", "ok"]
    assert all(word in trials["error"][0] for word in [*words, "x = [0.75]"])
    assert "user_code" not in trials["error"][0]


def test_modules_beside_the_file_are_the_users_own_even_under_our_names():
    Path("lib").mkdir()
    files = {
        "tasks.py": (
            "import runner\nfrom lib import rates\nimport lib.rates as again\n"
            "from dataclasses import dataclass\n@dataclass\nclass A:\n    b: 'int' = 0\n"
            "def f(x, rng, n):\n    import cluster\n"
            "    return [runner.ONE + rates.TEN + cluster.HUNDRED + (again is rates)] * n\n"
        ),
        "runner.py": "ONE = 1",
        "cluster.py": "HUNDRED = 100",
        "lib/rates.py": "from .base import FIVE\nTEN = 2 * FIVE",
        "lib/base.py": "FIVE = 5",
    }
    for name, source in files.items():
        Path(name).write_text(source)
    assert solve({"kind": "python", "function": "tasks.py:f"}, fixed([])).estimate == 112


def test_a_users_payoff_is_priced_like_the_built_in_one():
    row = ROWS["max-call/2-100"]
    problem = changed(
        row["problem"],
        kind=None,
        strike=None,
        underlying=None,
        payoff=lambda time, prices: np.maximum(prices.max(axis=1) - 100, 0),
    )
    quote = stopline.price(problem, width=0.03)
    assert quote.estimate - 4 * quote.std_error < row["value"] < quote.upper + 4 * quote.upper_std_error
    assert quote.width_met


def test_a_payoff_may_be_negative_and_depend_on_time():
    problem = changed(
        PUT,
        kind=None,
        strike=None,
        rate=0.0,
        payoff=lambda time, prices: prices[:, 0] - 100 + 2 * (time == 3),
    )
    quote = stopline.price(problem, width=0.05)
    assert quote.estimate - 4 * quote.std_error < 2 < quote.upper + 4 * quote.upper_std_error


def test_a_faulty_payoff_is_reported_without_our_traceback():
    Path("mine.py").write_text("def pay(time, prices):\n    return prices\n")
    result = command(
        "price", "--payoff", "mine.py:pay", "--spot", 100, "--rate", 0, "--volatility", 0.2, "--maturity", 1
    )
    assert result.exit_code == 1 and "mine.py:pay" in result.stderr and "shape" in result.stderr
