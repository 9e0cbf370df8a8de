"""Gathering a user's code and data into what is sent to workers."""

import hashlib
import importlib.util
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from runner.problems import user_data, user_modules
from runner.problems.user_modules import Module, is_library
from tasks.user_files import Archive
from tasks.user_imports import Project

_MODULE_NAME = re.compile(r"[^\W\d][\w.:-]{0,200}")
_PICKLE_MARK = b"\x80"  # the first byte, from protocol 2
_PICKLE_HEAD = 1 << 20  # bytes that are searched for the names of modules


class Reader:
    """Reads each file of a study once, so that all its trials see the same, whatever is edited while it runs."""

    def __init__(self, folder: Path) -> None:
        self._folder = Path(os.path.abspath(folder))
        self._data: dict[tuple[str, ...], dict[Path, bytes]] = {}
        self._projects: dict[Any, Project] = {}
        self._archives: dict[Archive, Archive] = {}
        self._stems: dict[Path, set[str]] = {}

    def path(self, given: str) -> Path:
        whole = self._folder / os.path.expanduser(given)
        plain = Path(os.path.normpath(whole))
        return plain if os.path.realpath(plain) == os.path.realpath(whole) else whole.resolve()  # ".." after a link

    def data(self, files: tuple[str, ...]) -> dict[Path, bytes]:
        if files not in self._data:
            self._data[files] = user_data.read([self.path(entry) for entry in files])
        return self._data[files]

    def project(self, path: Path | None, files: tuple[str, ...], parameters: Any = None) -> Project:
        """`path` is the function's file, if it has one. Its `parameters` may name modules that it imports."""
        hints = frozenset(word for word in _words(parameters) if path and self._may_be_beside(path, word))
        key = (path, files, hints)
        if key not in self._projects:
            self._projects[key] = self._gather(path, self.data(files), hints)
        return self._projects[key]

    def _may_be_beside(self, path: Path, word: str) -> bool:
        if path not in self._stems:
            found = [*path.parent.glob("*"), *path.parent.glob("*/*.py")]
            self._stems[path] = {entry.stem for entry in found if entry.suffix in ("", ".py")}
        return re.split("[.:]", word)[0] in self._stems[path]

    def _gather(self, path: Path | None, data: dict[Path, bytes], hints: frozenset[str]) -> Project:
        pickles = [content[:_PICKLE_HEAD] for content in data.values() if content.startswith(_PICKLE_MARK)]
        used, spare = user_modules.used_and_spare(path, hints, pickles) if path else ([], [])
        folders = [file.parent for file in data] + ([self._folder] if data else []) + ([path.parent] if path else [])
        root = Path(os.path.commonpath(folders))
        renamed = _renamed(used)
        files = data | {_place(module, path.parent, renamed): module.source for module in spare + used if path}
        watched = {str(file): hashlib.sha256(content).hexdigest() for file, content in data.items()}
        watched |= {str(module.path): _digest(module) for module in used}
        contents = {file.relative_to(root).as_posix(): content for file, content in files.items()}
        archive = Archive.of(root, contents, watched, tuple(str(module.path) for module in spare))
        if (same := self._archives.setdefault(archive, archive)) is not archive:  # one buffer for a whole sweep
            archive = Archive(same.root, same.digest, same.content, archive.watched, archive.spare)
        return Project(
            archive,
            code_folder=path.parent.relative_to(root).as_posix() if path else None,
            working_folder=self._folder.relative_to(root).as_posix() if data else None,
            renamed=tuple(renamed.items()),
            in_place=path is not None and not renamed and not _hides_a_library(path.parent),
        )


def main_name(path: Path, project: Project) -> str:
    """The name under which the function's own file is imported."""
    return dict(project.renamed).get(path.stem, path.stem)


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, str) and _MODULE_NAME.fullmatch(value):
        yield value
    elif isinstance(value, dict | list | tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _words(entry)


def _digest(module: Module) -> str:
    """Of its text, so that another system's line endings are no change."""
    return hashlib.sha256(importlib.util.decode_source(module.source).encode()).hexdigest()


def _renamed(used: list[Module]) -> dict[str, str]:
    """Other names for the modules that cannot have their own."""
    tops = [module.path.stem for module in used[:1]] + [module.name for module in used[1:] if "." not in module.name]
    return {
        name: f"{name.replace('.', '_')}_own" for name in tops if "." in name or name == "__main__" or is_library(name)
    }


def _place(module: Module, folder: Path, renamed: dict[str, str]) -> Path:
    first, *rest = module.path.relative_to(folder).parts
    if rest:
        return folder.joinpath(renamed.get(first, first), *rest)
    return module.path.with_stem(renamed.get(module.path.stem, module.path.stem))


def _hides_a_library(folder: Path) -> bool:
    names = {path.stem for path in folder.glob("*.py")} | {path.parent.name for path in folder.glob("*/__init__.py")}
    return any(map(is_library, names))
