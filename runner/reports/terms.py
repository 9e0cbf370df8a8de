"""An option in one line, with every term that moves its price."""

from collections.abc import Iterator, Sequence
from typing import Any

from runner.errors import shown
from runner.problems.option.models.values import CurveFile, CurveTable
from runner.problems.option.problem import OptionProblem
from tasks.options.schedule import SAME_TIME

_LISTED = 6  # of a longer list, only the range is given


def line(problem: OptionProblem) -> str:
    contract = ", ".join([_name(problem), *_contract_terms(problem)])
    return f"{contract}, {problem.model.kind} ({', '.join(_model_terms(problem))})"


def _name(problem: OptionProblem) -> str:
    contract, assets = problem.contract, problem.model.assets
    words = ["American" if problem.is_american else "European" if problem.option.dates == 1 else "Bermudan"]
    words.append(problem.option.barrier.title)
    words.append(f"payoff {contract.payoff.label}" if contract.payoff else str(contract.kind))
    words.append(contract.underlying_kind.title.format(contract.underlying))
    if assets > 1:
        words.append(f"of {assets:,} assets")
    return " ".join(filter(None, words))


def _contract_terms(problem: OptionProblem) -> Iterator[str]:
    contract, dates = problem.contract, problem.option.contract.dates
    if contract.strike is not None:
        yield f"strike {_number(contract.strike)}"
    yield _counted(contract.maturity, "year") + (f" from {problem.valuation_date}" if problem.valuation_date else "")
    if len(dates) > 1 and not problem.is_american:
        yield _times(list(dates) if isinstance(contract.exercise_dates, list) else len(dates), "date")
    for key in ("weights", "lower_barrier", "upper_barrier"):
        if value := getattr(contract, key):
            yield _term(key, value)
    if (contract.rights or 1) > 1:
        yield _counted(contract.rights or 1, "right")
    for key in ("refraction", "rebate", "past_fixings", "past_time", "past_average", "past_extreme"):
        if value := getattr(contract, key):
            yield _term(key, value)
    if contract.fixings == "continuous":
        yield "continuous fixings"
    elif contract.fixings is not None:
        yield _times(contract.fixings, "fixing")
    elif contract.observes_path and problem.is_american:
        yield "continuous fixings"
    elif contract.observes_path:
        yield "fixings on the exercise dates" if len(dates) > 1 else "1 fixing at maturity"


def _model_terms(problem: OptionProblem) -> Iterator[str]:
    """Whatever keys the model has, so that a new one is stated too."""
    for key, value in problem.model.stated().items():
        yield from _dividends(problem) if key == "dividends" else [_term(key, value)]


def _dividends(problem: OptionProblem) -> Iterator[str]:
    given = sorted((entry.time, entry.amount, entry.asset or 0) for entry in problem.model.cash_dividends())
    paid = [entry for entry in given if entry[0] <= problem.contract.maturity + SAME_TIME]
    if len(paid) > _LISTED:
        times, amounts, _ = zip(*paid, strict=True)
        yield f"{len(paid):,} dividends of {_numbers(amounts)} at {_numbers(times)}"
    elif paid:
        each = " and ".join(
            f"{_number(amount)} at {_number(time)}" + f" on asset {asset}" * bool(asset) for time, amount, asset in paid
        )
        yield f"{'dividends' if len(paid) > 1 else 'dividend'} {each}"
    if len(paid) < len(given):
        yield f"{_counted(len(given) - len(paid), 'dividend')} after maturity ignored"


def _term(key: str, value: Any) -> str:
    """A parameter of the user's may be anything."""
    entries = value if isinstance(value, list) else [value]
    if any(isinstance(entry, CurveTable | CurveFile) for entry in entries):
        each = [_curve(entry) for entry in entries[:_LISTED]]
        rest = [f"{len(entries) - _LISTED:,} more"] if len(entries) > _LISTED else []
        return f"{key.replace('_', ' ')} {' | '.join(each + rest)}"
    if entries and all(type(entry) in (int, float) for entry in entries):
        return f"{key.replace('_', ' ')} {_numbers(entries)}"
    name = key if key.startswith("parameter ") else key.replace("_", " ")
    return key.replace("_", " ") if value is True else f"{name} {value if isinstance(value, str) else shown(value)}"


def _curve(given: float | CurveTable | CurveFile) -> str:
    if isinstance(given, int | float):
        return _number(given)
    curve = given.table if isinstance(given, CurveFile) else given
    if len(curve.times) > _LISTED:
        return f"curve of {len(curve.times):,} points, {_numbers(curve.values)} at {_numbers(curve.times)}"
    return f"curve {' '.join(f'{_number(t)}:{_number(v)}' for t, v in zip(curve.times, curve.values, strict=True))}"


def _times(given: int | list[float], noun: str) -> str:
    return f"{_counted(len(given), noun)} at {_numbers(given)}" if isinstance(given, list) else _counted(given, noun)


def _counted(count: float, noun: str) -> str:
    return f"{_number(count)} {noun if count == 1 else noun + 's'}"


def _numbers(values: Sequence[float]) -> str:
    if min(values) == max(values):
        return _number(values[0])
    if len(values) > _LISTED:
        return f"{_number(min(values))} to {_number(max(values))}"
    return f"[{', '.join(map(_number, values))}]"


def _number(value: float) -> str:
    return f"{value:,.10g}"
