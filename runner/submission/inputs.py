"""A spec and the files that it reads, laid out for a job."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from runner.errors import InputError
from runner.problems.user_project import Reader
from runner.spec import keys, reading
from runner.spec.portable import lists_files, portable
from runner.spec.study import Study

_MISSING_MODULE = re.compile(r"ModuleNotFoundError: No module named '(\w+)")


@dataclass(frozen=True)
class Inputs:
    source: reading.Source
    name: str
    files: list[str]  # from the spec's folder
    study: Study | None = None
    lacking: str | None = None  # a module that the user's code imports and this machine lacks; then there is no study
    fault: str = ""

    @classmethod
    def load(cls, spec: str, settings: Iterable[str]) -> "Inputs":
        """Code that cannot be imported here may well be on the cluster, and then the job checks the spec."""
        settings = list(settings)
        try:
            study = Study.load(spec, settings)
        except InputError as error:
            if not (missing := _MISSING_MODULE.search(str(error))):
                raise
            source = reading.read(spec)
            source = replace(source, data=keys.with_settings(source.data, settings))
            logging.getLogger("stopline").warning(
                f"This machine lacks the module {missing[1]!r}, so the cluster will check the rest of the spec."
            )
            files = [os.path.relpath(file, source.folder) for file in _named_files(source)]
            return cls(source, source.data.get("name") or source.stem, files, None, missing[1], str(error))
        return cls(study.source, study.name, [*study.files, *sorted(study.spare_files)], study)

    def places(self) -> dict[str, Path]:
        """Each file and folder by its name in the package. They keep their places relative to the spec."""
        paths = self._paths()
        root = os.path.commonpath(paths)
        return {_place(path, root): path for path in paths}

    def order(self) -> dict[str, Any]:
        home = self.source.folder
        return {
            "spec": portable(self.source.data, home, self.files) | {"name": self.name},
            "folder": _place(home, os.path.commonpath(self._paths())),
            "origin": str(home),
        }

    def _paths(self) -> list[Path]:
        return [Path(os.path.normpath(self.source.folder / name)) for name in (".", *self.files)]


def _place(path: Path, root: str) -> str:
    return Path("inputs", os.path.relpath(path, root)).as_posix()


def _texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from _texts(entry, f"{key}.{name}")
    elif isinstance(value, list):
        for entry in value:
            yield from _texts(entry, key)
    elif isinstance(value, str):
        yield key, value


def _named_files(source: reading.Source) -> Iterator[str | Path]:
    """What a study would list, found without running the user's code."""
    reader = Reader(source.folder)
    try:
        for key, text in _texts(source.data):
            if lists_files(key):
                yield from reader.data((text,))
            elif re.search(r"\.py:\w+$", text) and ".parameters." not in key:
                archive = reader.project(reader.path(text.rpartition(":")[0]), ()).archive
                yield from (*dict(archive.watched), *archive.spare)
    except InputError as error:
        raise source.error(InputError(f"{key[1:]}: {error}")) from None
