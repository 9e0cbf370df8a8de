"""The columns of each Parquet dataset, and the passage of trials' outcomes into them."""

import contextlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runner.trial.outcome import Outcome

Fill = dict[str, tuple[str | None, Any]]
"""For each key that stored trials did not sweep: the method or problem whose own it is, and their value."""

_WHOLE, _NUMBER, _TEXT, _NUMBERS = pa.int64(), pa.float64(), pa.string(), pa.list_(pa.float64())
_FIGURE = {"estimate": _NUMBER, "std_error": _NUMBER}


def schemas(sweep: dict[str, list[Any]], state_columns: Iterable[str]) -> dict[str, pa.Schema]:
    """`trials` is last, as it is in writing: a trial counts once its row is there."""
    bounds = ("upper", "upper_std_error", "ci_low", "ci_high", "variance_reduction", "own_estimate")
    columns = {
        "iterations": {"iteration": _WHOLE, "simulations": _WHOLE, "solution": _NUMBERS, "score": _NUMBER}
        | dict.fromkeys(state_columns, _NUMBER),
        "candidates": {"iteration": _WHOLE, "solution": _NUMBERS, "score": _NUMBER},
        "designs": {
            "date": _WHOLE,
            "site": _NUMBERS,
            "replications": _WHOLE,
            "mean": _NUMBER,
            "variance": _NUMBER,
            "step": _WHOLE,
        },
        "derivatives": {"parameter": _TEXT, **_FIGURE},
        "measures": {"measure": _TEXT, **_FIGURE},
        "policies": {"name": _TEXT, "shape": pa.list_(_WHOLE), "values": _NUMBERS},
        "trials": {"method": _TEXT, "macroreplication": _WHOLE}
        | {key: _swept_type(values) for key, values in sweep.items()}
        | _FIGURE
        | dict.fromkeys(bounds, _NUMBER)
        | {"solution": _NUMBERS, "simulations": _WHOLE, "seconds": _NUMBER, "status": _TEXT, "error": _TEXT}
        | {"feasible": pa.bool_(), "evaluation_simulations": _WHOLE},
    }
    return {name: pa.schema({"trial": _WHOLE} | types) for name, types in columns.items()}


def _swept_type(values: list[Any]) -> pa.DataType:
    """Values of mixed or nested types are stored as JSON text."""
    types = {type(value) for value in values if value is not None}
    if types == {list} and all(type(entry) in (int, float) for value in values for entry in value or ()):
        return _NUMBERS
    if types == {int} and all(abs(value or 0) < 2**63 for value in values):
        return _WHOLE
    return pa.bool_() if types == {bool} else _NUMBER if types <= {int, float} else _TEXT


def _cell(value: Any, kind: pa.DataType) -> Any:
    if value is None or kind not in (_TEXT, _NUMBER):
        return value
    if kind == _NUMBER:
        return float(value)
    text = (
        value
        if isinstance(value, str)
        else json.dumps(value, default=lambda entry: getattr(entry, "__name__", str(entry)))
    )
    return text.encode(errors="backslashreplace").decode()


def table(name: str, schema: pa.Schema, outcomes: list[Outcome]) -> pa.Table:
    if name == "trials":
        columns = {
            field.name: _scalars([outcome.row.get(field.name) for outcome in outcomes], field.type) for field in schema
        }
        return pa.table(columns, schema)
    entries = [(outcome.row["trial"], *entry) for outcome in outcomes for entry in outcome.datasets.get(name, ())]
    if not entries:
        return schema.empty_table()
    trials, counts, given = zip(*entries, strict=True)
    columns = {
        field.name: _column([entry.get(field.name) for entry in given], counts, field.type)
        for field in list(schema)[1:]
    }
    return pa.table({"trial": np.repeat(trials, counts)} | columns, schema)


def united(schemas: list[pa.Schema]) -> pa.Schema:
    """The first, and after it any columns that only the others have."""
    fields: dict[str, pa.Field] = {}
    for schema in schemas:
        for field in schema:
            fields.setdefault(field.name, field)
    return pa.schema(fields.values())


def conformed(rows: pa.Table, schema: pa.Schema, fill: Fill, sweep: dict[str, list[Any]]) -> pa.Table:
    """Stored rows as they would have been written under a wider schema."""
    columns = {}
    for field in schema:
        if field.name not in rows.schema.names:
            owner, value = fill.get(field.name, (None, None))
            by = "problem" if field.name.startswith("problems.") else "method"
            others = pc.not_equal(rows[by], owner).to_numpy() if owner else np.zeros(len(rows), bool)
            columns[field.name] = _scalars([value, None], field.type).take(others.astype(np.int64))
        elif rows[field.name].type != field.type:
            columns[field.name] = _widened(rows[field.name], field.type, sweep.get(field.name, []))
        else:
            columns[field.name] = rows[field.name]
    return pa.table(columns, schema)


def _widened(column: pa.ChunkedArray, kind: pa.DataType, swept: list[Any]) -> pa.Array:
    given: dict[str, Any] = {}  # each swept value, by what it was stored as
    for value in swept:
        with contextlib.suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
            if _swept_type([value]) == column.type or (type(value) is int and column.type == _NUMBER):
                given.setdefault(repr(_scalars([value], column.type)[0].as_py()), value)
    return _scalars([given.get(repr(value), value) for value in column.to_pylist()], kind)


def _scalars(values: list[Any], kind: pa.DataType) -> pa.Array:
    try:
        return pa.array(values, kind)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return pa.array([_cell(value, kind) for value in values], kind)


def _column(values: list[Any], counts: tuple[int, ...], kind: pa.DataType) -> pa.Array:
    """From entries that each hold one value for all their rows, or an array with one for each."""
    if pa.types.is_list(kind):
        offsets = np.append(0, np.cumsum(np.repeat([value.shape[1] for value in values], counts)))
        flat = pa.array(np.concatenate([value.ravel() for value in values]), kind.value_type)
        return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), flat, kind)
    if any(isinstance(value, np.ndarray) for value in values):
        return pa.array(
            np.concatenate([np.broadcast_to(value, count) for value, count in zip(values, counts, strict=True)]),
            kind,
        )
    return _scalars(values, kind).take(np.repeat(np.arange(len(values)), counts))
