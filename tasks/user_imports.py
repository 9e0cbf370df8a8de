"""A user's modules under their own names, for as long as their code runs.

During a call, `sys.path`, `sys.modules` and the working directory are those of a script in the user's folder.
Afterwards they are put back, so that two projects with a `model.py` each can share a process.
"""

import builtins
import contextlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path, PurePosixPath
from types import CodeType, ModuleType
from typing import Any

from tasks import user_files
from tasks.user_files import Archive

OUR_PACKAGES = ("tasks", "runner", "cluster")

_HOME = Path(__file__).parents[1]
_turn = threading.RLock()  # what a call changes belongs to the whole process
_NO_SCRIPT = ModuleSpec("__main__", None)  # keeps a spawned process from running our own main program again


@dataclass(frozen=True)
class Project:
    """What goes with a function. Folders are relative to the archive's root."""

    archive: Archive
    code_folder: str | None = None  # None for a callable
    working_folder: str | None = None  # the spec's, where there is data
    renamed: tuple[tuple[str, str], ...] = ()  # (own name, name here), where a library has the name or it holds a dot
    in_place: bool = False  # whether the user's own folder may go on `sys.path`: nothing in it hides a library


class Importer:
    """Finds a project's modules. Their source is that of the archive, whatever has happened to the files since."""

    def __init__(self, project: Project) -> None:
        self._project, self._renamed = project, dict(project.renamed)
        files = project.archive.files()
        self._sources = {name: content for name, content in files.items() if name.endswith(".py")}
        self._settle(files)
        self._paths = {} if project.code_folder is None else _module_paths(files, project.code_folder)
        self._modules: dict[str, ModuleType] = {}

    def _settle(self, files: dict[str, bytes]) -> None:
        project = self._project
        self.root: Path = self._place(files)
        self._search_path = str(self.root / (project.code_folder or ""))
        self._working_folder = None if project.working_folder is None else self.root / project.working_folder

    def _place(self, files: dict[str, bytes]) -> Path:
        """Data is read from a copy on every engine. Code alone runs where it is, if it is here and unchanged."""
        project, original = self._project, Path(self._project.archive.root)
        if project.in_place and project.working_folder is None and user_files.holds(original, files):
            return original
        try:
            return user_files.unpacked(project.archive.digest, files, project.working_folder or "")
        except OSError as error:
            if project.working_folder is None or user_files.holds(original, files):  # code can do without a disk
                return original
            raise OSError(f"no folder can hold a copy of `files`: {error}. Set TMPDIR to one with room") from None

    def as_at_home(self, text: str) -> str:
        """With the paths that the user knows in place of those of the copy."""
        folder = self._project.code_folder or ""
        home = Path(self._project.archive.root)
        for own, here in self._project.renamed:
            text = text.replace(str(self.root / folder / here), str(home / folder / own))
        return text.replace(os.path.join(self.root, ""), os.path.join(home, ""))

    def copy_of(self, path: str) -> str:
        home = self._project.archive.root
        return str(self.root / Path(path).relative_to(home)) if Path(path).is_relative_to(home) else path

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with _turn:
            if self in sys.meta_path:  # active already
                yield
                return
            if self._working_folder and not self._working_folder.is_dir():  # the temporary folder has been cleaned
                self._settle(self._project.archive.files())
            main, previous = sys.modules["__main__"], self._directory_to_restore()
            script = getattr(main, "__spec__", None)
            hidden = {name: sys.modules[name] for name in self._paths if name in sys.modules}
            try:
                if self._paths:
                    for name in hidden:
                        del sys.modules[name]
                    sys.modules.update(self._modules)
                    sys.meta_path.insert(0, self)
                    sys.path.insert(0, self._search_path)
                    main.__spec__ = _NO_SCRIPT
                if self._working_folder:
                    os.chdir(self._working_folder)
                yield
            finally:
                if self in sys.meta_path:
                    self._modules = {name: sys.modules.pop(name) for name in self._paths if name in sys.modules}
                    sys.meta_path.remove(self)
                    if self._search_path in sys.path:
                        sys.path.remove(self._search_path)
                sys.modules.update(hidden)
                main.__spec__ = script
                if previous:
                    os.chdir(previous)

    def _directory_to_restore(self) -> str | None:
        try:
            return os.getcwd() if self._working_folder else None
        except FileNotFoundError:  # a worker may outlive the folder in which it started
            return None

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (relative := self._paths.get(name)) is None:
            return None
        location = self.root / relative
        if relative not in self._sources:  # a folder with no __init__.py
            return PathFinder.find_spec(name, [str(location.parent)]) or ModuleSpec(name, None, is_package=True)
        loader = _Loader(name, str(location), self._sources[relative], self._globals(name, location))
        return importlib.util.spec_from_file_location(name, location, loader=loader)

    def _globals(self, name: str, location: Path) -> dict[str, Any]:
        given: dict[str, Any] = {}
        if not self._working_folder and os.path.exists(original := self.as_at_home(str(location))):
            given["__file__"] = original  # beside it may be data that the spec does not list
        if self._renamed:
            given["__builtins__"] = vars(builtins) | {"__import__": self._import}
        if name in OUR_PACKAGES:  # other threads go on importing our modules of this package
            own = [str(location.parent)] if location.stem == "__init__" else []
            given["__path__"] = [*own, str(_HOME / name)]
        return given

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        """The user's `import queue` means their own `queue.py`, while a library's still means Python's."""
        top, dot, rest = name.partition(".")
        if not level:
            name = self._renamed.get(top, top) + dot + rest
        return builtins.__import__(name, globals, locals, fromlist, level)


class _Loader(SourceFileLoader):
    """Uses no bytecode file, which would miss an edit made within a second."""

    def __init__(self, name: str, path: str, source: bytes, given: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._source, self._given = source, given

    def get_source(self, fullname: str) -> str:
        return importlib.util.decode_source(self._source)

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(self._given)
        super().exec_module(module)


def _module_paths(files: dict[str, bytes], folder: str) -> dict[str, str]:
    """The file or folder of each dotted name. As in Python, a package comes first, and a plain folder last."""
    inside = [PurePosixPath(name).relative_to(folder) for name in files if PurePosixPath(name).is_relative_to(folder)]
    folders = {parent.parts: parent for path in inside for parent in path.parents[:-1]}
    modules = {path.with_suffix("").parts: path for path in inside if path.suffix == ".py"}
    regular = modules | {parts[:-1]: path for parts, path in modules.items() if parts[1:] and parts[-1] == "__init__"}
    tops = {parts[0] for parts in regular if len(parts) == 1 and parts[0] not in sys.stdlib_module_names}
    tops |= {parts[0] for parts in folders if len(parts) == 1 and _is_free(parts[0])}
    return {
        ".".join(parts): str(folder / path)
        for parts, path in (folders | regular).items()
        if parts[0] in tops and not any("." in part for part in parts)
    }


def _is_free(name: str) -> bool:
    """Whether a folder with no `__init__.py` can be imported under this name."""
    try:
        return name.isidentifier() and getattr(importlib.util.find_spec(name), "origin", None) is None
    except ValueError:  # a module that was made by hand has the name
        return False
