"""Regression and kriging

These rows compare the same method in two libraries. For Longstaff-Schwartz, QuantLib and Stopline each fit an
exercise rule on 100,000 paths, and then price on 100,000 Sobol paths. Each uses the control variate that it has;
QuantLib has none for several assets. QuantLib is timed with its quickest useful basis, of order 2, and its error and
time at order 3 are shown too. Stopline's error is the root mean square over its timed runs. QuantLib's Sobol points
are not scrambled, so its error is that of one run. On the put, Stopline's default control, `premium`, takes about a
quarter of its time. It makes the sampling error some forty times smaller than `european` does, so that nearly all of
the error shown is what the fitted rule loses.

Kriging fits a Gaussian process at each exercise date. The peer is Stopline's own loop over the dates, with
scikit-learn doing each fit, starting from the last date's kernel, and predicting along the paths.
"""

import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from benchmarks import quantlib
from benchmarks.measure import FIVE, ROWS, changed, fit, in_new_process, race, setup_of, spec_of, trial
from benchmarks.rows import Comparison, Fact, Row, Target, duration
from runner.methods.designed import method as designed
from runner.methods.designed.metamodel import Metamodel
from runner.trial.context import Context
from tasks.options import storage
from tasks.options.policies import stopping_dates
from tasks.regression.surface import framed
from tasks.sampling import Block


def _against_quantlib(label: str, name: str, engine: str, **peer_settings: Any) -> Row:
    problem, value = ROWS[name]["problem"], ROWS[name]["value"]
    setup = setup_of(problem, {"kind": "longstaff-schwartz", "paths": 100_000}, paths=100_000)
    peer = functools.partial(quantlib.monte_carlo, problem, 100_000, nCalibrationSamples=100_000, **peer_settings)
    ours: list[float] = []
    theirs: list[float] = []
    lead, their_time, our_time = race(
        lambda: theirs.append(peer(polynomOrder=2)), lambda: ours.append(trial(setup, len(ours)).estimate), 3
    )
    started = time.perf_counter()
    cubic_error = abs(peer(polynomOrder=3) - value)
    cubic_time = time.perf_counter() - started
    error, quadratic_error = np.sqrt(np.mean((np.array(ours) - value) ** 2)), abs(theirs[0] - value)
    return Comparison(
        topic="Longstaff-Schwartz",
        job=f"`longstaff-schwartz` on the {label}",
        peer="QuantLib",
        settings=f"`{engine}`, order 2",
        ours=f"{duration(our_time)}; error {error:.2g}",
        theirs=f"{duration(their_time)}; error {quadratic_error:.2g} "
        f"(at order 3: {duration(cubic_time)}; {cubic_error:.2g})",
        lead=lead,
        target=Target(
            "at least 10 ×, at an error no greater", lead.median >= 10 and error <= min(quadratic_error, cubic_error)
        ),
    )


def longstaff_schwartz() -> Iterator[Row]:
    yield _against_quantlib("50-date put", "longstaff-schwartz/36-0.2-1", "MCAmericanEngine", controlVariate=True)
    yield _against_quantlib("five-asset max-call", "max-call/5-100", "MCAmericanBasketEngine")


def hundred_assets() -> Iterator[Row]:
    for underlying in ("max", "basket"):
        hundred = changed(FIVE, {"spot": [100] * 100, "correlation": 0.3}, underlying=underlying)
        _, peak = in_new_process("run", spec=spec_of(hundred, {"kind": "longstaff-schwartz", "paths": 100_000}))
        yield Fact(
            f"Peak memory of `longstaff-schwartz` on a {underlying} of 100 assets, with 100,000 paths",
            f"{peak:.0f} MB",
            Target("under 2 GB", peak < 2048),
        )


class _ScikitModel(Metamodel):
    def __init__(
        self,
        name: str,
        frame: Any,
        features: Any,
        means: Any,
        variances: Any,
        counts: Any,
        hyperparameters: Any,
        refit: bool,
    ) -> None:
        self._frame = frame
        self._inputs = framed(features, frame)
        self._variances = variances
        self._counts = counts
        kernel = kernels.ConstantKernel() * kernels.Matern(
            [1 + len(features) ** 0.5] * len(features), (0.1, 100), nu=2.5
        )
        noise = self.path_variances(self._inputs) / counts / means.var() + 1e-5
        self._model = GaussianProcessRegressor(
            kernel if hyperparameters is None else kernel.clone_with_theta(hyperparameters),
            alpha=noise,
            normalize_y=True,
        )
        with warnings.catch_warnings(action="ignore"):
            self.hyperparameters = self._model.fit(self._inputs.T, means).kernel_.theta

    def surface(self) -> Any:
        return lambda features: self._model.predict(framed(features, self._frame).T)

    def predict(self, features: Any) -> Any:
        return self._model.predict(framed(features, self._frame).T, return_std=True)


def against_scikit_learn() -> Iterator[Row]:
    for name, budget in (("max-call/2-90", 10_000), ("max-call/5-90", 30_000)):
        setup = setup_of(ROWS[name]["problem"], {"kind": "kriging", "budget": budget})

        def peer(setup: Any = setup) -> None:
            kept = {
                "part_arrays": lambda surface: {"kept/": surface},
                "part_of": lambda arrays: arrays["kept/"],
            }
            with mock.patch.object(designed, "Metamodel", _ScikitModel), mock.patch.multiple(storage, **kept):
                fit(setup)

        lead, theirs, ours = race(peer, functools.partial(fit, setup), 3)
        yield Comparison(
            topic="kriging",
            job=f"A whole kriging fit of `{name}`, at {budget:,} paths a date",
            peer="scikit-learn",
            settings="`GaussianProcessRegressor`, Matérn 5/2",
            ours=duration(ours),
            theirs=duration(theirs),
            lead=lead,
            target=lead.at_least(10),
        )


def _regret_on(problem: dict[str, Any]) -> Callable[[Any], float]:
    """A method's mean regret: what its wrong decisions cost along fixed paths, by `fitted-value`'s timing values.

    A difference of two prices would have a noise as large as these regrets.
    """
    best = setup_of(problem, "fitted-value")
    option, rule = best.problem.option, fit(best).policy
    walk, dates = option.walk(Block(Context(0).stream("control"), "sobol", 0, 2**15)), np.arange(option.dates - 1)
    holding = np.array([rule.holding(option, date, walk.at_dates[date], walk.payoffs[date]) for date in dates])
    timing = (holding - walk.payoffs[:-1]) * option.discounts[:-1, None] * (walk.payoffs[:-1] > 0)

    def regret(setup: Any) -> float:
        stops = (stopping_dates(fit(setup, seed).policy, walk) for seed in range(1, 13))
        early, late = np.maximum(timing, 0), np.maximum(-timing, 0)
        costs = [(early * (dates[:, None] == stop) + late * (dates[:, None] < stop)).sum(axis=0) for stop in stops]
        return float(np.mean(costs))

    return regret


def sequential() -> Iterator[Row]:
    for name, budget, batch in (("ludkovski/put-40", 3000, 50), ("max-call/2-90", 10_000, 100)):
        problem = ROWS[name]["problem"]

        def setup(design: str, paths: float, problem: Any = problem, batch: int = batch, **more: Any) -> Any:
            return setup_of(problem, {"kind": "kriging", "design": design, "budget": int(paths), "batch": batch} | more)

        ratio, *_ = race(functools.partial(fit, setup("zc-sur", budget)), functools.partial(fit, setup("lhs", budget)))
        yield Fact(
            f"`zc-sur` over `lhs` on `{name}`: time at equal budget", str(ratio), ratio.at_most(3), internal=True
        )
        regret, shares = _regret_on(problem), np.array([0.25, 0.5, 1])
        goal, needed = regret(setup("lhs", budget)), []
        for adaptive in (True, False):
            regrets = [regret(setup("zc-sur", share * budget, adaptive_batch=adaptive)) for share in shares]
            slope, height = np.polyfit(np.log(shares), np.log(regrets), 1)
            needed.append(float(np.exp((np.log(goal) - height) / slope)))
        yield Fact(
            "The share of that budget at which it has the same regret (12 seeds, interpolated)",
            f"{needed[0]:.2f} with `adaptive_batch`, {needed[1]:.2f} without",
            Target("a third", needed[0] <= 1 / 3),
            internal=True,
        )


def at_the_papers_budgets() -> Iterator[Row]:
    for name, budget, target in (
        ("ludkovski/basket-put-2", 3000, 1.460),
        ("max-call/2-90", 10_000, 8.03),
        ("max-call/3-90", 30_000, 11.20),
        ("max-call/5-90", 30_000, 16.50),
    ):
        setup = setup_of(ROWS[name]["problem"], {"kind": "kriging", "budget": budget})
        values = [trial(setup, seed).estimate for seed in range(8)]
        measured = f"{np.mean(values):.4f} ± {np.std(values, ddof=1) / np.sqrt(8):.4f} (true: {ROWS[name]['value']})"
        yield Fact(
            f"Kriging's value of `{name}` at {budget:,} paths a date, 8 seeds",
            measured,
            Target(f"at least {target}", float(np.mean(values)) >= target),
            internal=True,
        )


BENCHMARKS = (longstaff_schwartz, hundred_assets, against_scikit_learn, sequential, at_the_papers_budgets)
