"""A seeded sweep: every price and Greek beside an independent truth, in units of the error that is stated."""

import contextlib
import math
import multiprocessing
import warnings

import numpy as np
import pytest

import stopline
from runner.pricing.flat import KEYS, problem_of
from tests import families, truth
from tests.families import boundary_of, spread, with_a_boundary
from tests.support import fixed, sized, solve

CASES = {  # in the quick part, and in full
    families.european: (12, 120),
    families.european_with_jumps: (2, 30),
    families.european_near_a_barrier: (3, 30),
    families.without_noise: (5, 50),
    families.bermudan: (2, 20),
    families.american: (4, 60),
    families.american_near_its_boundary: (5, 80),
    families.american_with_little_noise: (2, 30),
    families.american_with_dividends: (1, 20),
    families.american_held_through_jumps: (1, 10),
    families.american_near_a_barrier: (5, 60),
    families.geometric_basket: (1, 15),
    families.best_or_worst: (2, 20),
    families.average: (2, 20),
    families.heston: (4, 60),
    families.simulated_heston: (1, 10),
    families.bermudan_heston: (0, 3),
    families.simulated_bermudan: (1, 12),
    families.simulated_american: (0, 4),
    families.simulated_bermudan_with_drops: (0, 3),
    families.heston_on_curves: (1, 10),
}
ALSO_BY_A_RUN = {  # which simulates what `price` may have found on a grid
    families.on_curves: (1, 10),
    families.dropped: (1, 10),
    families.reverting: (1, 10),
    families.with_jumps: (1, 10),
    families.bermudan_barrier: (1, 16),
    families.swing: (1, 6),
    families.watched_barrier: (1, 16),
    families.watched_bermudan_barrier: (1, 8),
    families.begun_lookback: (1, 10),
    families.begun_average: (1, 8),
    families.continuous_average: (0, 4),
    families.spread_with_dividends: (1, 10),
}
CASES |= ALSO_BY_A_RUN
SLOW = (families.simulated_heston, families.bermudan_heston, families.simulated_american, families.continuous_average)
"""For these a wider interval is as honest, and quicker."""


def drawn(family, seed):
    return family(np.random.default_rng([seed, len(family.__name__)]))


def misses(family, seed):
    """{(its source, figure): by how many stated errors it misses}, beyond the truth's own accuracy."""
    keys, true_price, move = drawn(family, seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of idle keys, and of widths not met
        quote = stopline.price(keys, spread(keys) / 2 if family in SLOW else None, seed, "inline", greeks=True)
        middle, names = (quote.ci_low + quote.ci_high) / 2, list(quote.derivatives)
        found = {"price": quote.derivatives | {"price": (middle, (quote.ci_high - quote.ci_low) / 4)}}
        if family in ALSO_BY_A_RUN:
            method = fixed([]) if keys["exercise_dates"] == 1 else "quadrature"
            run = solve(problem_of(keys), method, seed, paths=2**14, derivatives=names)
            found["run"] = run.derivatives | {"price": (run.estimate, run.std_error)}
    assert "theta" in names and ("variance" in names) == ("variance" in keys)
    assert ("spot_2" in names) == isinstance(keys["spot"], list)
    return {
        (source, name): max(abs(figures[name][0] - value) - accuracy, 0) / max(figures[name][1], 1e-300)
        for name, (value, accuracy) in truth.figures(true_price, keys, names, move).items()
        for source, figures in found.items()
    }


def test_the_sweep_draws_every_key():
    cases = [drawn(family, seed)[0] for family in CASES if "american" not in family.__name__ for seed in range(3)]
    of_own_code = {"payoff", "step", "factors", "draws", "parameters", "continuous"}
    assert set(KEYS) - {key for keys in cases for key in keys} == {"model", "valuation_date", *of_own_code}


@pytest.mark.parametrize("size", sized(0, 1))
def test_figures_lie_within_two_stated_errors_93_times_in_100_and_never_beyond_five(size):
    cases = [(family, seed) for family, counts in CASES.items() for seed in range(counts[size])]
    with multiprocessing.get_context("fork").Pool(2) if size else contextlib.nullcontext() as pool:
        results = pool.starmap(misses, cases, 1) if pool else [misses(*case) for case in cases]
    found = {
        (family.__name__, seed, name): miss
        for (family, seed), result in zip(cases, results, strict=True)
        for name, miss in result.items()
    }
    within = np.mean([miss <= 2 for miss in found.values()])
    print(f"{len(found)} figures, {within:.2%} within two errors, the worst at {max(found.values()):.3g}")
    beyond = {case: miss for case, miss in found.items() if not miss <= 5}
    assert not beyond, str(beyond)
    assert within >= 0.93


@pytest.mark.parametrize("seeds", sized(3, 40))
def test_american_greeks_are_within_a_hundredth_from_half_a_percent_outside_the_boundary(seeds):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        keys = with_a_boundary(random)
        keys["spot"] = boundary_of(keys) - truth.sign_of(keys) * (0.5 + random.exponential() * (seed % 2))
        found = stopline.price(keys, greeks=True).derivatives
        move = min(0.1 / keys["spot"], spread(keys) / 100)
        for name, (value, _) in truth.figures(truth.american, keys, list(found), move).items():
            assert name == "price" or found[name][0] == pytest.approx(value, rel=0.01, abs=1e-3), (seed, name)


@pytest.mark.parametrize("seeds", sized(4, 40))
def test_american_greeks_are_exact_inside_the_exercise_region(seeds):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        keys = with_a_boundary(random)
        sign = truth.sign_of(keys)
        keys["spot"] = boundary_of(keys) * math.exp(sign * 10 ** random.uniform(-2.3, 0) * spread(keys))
        quote = stopline.price(keys, greeks=True)
        exact = dict.fromkeys(quote.derivatives, (0, 0)) | {"spot": (sign, 0), "strike": (-sign, 0)}
        assert (quote.price, quote.derivatives) == (sign * (keys["spot"] - 100), exact), seed


@pytest.mark.parametrize("seeds", sized(1, 6))
@pytest.mark.parametrize(
    "family",
    [families.without_noise, families.american_near_its_boundary, families.american_near_a_barrier, families.heston],
)
def test_a_runs_standard_error_holds_the_dates_and_the_time_step(family, seeds):
    for seed in range(seeds):
        keys, true_price, _ = family(np.random.default_rng(seed))
        with warnings.catch_warnings(action="ignore", category=stopline.InputWarning):
            method = "longstaff-schwartz" if family is families.heston else "quadrature"
            result = solve(problem_of(keys), method, seed, paths=2**15)
        assert abs(result.estimate - true_price(keys)) <= 4 * result.std_error + 1e-5, seed
