"""The spec's JSON Schema, for editors. It is made from the classes that check a spec."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic.json_schema import models_json_schema

from runner.checks.table import Table
from runner.evaluation.settings import Evaluation
from runner.methods import METHODS
from runner.problems import PROBLEMS
from runner.problems.option.models import MODELS
from runner.spec import suite
from runner.spec.study import Outline

_TENOR = r"^\s*[\d.]+ ?[dwmyDWMY][a-zA-Z]*\s*$"
_SPAN = {"type": "string", "pattern": _TENOR, "description": "A tenor, as '30d'."}
_TIME = {"type": "string", "pattern": r"\d", "description": "A tenor, as '30d', or a date, as 2027-01-15."}


def _one_of(kinds: Mapping[str, type[Table]]) -> dict[str, Any]:
    return {"anyOf": [{"$ref": f"#/$defs/{table.__name__}"} for table in kinds.values()]}


def _named(problem: dict[str, Any], kind: str) -> dict[str, Any]:
    """A problem's table as one of `[[problems]]`."""
    name = {"type": "string", "minLength": 1, "maxLength": suite.LONGEST_NAME, "description": "The label in results."}
    required = [*problem.get("required", []), *([] if kind == "simopt" else ["name"])]
    return problem | {"properties": {"name": name} | problem["properties"], "required": required}


def _allow_text(definitions: dict[str, Any]) -> None:
    """Dates and tenors become years before the tables see them, so the tables' own schemas have only numbers."""

    def widen(holder: dict[str, Any], key: str, text: dict[str, Any]) -> None:
        notes = {note: holder[key].pop(note) for note in ("title", "description", "default") if note in holder[key]}
        holder[key] = notes | {"anyOf": [holder[key], text]}

    def lists(schema: dict[str, Any]) -> Iterator[dict[str, Any]]:
        if "items" in schema:
            yield schema
        for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
            yield from lists(choice)

    contract = definitions["ContractTable"]["properties"]
    curves = [(definitions[name]["properties"], "times") for name in ("RateCurve", "VolatilityCurve")]
    for table, key in ((contract, "exercise_dates"), (contract, "fixings"), *curves):
        for times in lists(table[key]):
            widen(times, "items", _TIME)
        widen(table, key, _TIME)  # alone, it is a list of one
    widen(contract, "maturity", _TIME)
    widen(definitions["Dividend"]["properties"], "time", _TIME)
    for key in ("refraction", "past_time"):
        widen(contract, key, _SPAN)


def json_schema() -> dict[str, Any]:
    tables: list[Any] = [Outline, Evaluation, *PROBLEMS.values(), *MODELS.values(), *METHODS.values()]
    definitions = models_json_schema([(table, "validation") for table in tables])[1]["$defs"]
    definitions["OptionProblem"]["properties"]["model"] = _one_of(MODELS)
    _allow_text(definitions)
    for method in METHODS.values():
        definitions[method.__name__].setdefault("required", []).insert(0, "kind")
    spec = definitions.pop("Outline")
    named = [_named(definitions[table.__name__], kind) for kind, table in PROBLEMS.items()]
    spec["oneOf"] = [{"required": ["problem"]}, {"required": ["problems"]}]
    spec["properties"] |= {
        "$schema": {"type": "string"},
        "problem": _one_of(PROBLEMS),
        "problems": {"type": "array", "minItems": 1, "items": {"anyOf": named}},
        "methods": {"type": "array", "minItems": 1, "items": _one_of(METHODS)},
        "evaluation": {"$ref": "#/$defs/Evaluation"},
    }
    header = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A Stopline study",
        "description": "A spec for `stopline run`.",
    }
    return spec | header | {"$defs": definitions}
