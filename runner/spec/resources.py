"""The `[resources]` table: what each trial is given to run on."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from cluster.engine import Needs
from runner.checks.table import Table, Whole
from runner.errors import Fault, shown

_SIZE = r"^\s*(\d+\.?\d*)\s*(?:([kKmMgGtT])([iI]?)[bB]?|[bB])\s*$"
_MOST_BYTES = 10**14  # Ray counts in ten-thousandths, in 64 bits


def _bytes(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if not isinstance(value, str):
        return value
    if not (match := re.match(_SIZE, value)):
        raise Fault("", f"found {shown(value)}; must be a number of bytes, or a size such as '4GB' or '512MiB'")
    number, prefix, binary = match.groups()
    power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
    return round(float(number) * (1024 if binary else 1000) ** power)


Bytes = Annotated[
    int,
    Field(ge=1, le=_MOST_BYTES),
    BeforeValidator(_bytes),
    WithJsonSchema({"anyOf": [{"type": "integer", "minimum": 1}, {"type": "string", "pattern": _SIZE}]}),
]


class Resources(Table):
    """For each trial, and for each batch of a trial whose work is spread."""

    cpus: Annotated[Whole, Field(ge=1, le=4096)] = Field(default=Needs.cpus, description="For your code's threads.")
    memory: Bytes | None = Field(default=None, description="Bytes, or a size such as '4GB'.")
    gpus: Annotated[float, Field(ge=0, le=1024)] = Field(default=0, description="A whole number, or a share of one.")
    retries: Annotated[Whole, Field(ge=0, le=10**6)] = Field(
        default=Needs.retries, description="After a worker's death, in a row and with no progress."
    )

    @model_validator(mode="after")
    def _whole_gpus_or_a_share(self) -> "Resources":
        if self.gpus % 1 and not 0.001 <= self.gpus < 1:
            raise Fault("gpus", f"found {self.gpus:g}; must be a whole number, or a share of one from 0.001")
        return self

    def needs(self) -> Needs:
        return Needs(self.cpus, self.memory or 0, self.gpus, self.retries)
