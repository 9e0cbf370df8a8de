"""Which of the modules beside a user's file belong to it."""

import ast
import functools
import importlib.util
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from runner import limits, text
from runner.errors import InputError
from runner.problems.user_data import is_foreign
from tasks.user_imports import OUR_PACKAGES

# Signs that code may import a module that none of its import statements names.
_INDIRECT = re.compile(rb"importlib|__import__|pickle|joblib|dill|shelve|torch|pkgutil|pydoc|runpy|\b(?:exec|eval)\(")
_IMPORTING_CALLS = ("import_module", "__import__")
# Above these, a folder is taken for another project's tree, and is not sent on the mere chance of an import.
_SPARE_ENTRIES = 1_000
_SPARE_BYTES = 2 << 20
_ALL_SPARE_BYTES = 8 << 20


@dataclass(frozen=True)
class Module:
    name: str  # dotted, from the folder of the user's file
    path: Path
    source: bytes  # in an encoding that Python reads

    @classmethod
    def read(cls, name: str, path: Path) -> "Module":
        source = text.read_bytes(path, limits.SPEC_BYTES)
        try:
            importlib.util.decode_source(source)
        except (SyntaxError, UnicodeDecodeError):
            source = text.decode(source, path).encode()
        return cls(name, path, source)


def is_library(name: str) -> bool:
    """Whether Python itself has a module of this name, or an installed one is in use."""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name in sys.stdlib_module_names or ("-packages" in file and name not in OUR_PACKAGES)


def used_and_spare(path: Path, hints: Iterable[str], pickles: list[bytes]) -> tuple[list[Module], list[Module]]:
    """The modules that the file is known to use, its own first, and those that it might import by a computed name.

    Code that imports indirectly is known to use a module whose name is in its strings, the `hints` or the `pickles`.
    """
    used = _with_imports(path.parent, [Module.read(path.stem.replace(".", "_"), path)])
    if not any(_INDIRECT.search(module.source) for module in used):
        return used, []
    spare = list(_nearby(path.parent))
    while True:
        spare = [module for module in spare if module.path not in {known.path for known in used}]
        words = set(hints).union(*(_strings(module)[0] for module in used))
        starts = tuple(start for module in used for start in _strings(module)[1])
        named = [module for module in spare if _is_named(module, words, starts, pickles) and _is_python(module)]
        if not named:
            return used, [module for module in spare if module.name.partition(".")[0] not in OUR_PACKAGES]
        used = _with_imports(path.parent, used + named)


def _with_imports(folder: Path, modules: list[Module]) -> list[Module]:
    names = {module.name for module in modules}
    for module in modules:  # grows as imports are found
        for name in _imports(module):
            if name not in names and (path := _file_of(folder, name)):
                names.add(name)
                modules.append(Module.read(name, path))
    return modules


def _file_of(folder: Path, name: str) -> Path | None:
    path = folder.joinpath(*name.split("."))
    return next((file for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file()), None)


@functools.lru_cache(maxsize=64)
def _nodes(module: Module) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(module.source, module.path)))
    except SyntaxError as error:
        raise InputError(f"{module.path}, line {error.lineno}: {error.msg}") from None


def _is_python(module: Module) -> bool:
    try:
        return bool(_nodes(module))
    except InputError:
        return False


@functools.lru_cache(maxsize=64)
def _imports(module: Module) -> list[str]:
    """Every dotted name that the module's statements may import, and its own, with their parents."""
    own = module.name.split(".")
    names = [own]
    within = [*own, ""] if module.path.name == "__init__.py" else own
    for node in _nodes(module):
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = (within[: -node.level] if node.level else []) + (node.module.split(".") if node.module else [])
            names += [[*base, alias.name] for alias in node.names]
    return sorted({".".join(parts[:end]) for parts in names for end in range(1, len(parts) + 1)})


@functools.lru_cache(maxsize=64)
def _strings(module: Module) -> tuple[set[str], list[str]]:
    """Its strings, and how the names start that it computes and imports: "rules." of f"rules.{name}"."""
    nodes = _nodes(module)
    starts = []
    for node in nodes:
        if isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith(_IMPORTING_CALLS):
            first = node.args[0]
            first = first.left if isinstance(first, ast.BinOp) else first
            first = first.values[0] if isinstance(first, ast.JoinedStr) and first.values else first
            if first is not node.args[0] and isinstance(first, ast.Constant) and first.value:
                starts.append(str(first.value).partition("%")[0])
    strings = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    return strings, list(filter(None, starts))


def _is_named(module: Module, words: set[str], starts: tuple[str, ...], pickles: list[bytes]) -> bool:
    name, leaf = module.name, module.name.rpartition(".")[2]
    spelled = name.encode()
    marks = (b"\x8c%c%b" % (len(spelled) % 256, spelled), b"c%b\n" % spelled)  # from protocol 4, and before it
    return (
        not words.isdisjoint((name, leaf, f".{leaf}"))
        or any(word.startswith((f"{name}:", f"{name}.")) for word in words)
        or name.startswith(starts)
        or any(mark in data for data in pickles for mark in marks)
    )


def _nearby(folder: Path) -> Iterator[Module]:
    """The scripts in the folder, and then those of each small tree in it."""
    room = _ALL_SPARE_BYTES
    for entry in sorted(folder.iterdir(), key=lambda entry: (os.path.isdir(entry), entry)):
        try:
            paths = [] if is_library(entry.stem) else _scripts(entry)
            size = sum(path.stat().st_size for path in paths)
            if size <= min(room, _SPARE_BYTES):
                room -= size
                for path in paths:
                    name = ".".join(path.relative_to(folder).with_suffix("").parts)
                    yield Module.read(name.removesuffix(".__init__"), path)
        except (OSError, InputError):  # nothing says that it is needed
            continue


def _scripts(entry: Path) -> list[Path]:
    found = list(itertools.islice(_importable(entry), _SPARE_ENTRIES + 1))
    return [] if len(found) > _SPARE_ENTRIES else [path for path in found if path.suffix == ".py" and path.is_file()]


def _importable(entry: Path) -> Iterator[Path]:
    if "." not in entry.stem:
        yield entry
    if entry.name.isidentifier() and entry.is_dir() and not is_foreign(entry):
        for inner in sorted(entry.iterdir()):
            yield from _importable(inner)
