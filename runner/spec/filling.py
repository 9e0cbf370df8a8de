"""A spec with its defaults written out, which gives the same trials when it is run."""

from typing import Any

from runner.checks.table import Table
from runner.spec import keys, suite


class Filling:
    """Gathers what each table came to, at every point of a study."""

    def __init__(self) -> None:
        self._tables: dict[str, dict[str, Any]] = {}
        self._varying: set[str] = set()
        self._budgeted: set[str] = set()

    def add(self, key: str, table: Table) -> None:
        dump = table.model_dump()
        if dump.get("budget"):
            self._budgeted.add(key)
        if (before := self._tables.setdefault(key, dump)) != dump:
            self._tables[key] = _agreed(before, dump)
            self._varying.add(key)

    def spec(self, given: dict[str, Any]) -> dict[str, Any]:
        """`given` has every top-level key. Of `problem` and `problems`, the one that is unset goes."""
        problems = {
            name: _overlaid(table, self._tables[suite.key_of(name)]) for name, table in suite.tables(given).items()
        }
        filled = given | {
            "problem": problems.get(None),
            "problems": [{"name": name} | table for name, table in problems.items()],
            "methods": list(map(self._method, keys.method_names(given), given["methods"])),
            "evaluation": _overlaid(given["evaluation"], self._tables["evaluation"]),
        }
        del filled["problem" if given["problems"] else "problems"]
        return filled

    def _method(self, name: str, given: dict[str, Any]) -> dict[str, Any]:
        """A budget is planned around the settings that are given, so a part of the plan may not be written alone."""
        key = f"methods.{name}"
        if key in self._varying and key in self._budgeted:
            return given | {"name": name, "kind": self._tables[key]["kind"]}
        return dict(_overlaid(given, self._tables[key]))


def _agreed(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """The keys on which two tables agree: a default that follows the sweep has no one value."""
    agreed = {}
    for key, value in first.items():
        if isinstance(value, dict) and isinstance(second.get(key), dict):
            agreed[key] = _agreed(value, second[key])
        elif key in second and second[key] == value:
            agreed[key] = value
    return agreed


def _overlaid(given: Any, filled: Any) -> Any:
    if isinstance(given, dict) and isinstance(filled, dict):
        return given | {key: _overlaid(given.get(key), value) for key, value in filled.items()}
    return filled
