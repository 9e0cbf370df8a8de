"""Whether a spec is a stored run's own, or that one with more trials; and how the old trials lie among the new."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from runner.errors import Fault, shown
from runner.spec import keys, suite, typed
from runner.spec.numbering import Numbering, Stage, problems_of

_UNSET = "its default"


@dataclass(frozen=True)
class Spec:
    """As it was given, and with its defaults."""

    given: dict[str, Any]
    filled: dict[str, Any]

    def value(self, key: str) -> Any:
        for data in (self.filled, self.given):
            try:
                found = _found(data, keys.route(data, key))
            except (LookupError, TypeError, ValueError):
                continue
            if found is not None:
                return found
        return _UNSET


def _found(data: Any, way: keys.Route) -> Any:
    """A key of every problem has their one value; if they differ, it has the list of them."""
    if not way:
        return data
    if way[0] is None:
        each = [_found(entry, way[1:]) for entry in data]
        return each[0] if len(set(map(_loosely, each))) == 1 else each
    return _found(data[int(way[0]) if isinstance(data, list) else way[0]], way[1:])


@dataclass(frozen=True)
class Extension:
    stages: list[Stage]  # before the new spec's own
    losses: list[str]  # what the new spec lacks of the old
    changes: dict[str, str]  # by key, how the two differ in what they both have


def compare(old: Spec, stages: list[Stage], new: Spec) -> Extension:
    before, after = Numbering(old.given, stages), Numbering(new.given)
    gone = [f"methods.{name}" for name in before.present["methods"] if name not in after.present["methods"]]
    gone += [suite.key_of(name) for name in before.sweep.problems if name not in after.sweep.problems]
    if gone:
        return Extension([], [f"{key} is gone" for key in gone], {})
    places, losses = _places(old, before, after)
    if (had := before.present["macroreplications"]) > (has := after.present["macroreplications"]):
        losses.append(f"macroreplications was {had:,}, and is {has:,}")
    if losses:
        return Extension([], losses, {})

    moved: list[Stage] = []
    for stage in (*stages, before.present):
        sweep = {key: [places[key][index] for index in indices] for key, indices in stage["sweep"].items()}
        newly_swept = {key: found for key, found in places.items() if key not in before.sweep.values}
        moved.append({**stage, "sweep": sweep | newly_swept})
    if json.dumps(moved[-1]) == json.dumps(after.present):  # the order of the keys counts too
        moved.pop()
    return Extension(moved, [], dict(_changes(old, new, before.present, list(places))))


def _places(old: Spec, before: Numbering, after: Numbering) -> tuple[dict[str, list[int]], list[str]]:
    """Where each old value stands in the new sweep. A key that was not swept had one value."""
    places, losses = {}, [f"sweep.{key} is gone" for key in before.sweep.values if key not in after.sweep.values]
    for key in after.keys_of(before.present):
        now, had = after.sweep.values[key], before.sweep.values.get(key) or [old.value(key)]
        if key.endswith(".variables"):  # their order counts
            now, had = (
                [list(each.items()) if isinstance(each, dict) else each for each in both] for both in (now, had)
            )
        # 2 and 2.0 are one value, unless the sweep lists both.
        listed = {_loosely(value): index for index, value in enumerate(now)}
        listed |= {_exactly(value): index for index, value in enumerate(now)}
        found = [listed.get(_exactly(value), listed.get(_loosely(value), -1)) for value in had]
        if -1 in found or len(set(found)) < len(found):
            lost = had[found.index(-1)] if -1 in found else had
            losses.append(f"sweep.{key} lacks {_described(lost)}, with which the run was made")
        places[key] = found
    return places, losses


def _changes(old: Spec, new: Spec, stage: Stage, swept: list[str]) -> Iterator[tuple[str, str]]:
    """A default that is now written out, or a choice in another spelling, is no change."""
    old, new = (Spec(_without(spec.given, swept), _without(spec.filled, swept)) for spec in (old, new))
    for name in problems_of(stage):
        had, has = (list(suite.tables(spec.given)[name].get("variables") or ()) for spec in (old, new))
        if had != has and sorted(had) == sorted(has):
            key = f"{suite.key_of(name)}.variables"
            yield key, f"{key} were in the order {', '.join(had)}, which is that of each `solution`"
    was, now = _by_key(old.given, stage), _by_key(new.given, stage)
    for key in was | now:
        if _loosely(was.get(key)) != _loosely(now.get(key)):
            is_deep = ".parameters." in key  # the user's own keys, which may hold dots
            first, second = (
                (was.get(key, _UNSET), now.get(key, _UNSET)) if is_deep else (old.value(key), new.value(key))
            )
            if _loosely(first) != _loosely(second):
                yield key, f"{key} was {_described(first)}, and is {_described(second)}"


def _without(data: dict[str, Any], swept: list[str]) -> dict[str, Any]:
    for key in swept:
        try:
            data = keys.assigned(data, keys.route(data, key), None, key)
        except Fault:  # the two specs differ in shape there, which shows in the keys around it
            continue
    return data


def _by_key(data: dict[str, Any], stage: Stage) -> dict[str, Any]:
    """All that the results of that stage's trials depend on."""
    methods, problems = dict(zip(keys.method_names(data), data["methods"], strict=True)), suite.tables(data)
    kept = {
        "seed": data.get("seed"),
        **{suite.key_of(name): problems[name] for name in problems_of(stage)},
        "methods": {name: methods[name] for name in stage["methods"]},
        "evaluation": data.get("evaluation"),
    }
    return {key: value for key, value in keys.flattened(kept).items() if value not in (None, {})}


def _exactly(value: Any) -> str:
    return "=" + json.dumps(typed.as_json(value), sort_keys=True, default=str)


def _loosely(value: Any) -> str:
    def number(text: str) -> float:
        return int(float(text)) if float(text).is_integer() else float(text)

    return json.dumps(json.loads(_exactly(value)[1:], parse_float=number), sort_keys=True)


def _described(value: Any) -> str:
    return _UNSET if value is _UNSET else shown(typed.as_json(value))
