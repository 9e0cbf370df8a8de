"""The options that a spec, a `[problem]` table or a flat dict stands for."""

from collections.abc import Iterable
from typing import Any

from runner import limits
from runner.errors import Fault, InputError
from runner.pricing import flat
from runner.problems import parse_problem
from runner.problems.problem import Problem
from runner.spec import keys, reading
from runner.spec.study import Outline
from runner.spec.sweep import Sweep


def problems(
    spec: reading.SpecLike, settings: Iterable[str] = (), overrides: dict[str, Any] | None = None
) -> list[tuple[dict[str, Any], Problem]]:
    """One for each point of the sweep over the problem's keys. Methods and evaluation play no part in a price."""
    source = reading.read(spec)
    data = source.data
    if "problem" not in data:
        kind = keys.plain_choice(str(data.get("kind") or "put"))
        nested = isinstance(data.get("model"), dict) or "contract" in data or kind not in ("put", "call")
        data = {"problem": data if nested else flat.problem_of(data)}
    changes = flat.problem_of(overrides or {})
    if "model" not in (overrides or {}):
        del changes["model"]["kind"]
    try:
        data = keys.with_settings(data, settings)
        for table in ("model", "contract"):
            for key, value in changes[table].items():
                data = keys.with_value(data, f"problem.{table}.{key}", value)
        outline = Outline.parse(data | {"methods": [{}]})
        sweep = Sweep(
            data,
            {
                key: values
                for key, values in keys.flattened(outline.sweep).items()
                if key.partition(".")[0] not in ("methods", "evaluation", "seed")
            },
        )
        if sweep.size(None) > limits.ROWS:
            raise Fault("sweep", f"has {sweep.size(None):,} points; the limit is {limits.ROWS:,}")
        found = [
            (point, parse_problem(changed["problem"], source.folder)) for point, changed in sweep.points(data, None)
        ]
        if found[0][1].kind != "option":
            raise Fault(
                "problem.kind",
                f"found {found[0][1].kind!r}, but only an option has a price. Use `stopline run`",
            )
    except InputError as error:
        raise source.error(error) from None
    return found
