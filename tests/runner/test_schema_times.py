"""The schema takes a date or a tenor wherever a spec does."""

import jsonschema
import pytest

from runner.errors import InputError
from runner.pricing.flat import problem_of
from runner.spec.schema import json_schema
from runner.spec.study import Study

PUT = {"kind": "put", "spot": 100, "strike": 100, "rate": 0.05, "volatility": 0.25, "maturity": "2028-01-15"}
CURVE = {"times": ["3m", "15 Jul 2027", 2], "values": [0.05, 0.05, 0.05]}
AVERAGE = {"underlying": "average", "fixings": "continuous", "past_average": 90}
SCHEMA = jsonschema.Draft202012Validator(json_schema())


def specs(keys):
    problem, rest = problem_of(PUT | {"valuation_date": "2027-01-15"} | keys), {"methods": [{"kind": "fitted-value"}]}
    return {"problem": problem} | rest, {"problems": [problem | {"name": "first"}]} | rest


@pytest.mark.parametrize(
    "keys",
    [
        {"maturity": "30d", "exercise_dates": "2027-01-20"},
        {"exercise_dates": ["30d", 0.25, "2027-06-01"], "rights": 2, "refraction": "2 weeks"},
        {"lower_barrier": 80, "fixings": ["1.5M", "2027-06-01"]},
        {"lower_barrier": 80, "fixings": "6m", "exercise_dates": "american"},
        AVERAGE | {"past_time": "90d"},
        {"dividends": [{"time": "2027-03-01", "amount": 1}, {"time": "6m", "amount": 1}]},
        {"rate": CURVE, "volatility": [CURVE], "dividend_yield": {"times": "1y", "values": [0.01]}},
    ],
)
def test_times_that_a_spec_takes_pass_the_schema(keys):
    for spec in specs(keys):
        Study.load(spec)
        SCHEMA.validate(spec)


@pytest.mark.parametrize(
    "keys",
    [
        {"maturity": "soon"},
        {"maturity": -1},
        {"exercise_dates": "amercan"},
        {"exercise_dates": ["american"]},
        {"exercise_dates": 4, "rights": 2, "refraction": "2027-06-01"},
        {"strike": "30d"},
    ],
)
def test_other_text_passes_neither(keys):
    for spec in specs(keys):
        with pytest.raises(InputError):
            Study.load(spec)
        assert not SCHEMA.is_valid(spec)
