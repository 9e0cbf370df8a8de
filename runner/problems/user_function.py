"""A spec's reference to the user's own Python: "file.py:name", or a callable."""

import ast
import functools
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from runner import limits, text
from runner.errors import Fault, InputError, shown, suggestion
from tasks.user_code import Module, UserError, UserFunction


def _parse(value: Any, info: ValidationInfo) -> UserFunction:
    if callable(value):
        return _from_callable(value)
    file, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    if not file.endswith(".py") or not name.isidentifier():
        raise Fault("", f"found {shown(value)}; must be 'file.py:name'")
    path = Path((info.context or {}).get("folder", "."), Path(file).expanduser()).absolute()
    try:
        modules = [_module(path.stem.replace(".", "_"), path)]
        for module in modules:  # grows as imports are found
            found = _beside(path.parent, module)
            modules += [other for other in found if other.name not in [known.name for known in modules]]
    except InputError as error:
        raise Fault("", str(error)) from None
    function = UserFunction(value, tuple(modules))
    _check_name(function, name)
    return function


def _module(name: str, path: Path) -> Module:
    data = text.read_bytes(path, limits.SPEC_BYTES)
    try:
        source = importlib.util.decode_source(data)
    except (SyntaxError, UnicodeDecodeError):
        source = text.decode(data, path)
    return Module(name, str(path), source, path.name == "__init__.py")


@functools.lru_cache(maxsize=64)
def _imports(module: Module) -> list[str]:
    """Every dotted name that the module may import, with its parents."""
    try:
        tree = ast.parse(module.source, module.path)
    except SyntaxError as error:
        raise InputError(f"{module.path}, line {error.lineno}: {error.msg}") from None
    names: list[list[str]] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            own = module.name.split(".") + [""] * module.is_package
            base = (own[: -node.level] if node.level else []) + (node.module.split(".") if node.module else [])
            names += [[*base, alias.name] for alias in node.names]
    return sorted({".".join(parts[:end]) for parts in names for end in range(1, len(parts) + 1)})


def _beside(folder: Path, module: Module) -> Iterator[Module]:
    for name in _imports(module):
        path = folder.joinpath(*name.split("."))
        if (path / "__init__.py").is_file():
            yield _module(name, path / "__init__.py")
        elif path.with_suffix(".py").is_file():
            yield _module(name, path.with_suffix(".py"))
        elif path.is_dir() and any(path.glob("*.py")) and ("." in name or not importlib.util.find_spec(name)):
            yield Module(name, str(path), "", is_package=True)  # a folder with no __init__.py


def _check_name(function: UserFunction, name: str) -> None:
    """Runs the file, so that what is wrong with it shows before any work starts."""
    try:
        with function.blamed(lambda: "when it was imported"):
            try:
                loaded: Any = function.load()
            except AttributeError as error:
                if error.name != name or not inspect.ismodule(error.obj):
                    raise
                loaded = error.obj
    except UserError as error:
        raise Fault("", str(error)) from None
    if inspect.ismodule(loaded):
        defined = [key for key, entry in vars(loaded).items() if callable(entry)]
        advice = suggestion(name, defined) if defined else "It defines no function"
        raise Fault("", f"{function.modules[0].path} has no {name!r}. {advice}")
    if not callable(loaded):
        raise Fault("", f"{function.label} is not a function; found {shown(loaded)}")


def _from_callable(function: Any) -> UserFunction:
    """By value, with the modules of the user's own that it refers to, which a worker may not have."""
    import sysconfig

    import cloudpickle

    installed = (
        *sysconfig.get_paths().values(),
        *(str(Path(__file__).parents[2] / ours) for ours in ("stopline", "runner", "tasks", "cluster")),
    )
    own = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and name == module.__name__ != "__main__"
        and file.endswith(".py")
        and not file.startswith(installed)
        and "-packages" not in file
        and name not in cloudpickle.list_registry_pickle_by_value()
    ]
    label = f"<{getattr(function, '__name__', type(function).__name__)}>"
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        return UserFunction(label, pickled=cloudpickle.dumps(function))
    except Exception as error:
        raise Fault(
            "", f"{label} cannot be sent to a worker: {error}. Put it in a file, and give 'file.py:name'"
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def digests(function: UserFunction | None) -> dict[str, str]:
    modules = function.modules if function else ()
    return {
        module.path: hashlib.sha256(module.source.encode()).hexdigest()
        for module in modules
        if module.path.endswith(".py")
    }


UserFunctionKey = Annotated[
    UserFunction,
    PlainValidator(_parse),
    PlainSerializer(lambda function: function.label),
    WithJsonSchema({"type": "string", "pattern": r"\.py:\w+$"}),
]
