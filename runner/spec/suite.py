"""`[[problems]]`: several named problems in place of `[problem]`. Without them, the one problem's name is None."""

from typing import Any

from runner.errors import Fault, shown
from runner.text import plain_choice

LONGEST_NAME = 200


def _name(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return None
    is_testbed = plain_choice(str(entry.get("kind"))) == "simopt" and isinstance(entry.get("id"), str)
    return entry.get("name", entry["id"].upper() if is_testbed else None)


def names(data: dict[str, Any]) -> list[str]:
    """Empty unless the spec is a suite."""
    entries = data.get("problems")
    return [str(_name(entry)) for entry in entries] if isinstance(entries, list) else []


def tables(data: dict[str, Any]) -> dict[str | None, dict[str, Any]]:
    """Each problem of a checked spec, as its `[problem]` table would be."""
    if not data.get("problems"):
        return {None: data.get("problem", {})}
    return {
        name: {key: value for key, value in entry.items() if key != "name"}
        for name, entry in zip(names(data), data["problems"], strict=True)
    }


def key_of(name: str | None) -> str:
    return "problem" if name is None else f"problems.{name}"


def check_names(entries: list[dict[str, Any]]) -> None:
    seen = set()
    for index, name in enumerate(map(_name, entries)):
        key = f"problems[{index}].name"
        if name is None:
            raise Fault(key, "is missing. Each of [[problems]] needs one, to label its results")
        if not isinstance(name, str) or not 0 < len(name) <= LONGEST_NAME:
            raise Fault(key, f"found {shown(name)}; must be text of 1 to {LONGEST_NAME} characters")
        if name in seen:
            raise Fault(key, f"two problems are called {name!r}; give one a `name` of its own")
        seen.add(name)


def placed(fault: Fault, name: str | None) -> Fault:
    """A fault that was found with this problem as the `[problem]`, in the suite's own keys."""
    if name is None:
        return fault
    head, dot, rest = fault.key.partition(".")
    if head == "problem":
        return Fault(key_of(name) + dot + rest, fault.problem)
    return Fault(fault.key, f"{fault.problem} (for {key_of(name)})")
