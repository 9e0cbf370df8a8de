"""Whether a spec is a stored run's own, or that one with more trials; and how the old trials lie among the new."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from runner.errors import Fault, shown
from runner.spec import keys, typed
from runner.spec.numbering import Numbering, Stage

_RESULTS_DEPEND_ON = ("seed", "problem", "methods", "evaluation")
_UNSET = "its default"


@dataclass(frozen=True)
class Spec:
    """As it was given, and with its defaults."""

    given: dict[str, Any]
    filled: dict[str, Any]

    def value(self, key: str) -> Any:
        for data in (self.filled, self.given):
            try:
                found: Any = data
                for step in keys.route(data, key):
                    found = found[int(step) if isinstance(found, list) else step]
            except (LookupError, TypeError, ValueError):
                continue
            if found is not None:
                return found
        return _UNSET


@dataclass(frozen=True)
class Extension:
    stages: list[Stage]  # before the new spec's own
    losses: list[str]  # what the new spec lacks of the old
    changes: dict[str, str]  # by key, how the two differ in what they both have


def compare(old: Spec, stages: list[Stage], new: Spec) -> Extension:
    before, after = Numbering(old.given, stages), Numbering(new.given)
    places, losses = _places(old, before, after)
    if (had := before.present["macroreplications"]) > (has := after.present["macroreplications"]):
        losses.append(f"macroreplications was {had:,}, and is {has:,}")
    losses += [f"methods.{name} is gone" for name in before.present["methods"] if name not in after.present["methods"]]
    if losses:
        return Extension([], losses, {})

    moved: list[Stage] = []
    for stage in (*stages, before.present):
        sweep = {key: [places[key][index] for index in indices] for key, indices in stage["sweep"].items()}
        newly_swept = {key: found for key, found in places.items() if key not in before.sweep.values}
        moved.append({**stage, "sweep": sweep | newly_swept})
    if json.dumps(moved[-1]) == json.dumps(after.present):  # the order of the keys counts too
        moved.pop()
    return Extension(moved, [], dict(_changes(old, new, before.present["methods"], list(places))))


def _places(old: Spec, before: Numbering, after: Numbering) -> tuple[dict[str, list[int]], list[str]]:
    """Where each old value stands in the new sweep. A key that was not swept had one value."""
    methods = [
        after.present["methods"].index(name) for name in after.present["methods"] if name in before.present["methods"]
    ]
    places, losses = {}, [f"sweep.{key} is gone" for key in before.sweep.values if key not in after.sweep.values]
    for key in (key for method in (None, *methods) for key in after.sweep.keys_of(method)):
        now, had = after.sweep.values[key], before.sweep.values.get(key) or [old.value(key)]
        # 2 and 2.0 are one value, unless the sweep lists both.
        listed = {_loosely(value): index for index, value in enumerate(now)}
        listed |= {_exactly(value): index for index, value in enumerate(now)}
        found = [listed.get(_exactly(value), listed.get(_loosely(value), -1)) for value in had]
        if -1 in found or len(set(found)) < len(found):
            lost = had[found.index(-1)] if -1 in found else had
            losses.append(f"sweep.{key} lacks {_described(lost)}, with which the run was made")
        places[key] = found
    return places, losses


def _changes(old: Spec, new: Spec, methods: list[str], swept: list[str]) -> Iterator[tuple[str, str]]:
    """A default that is now written out, or a choice in another spelling, is no change."""
    old, new = (Spec(_without(spec.given, swept), _without(spec.filled, swept)) for spec in (old, new))
    was, now = _by_key(old.given, methods), _by_key(new.given, methods)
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


def _by_key(data: dict[str, Any], methods: list[str]) -> dict[str, Any]:
    tables = dict(zip(keys.method_names(data), data["methods"], strict=True))
    kept = {name: data.get(name) for name in _RESULTS_DEPEND_ON} | {"methods": {name: tables[name] for name in methods}}
    return {key: value for key, value in keys.flattened(kept).items() if value not in (None, {})}


def _exactly(value: Any) -> str:
    return "=" + json.dumps(typed.as_json(value), sort_keys=True, default=str)


def _loosely(value: Any) -> str:
    def number(text: str) -> float:
        return int(float(text)) if float(text).is_integer() else float(text)

    return json.dumps(json.loads(_exactly(value)[1:], parse_float=number), sort_keys=True)


def _described(value: Any) -> str:
    return _UNSET if value is _UNSET else shown(typed.as_json(value))
