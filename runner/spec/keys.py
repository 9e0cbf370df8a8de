"""Dotted keys, as sweeps and `--set` use them."""

import json
import tomllib
from collections.abc import Iterable
from typing import Any

from runner.errors import Fault, InputError, shown, suggestion
from runner.spec import suite
from runner.text import plain_choice

Route = tuple[str | int | None, ...]
"""Steps through tables and lists. None stands for every entry of a list."""


def method_names(data: dict[str, Any]) -> list[str]:
    methods = data.get("methods")
    tables = [entry if isinstance(entry, dict) else {} for entry in methods] if isinstance(methods, list) else []
    return [str(table.get("name") or plain_choice(str(table.get("kind")))) for table in tables]


def route(data: dict[str, Any], key: str) -> Route:
    """The way through a spec to a key. A method goes by its name, a sweep by its whole key.

    In a suite `problem.KEY` is that key of every problem, and `problems.NAME.KEY` of one.
    """
    head, _, rest = key.partition(".")
    if head == "sweep" and rest:
        return head, rest.strip("\"'")
    if head == "problem" and rest and suite.names(data):
        return "problems", None, *rest.split(".")
    if head not in ("methods", "problems") or not rest:
        return tuple(key.split("."))
    names = method_names(data) if head == "methods" else suite.names(data)
    if head == "problems" and not names:
        raise Fault(key, "the spec has no [[problems]]. A key of its [problem] is problem.KEY")
    matches = [name for name in names if rest.startswith(f"{name}.")]
    if not matches:
        name = rest.partition(".")[0]
        raise Fault(key, f"must be {head}.NAME.SETTING, with a {head[:-1]}'s name. {suggestion(name, names)}")
    name = max(matches, key=len)
    return head, names.index(name), *rest[len(name) + 1 :].split(".")


def covers(data: dict[str, Any], key: str, other: str) -> bool:
    """Whether to set the key is to set the other too."""
    if key.startswith("problem.") and other.startswith("problems."):
        return any(other == f"problems.{name}{key.removeprefix('problem')}" for name in suite.names(data))
    return key == other


def assigned(data: Any, way: Route, value: Any, key: str) -> Any:
    """A copy of the data with a value set. What is not on the way is shared."""
    if not way:
        return value
    step, rest = way[0], way[1:]
    if isinstance(data, dict):
        return {**data, step: assigned(data.get(step, {}), rest, value, key)}
    if isinstance(data, list) and step is None:
        return [assigned(entry, rest, value, key) for entry in data]
    if isinstance(data, list) and step is not None and str(step).isdecimal() and int(step) < len(data):
        return [assigned(entry, rest, value, key) if index == int(step) else entry for index, entry in enumerate(data)]
    raise Fault(key, f"no such key: {shown(data)} has no entry {shown(step)}")


def parse_value(text: str) -> Any:
    """A value typed in a shell: TOML or JSON if it reads as one, and otherwise text."""
    for parse in (
        lambda: tomllib.loads(f"value = {text}")["value"],
        lambda: json.loads(text),
        lambda: float(text),
    ):
        try:
            return parse()
        except (ValueError, RecursionError):
            continue
    return text


def with_value(data: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Setting a swept key ends its sweep; `paths` and `tolerance` replace each other."""
    data = assigned(data, route(data, key), value, key)
    if isinstance(data.get("sweep"), dict):
        sweep = flattened(data["sweep"])
        data["sweep"] = {swept: values for swept, values in sweep.items() if not covers(data, key, swept)}
    if rival := {"evaluation.paths": "tolerance", "evaluation.tolerance": "paths"}.get(key):
        data["evaluation"].pop(rival, None)
    return data


def with_settings(data: dict[str, Any], settings: Iterable[str]) -> dict[str, Any]:
    """Apply each KEY=VALUE."""
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set takes KEY=VALUE, as in problem.model.spot=90; found {shown(setting)}")
        data = with_value(data, key, text if key == "name" else parse_value(text))
    return data


def flattened(sweep: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads a dotted key without quotes as nested tables."""
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {f"{prefix}{key}": value}
    return flat
