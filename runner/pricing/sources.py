"""The options that a spec, a `[problem]` table or a flat dict stands for."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from runner import limits
from runner.checks.cautions import NO_EFFECT, Tally
from runner.errors import Fault, InputError, warn
from runner.pricing import flat
from runner.problems import parse_problem
from runner.problems.problem import Problem
from runner.spec import keys, reading

_SWEPT_FOR_RUNS = ("methods", "evaluation", "seed")
_FOR_RUNS = ("seed", "macroreplications", "timeout", "evaluation")
_PRICE_IGNORES = f"{NO_EFFECT}: a price reads only a spec's problem, and has its own width, seed and time limit"


def problems(
    spec: reading.SpecLike, settings: Sequence[str] = (), overrides: dict[str, Any] | None = None
) -> list[tuple[dict[str, Any], Problem]]:
    """One for each point of the sweep over the problem's keys. Methods and evaluation play no part in a price."""
    source = reading.read(spec)
    data = source.data
    if "problems" in data:
        raise source.error(Fault("problems", "a price is for one [problem], and this is a suite. Use `stopline run`"))
    if "problem" not in data:
        kind = keys.plain_choice(str(data.get("kind") or "put"))
        nested = isinstance(data.get("model"), dict) or "contract" in data or kind not in ("put", "call")
        data = {"problem": data if nested else flat.problem_of(data)}
    flagged = flat.dotted(overrides or {})
    try:
        data = keys.with_settings(data, settings)
        for key, value in flagged.items():
            data = keys.with_value(data, key, value)
        swept, points = ({}, [({}, data)]) if len(data) == 1 and isinstance(data["problem"], dict) else _points(data)
        found = [(point, parse_problem(changed["problem"], source.folder)) for point, changed in points]
        if found[0][1].kind != "option":
            raise Fault(
                "problem.kind",
                f"found {found[0][1].kind!r}, but only an option has a price. Use `stopline run`",
            )
    except InputError as error:
        raise source.error(error) from None
    _warn_of_run_keys(source.data, swept, settings)
    for key in filter(flagged.__contains__, _keys_of(settings)):
        warn(f"--set {key} {NO_EFFECT}: a flag gives the same key, and replaces it")
    tally = Tally(swept)
    for _, problem in found:
        tally.add("problem", problem.cautions())
    for caution in tally:
        warn(str(caution))
    return found


def _points(data: dict[str, Any]) -> tuple[dict[str, Any], Iterable[tuple[dict[str, Any], dict[str, Any]]]]:
    """All that a spec sweeps, and the points of its problem."""
    from runner.spec.study import Outline
    from runner.spec.sweep import Sweep

    swept = keys.flattened(Outline.parse(data | {"methods": [{}]}).sweep)
    sweep = Sweep(data, {key: values for key, values in swept.items() if key.partition(".")[0] not in _SWEPT_FOR_RUNS})
    if sweep.size(None) > limits.ROWS:
        raise Fault("sweep", f"has {sweep.size(None):,} points; the limit is {limits.ROWS:,}")
    return swept, sweep.points(data, None)


def from_flags(given: dict[str, Any], settings: Sequence[str]) -> Problem:
    """The caller names the flags in the problem's own faults and cautions."""
    problem = parse_problem(keys.with_settings({"problem": flat.problem_of(given)}, settings)["problem"], Path.cwd())
    for key in _keys_of(settings):
        if key.partition(".")[0] != "problem":
            warn(f"--set {key} {NO_EFFECT}: without a spec, only keys such as problem.model.spot count")
        elif key in flat.dotted(given):
            warn(f"The flag for {key} {NO_EFFECT}: --set gives the same key, and replaces it")
    return problem


def _keys_of(settings: Iterable[str]) -> list[str]:
    return [setting.partition("=")[0].strip() for setting in settings]


def _warn_of_run_keys(data: dict[str, Any], swept: Iterable[str], settings: Iterable[str]) -> None:
    """A spec with methods is also a study, where these keys count. What is typed for this price should count here."""
    if "problem" in data and "methods" not in data:
        sweeps = [f"sweep.{key}" for key in swept if not key.startswith("problem.")]
        for key in [*(key for key in _FOR_RUNS if data.get(key)), *sweeps]:
            warn(f"{key} {_PRICE_IGNORES}")
    for key in _keys_of(settings):
        if key != "sweep" and key.removeprefix("sweep.").strip("\"'").partition(".")[0] != "problem":
            warn(f"--set {key} {_PRICE_IGNORES}")
