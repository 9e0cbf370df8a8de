"""The built-in studies: the TOML files beside this one."""

import tomllib
from pathlib import Path

from runner.errors import InputError, suggestion

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def path(name: str) -> Path:
    if name not in names():
        raise InputError(f"{name}: no such built-in study. {suggestion(name, names())}")
    return _FOLDER / f"{name}.toml"


def description(name: str) -> str:
    return str(tomllib.loads(path(name).read_text("utf-8"))["description"])


def files(name: str) -> list[Path]:
    """The study's spec, and the files beside it that the spec names."""
    spec = path(name).read_text("utf-8")
    return [
        path(name),
        *(file for file in sorted(_FOLDER.iterdir()) if file.is_file() and f'"{file.name}' in spec),
    ]
