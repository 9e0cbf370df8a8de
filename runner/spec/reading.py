"""A spec as plain data: from a file, a built-in study's name or a dict."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from runner import limits, studies, text
from runner.errors import InputError, shown, suggestion
from runner.spec import origin, typed

SpecLike = str | os.PathLike[str] | Mapping[str, Any]

_TOO_DEEP = f"is nested more than {limits.SPEC_LEVELS} levels deep, which is the limit"
_LONG_KEY = re.compile(r"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){64}""", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    data: dict[str, Any]
    folder: Path  # where its relative paths start
    label: str = ""  # how messages name it
    stem: str = "study"
    origin: Path | None = None  # the folder on the user's machine, if this is a copy on a cluster

    def error(self, error: InputError) -> InputError:
        return InputError(f"{self.label}: {error}" if self.label else str(error))


def read(spec: SpecLike) -> Source:
    if isinstance(spec, Mapping):
        return Source(_plain(spec, "The spec"), Path.cwd())
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"A spec is a path or a dict; found {shown(spec)}")
    path = Path(spec).expanduser()
    if not os.path.isfile(path) and str(spec) in studies.names():
        path = studies.path(str(spec))
    elif not os.path.exists(path) and not path.suffix:
        raise InputError(f"{spec}: no such file or built-in study. {suggestion(spec, studies.names())}")
    content = text.decode(text.read_bytes(path, limits.SPEC_BYTES), path)
    is_json = path.suffix.lower() == ".json" or content.lstrip().startswith("{")
    try:
        if _LONG_KEY.search(content):  # the parser takes quadratic time over such a key
            raise RecursionError
        data = json.loads(content, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(content)
    except RecursionError:
        raise InputError(f"{spec}: {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(
            f"{spec}: is not valid {'JSON' if is_json else 'TOML'}: {error}{_hint(content, error)}"
        ) from None
    if not isinstance(data, dict):
        raise InputError(f"{spec}: must hold a table with `problem` and `methods`; found {shown(data)}")
    data.pop("$schema", None)  # an editor's pointer to the JSON Schema
    source = Source(_plain(data, f"{spec}:"), path.absolute().parent, str(spec), path.stem)
    return _as_in_its_run(source) if path.name == "spec.json" else source


def _as_in_its_run(source: Source) -> Source:
    """A run's `spec.json` names files as the spec that it came from did, and its manifest says where that was."""
    try:
        record = json.loads((source.folder / "manifest.json").read_bytes())
        data = typed.restored(source.data, record.get("typed", {}).get("spec", []))
        return replace(source, data=data, folder=origin.spec_folder(record, str(source.folder)))
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):  # not a run's folder
        return source


def _hint(content: str, error: ValueError) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = "".join(content.split("\n")[int(number[1]) - 1 :][:1]) if number else ""
    advice = {
        r"[“”‘’]": 'Use straight quotes (")',
        "\xa0": "The line holds a no-break space; use a plain one",
        r"=\s*-?[\d.,]+\s*%": "Write a percentage as a fraction: 20% is 0.2",
        r"=\s*-?\d+,\d": "Write decimals with a point, and thousands as 1_000",
    }
    tips = [tip for pattern, tip in advice.items() if re.search(pattern, line)]
    return ". ".join(["", f"The line is {shown(line.strip())}", *tips]) if line.strip() else ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {shown(key)} appears twice")
        table[key] = value
    return table


def _plain(value: Any, label: str, level: int = 1) -> Any:
    """A copy of dicts, lists and Python's own scalars, whatever containers and NumPy types it came in."""
    if type(value) in (float, int, str, bool, type(None)):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, Mapping | list | tuple | range):
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    if level > limits.SPEC_LEVELS:
        raise InputError(f"{label} {_TOO_DEEP}")
    if isinstance(value, Mapping):
        return {key: _plain(entry, label, level + 1) for key, entry in value.items()}
    if len(value) > limits.SPEC_BYTES // 2:
        raise InputError(f"{label} is larger than the limit of {limits.SPEC_BYTES >> 20} MB")
    return [_plain(entry, label, level + 1) for entry in value]
