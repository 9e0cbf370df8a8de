from dataclasses import replace

import numpy as np
import pytest

from runner.problems.option import controls, ridge_fit, value_function
from runner.trial.context import Context
from tasks.options.controls import every_date, family_gains
from tasks.options.fitted import HOLD, TimingRule
from tasks.options.nested import Nested
from tasks.options.premium import Premium, has_premium
from tasks.options.ridges import RidgeControl
from tasks.options.samplers import CONTROLLED, UPPER, PolicyValue
from tasks.sampling import Block
from tasks.streams import Stream
from tests.support import PUT, ROWS, changed, option_of

MERTON, HESTON = (changed(ROWS[name]["problem"], exercise_dates=3) for name in ("zhang-fu/merton-6", "heston/put-10"))
SHORT = changed(PUT, exercise_dates=3)
UNLIKE = {
    "spot": [100, 90, 110],
    "volatility": [0.2, 0.4, 0.1],
    "dividend_yield": [0, 0.1, 0.05],
    "correlation": 0.4,
}
PROBLEMS = {
    "dividends": changed(SHORT, kind="call", dividends=[{"time": 1, "amount": 5}, {"time": 3, "amount": 2}]),
    "today": changed(PUT, exercise_dates=[0, 1]),
    "merton": MERTON,
    "merton-barrier": changed(MERTON, lower_barrier=70, fixings=6),
    "heston": HESTON,
    "heston-average": changed(HESTON, underlying="average"),
    "average": changed(
        SHORT, underlying="average", fixings=[0, 0.4, 1.5, 2, 2.5], dividends=[{"time": 1.7, "amount": 3}]
    ),
    "lookback": changed(SHORT, underlying="lookback", strike=None, fixings=6),
    "barriers": changed(SHORT, kind="call", lower_barrier=80, upper_barrier=160, fixings=9),
    "basket": changed(SHORT, underlying="basket", weights=[0.5, 0.2, 0.4], **UNLIKE),
    "geometric": changed(SHORT, underlying="geometric-basket", weights=[0.5, 0.2, 0.4], **UNLIKE),
    "unlike-min": changed(SHORT, underlying="min", **UNLIKE),
    "like-max": changed(SHORT, kind="call", underlying="max", spot=list(range(90, 112, 2)), correlation=0.2),
}
STREAM = Stream(3, 0, "evaluation")


def spoiled(surface, generator):
    return replace(surface, heights=surface.heights * generator.normal(1, 1, surface.heights.shape))


def poor_controls(option, generator):
    rule, _ = value_function.fit(option, value_function.Effort(256, 4, 4), Stream(3, 0, "control"), Context())
    yield Nested(replace(rule, surfaces=tuple(spoiled(surface, generator) for surface in rule.surfaces)), 2)
    if has_premium(option):
        premium = controls.fitted_premium(option, rule, Stream(3, 0, "control"), Context())
        yield Premium(tuple(replace(each, slope=1.0, units=each.units * [[1], [2], [3]]) for each in premium.splines))
    for additive in (True, False) if option.model.lognormal else ():
        fitted = ridge_fit.fit(option, TimingRule((HOLD,) * option.dates), additive, Stream(3, 0, "control"), Context())
        yield RidgeControl(tuple(spoiled(function, generator) for function in fitted.functions))


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_martingale_has_mean_zero_at_every_date_and_stopping_time_however_poor_its_fit(name):
    option = option_of(PROBLEMS[name])
    walk = option.walk(Block(STREAM, "pseudo", 0, 60_000))
    fallen = walk.at_dates[:, 0] < option.origin[0]
    fallen[-1] = True
    stops = np.vstack([np.repeat(np.arange(option.dates)[:, None], walk.paths, axis=1), fallen.argmax(axis=0)])
    samples = [
        control.at(walk, stops, STREAM.at("inner")) for control in poor_controls(option, np.random.default_rng(1))
    ]
    for family in ["hedge", "european"] if option.likeness else ["hedge"]:
        samples += list(family_gains(family, walk, stops))
    for sample in samples:
        assert sample[-1].std() > 0
        assert (np.abs(sample.mean(axis=1)) <= 4 * sample.std(axis=1) / np.sqrt(walk.paths) + 1e-9).all()


@pytest.mark.parametrize("latest", [0, 2, 5])
def test_the_premium_at_a_paths_own_date_is_what_it_is_when_every_date_is_asked_for(latest):
    option, generator = option_of(changed(PUT, exercise_dates=6)), np.random.default_rng(latest)
    rule, _ = value_function.fit(option, value_function.Effort(256, 4, 4), STREAM, Context())
    premium, walk = (
        controls.fitted_premium(option, rule, STREAM, Context()),
        option.walk(Block(STREAM, "pseudo", 0, 99)),
    )
    stops = generator.integers(0, latest + 1, walk.paths)
    expected = premium.at(walk, every_date(walk), STREAM)[stops, np.arange(walk.paths)]
    assert premium.at(walk, stops, STREAM) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("name", ["max-call/2-100", "ehrlichman-henderson/asian-0.6-115", "zhang-fu/put-90"])
def test_a_poor_policy_and_fit_give_wide_bounds_and_never_wrong_ones(name):
    option, true = option_of(name), ROWS[name]["value"]
    for control in poor_controls(option, np.random.default_rng(2)):
        values = PolicyValue(option, TimingRule((HOLD,) * option.dates), control, True)(
            Block(STREAM, "pseudo", 0, 20_000)
        )
        noise = 4 * values.std(axis=1) / np.sqrt(20_000)
        assert values[CONTROLLED].mean() - noise[CONTROLLED] < true < values[UPPER].mean() + noise[UPPER]
        assert values[UPPER].mean() - values[CONTROLLED].mean() > 0.05 * true
