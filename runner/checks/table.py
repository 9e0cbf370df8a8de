"""The base of every table of a spec, the types of its values, and errors in the user's words."""

import functools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from runner import limits
from runner.checks.cautions import NO_EFFECT, Caution
from runner.errors import Fault, shown, suggestion
from runner.text import plain_choice


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value  # 1e6 is a count


def _infinite(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        raise Fault("", "found nan; must be a number")
    return float(value) if value in ("inf", "-inf") else value  # JSON has no infinity


Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Positive = Annotated[float, Field(gt=0, le=1e100)]
NonNegative = Annotated[float, Field(ge=0, le=1e100)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[int, Field(ge=1, le=limits.PATHS), BeforeValidator(_whole)]
Extended = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_infinite)]
Solution = list[Extended]
Point = Annotated[
    Annotated[Solution, Tag("<list>")] | Annotated[dict[str, Number], Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict) else "<list>"),
]
"""A solution, or the same by its variables' names."""

BY_SHAPE = Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>")
"""For a key that takes one value or a list: only the form that was given is checked, and reported."""


class Table(BaseModel):
    """Strict: an unknown key, a number in quotes or a NaN is an error, never repaired."""

    model_config = ConfigDict(
        strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, serialize_by_alias=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys_and_plain_choices(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        for key in data:
            if key not in keys_of(cls):
                raise Fault(shown(key).strip("'"), f"no such key. {suggestion(key, keys_of(cls))}")
        return {key: _chosen(cls, key, value) if isinstance(value, str) else value for key, value in data.items()}

    @classmethod
    def parse(cls, data: Any, key: str = "", **context: Any) -> Self:
        try:
            return cls.model_validate(data, context=context)
        except ValidationError as error:
            raise _fault(error.errors()[0]).inside(key) from None

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy in which each of these keys is set, if the user left it out."""
        return self.model_copy(update={key: value for key, value in defaults.items() if getattr(self, key) is None})

    def idle(self, reason: str, *keys: str, claim: str = NO_EFFECT) -> list[Caution]:
        """A caution for each of these keys, that it does not count."""
        fields = type(self).model_fields
        return [
            Caution(key, f"{claim}: {reason}", idle=True, asked=getattr(self, key) != fields[key].default)
            for key in keys
        ]


T = TypeVar("T", bound=Table)


def _chosen(table: type[Table], key: str, text: str) -> str:
    """A choice in any letter case or spacing. Other text, such as a name or a path, stays as typed."""
    return plain if (plain := plain_choice(text)) in _choices(table, key) else text


@functools.cache
def _choices(table: type[Table], key: str) -> set[str]:
    def within(annotation: Any) -> set[str]:
        parts = get_args(annotation)
        return set(parts) if get_origin(annotation) is Literal else set().union(*map(within, parts))

    return within(keys_of(table)[key].annotation)


@functools.cache
def keys_of(table: type[Table]) -> dict[str, Any]:
    """A key that is also the name of a method has a field of another name."""
    return {field.alias or name: field for name, field in table.model_fields.items()}


def by_kind(*tables: type[T]) -> dict[str, type[T]]:
    return {table.model_fields["kind"].default: table for table in tables}


def parse_kind(kinds: Mapping[str, type[T]], data: Any, key: str = "", default: str | None = None, **context: Any) -> T:
    """The table of the class that its `kind` names."""
    if not isinstance(data, Mapping):
        raise Fault(key, f"found {shown(data)}; must be a table")
    kind = data.get("kind", default)
    if kind is None:
        raise Fault("kind", f"is missing. Allowed: {', '.join(kinds)}").inside(key)
    if not isinstance(kind, str) or plain_choice(kind) not in kinds:
        raise Fault("kind", f"found {shown(kind)}. {suggestion(kind, kinds)}").inside(key)
    return kinds[plain_choice(kind)].parse(data, key, **context)


def _fault(error: Any) -> Fault:
    parts = [part for part in error["loc"] if not str(part).startswith("<")]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    details, found = error.get("ctx", {}), f"found {shown(error['input'])}"
    if isinstance(details.get("error"), Fault):
        return details["error"].inside(key)
    if error["type"] == "missing":
        return Fault(key, "is missing")
    if error["type"] == "literal_error":
        choices = [choice.strip(" '") for choice in details["expected"].replace(" or ", ",").split(",")]
        return Fault(key, f"{found}. {suggestion(error['input'], choices)}")
    if error["type"] == "too_long":
        return Fault(
            key,
            f"has {details['actual_length'] or 'too many'} entries; the limit is {details['max_length']:,}",
        )
    if error["type"] == "int_type":
        return Fault(key, f"{found}; must be a whole number")
    if error["type"] == "string_too_short":
        return Fault(key, "is empty")
    if error["type"] in ("model_type", "dict_type"):
        return Fault(key, f"{found}; must be a table")
    for bound, words in (("ge", "at least"), ("gt", "above"), ("le", "at most"), ("lt", "below")):
        if bound in details:
            limit = f"{details[bound]:,}" if isinstance(details[bound], int) else f"{details[bound]:g}"
            return Fault(key, f"{found}; must be {words} {limit}")
    return Fault(key, f"{found}; {error['msg'].replace('Input should', 'must').replace('valid ', '')}")
