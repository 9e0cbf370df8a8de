"""A spec's reference to the user's own Python, "file.py:name" or a callable, and to the data that goes with it.

A table that takes such a function has a `UserFunctionKey`. Its `parameters`, and the problem's `FilesKey`, are
declared before it, since the function is imported as soon as it is checked.
"""

import inspect
import sys
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from runner.errors import Fault, InputError, shown, suggestion
from runner.problems.user_project import Reader, main_name
from tasks.user_code import UserError, UserFunction
from tasks.user_imports import Project


def _reader(info: ValidationInfo) -> Reader:
    context = info.context or {}
    return context.get("reader") or Reader(Path(context.get("folder", ".")))


def _note_files(entries: list[str], info: ValidationInfo) -> list[str]:
    if info.context is not None:
        info.context["reader"] = _reader(info)
        info.context["reader"].data(tuple(entries))
        info.context["files"] = tuple(entries)
    return entries


def _parse(value: Any, info: ValidationInfo) -> UserFunction:
    reader, files = _reader(info), (info.context or {}).get("files", ())
    if callable(value):
        return _from_callable(value, reader.project(None, files) if files else None)
    file, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    if not file.endswith(".py") or not name.isidentifier():
        raise Fault("", f"found {shown(value)}; must be 'file.py:name'")
    path = reader.path(file)
    try:
        project = reader.project(path, files, info.data.get("parameters"))
    except InputError as error:
        raise Fault("", str(error)) from None
    function = UserFunction(value, project, main_name(path, project))
    _check_name(function, name, path)
    return function


def _check_name(function: UserFunction, name: str, path: Path) -> None:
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
        raise Fault("", f"{path} has no {name!r}. {advice}")
    if not callable(loaded):
        raise Fault("", f"{function.label} is not a function; found {shown(loaded)}")


def _from_callable(function: Any, project: Project | None) -> UserFunction:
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
        return UserFunction(label, project, pickled=cloudpickle.dumps(function))
    except Exception as error:
        raise Fault(
            "", f"{label} cannot be sent to a worker: {error}. Put it in a file, and give 'file.py:name'"
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def check_call(function: UserFunction, key: str, arguments: tuple[str, ...], parameters: dict[str, Any]) -> None:
    """Raise a `Fault`, at `key` or at `parameters`, unless it takes these arguments and then those by name."""
    try:
        signature = inspect.signature(function.load())
    except (TypeError, ValueError):  # a compiled function may not tell
        return
    try:
        signature.bind_partial(*arguments)
    except TypeError:
        raise Fault(key, f"takes {signature}; it must take ({', '.join(arguments)}, **parameters)") from None
    names = list(signature.parameters)[len(arguments) :]
    for name in parameters:
        try:
            signature.bind_partial(*arguments, **{name: None})
        except TypeError:
            advice = suggestion(name, names) if names else "It takes none"
            raise Fault(f"parameters.{name}", f"{function.label} has no such parameter. {advice}") from None
    try:
        signature.bind(*arguments, **parameters)
    except TypeError as error:
        raise Fault("parameters", f"{function.label} is {error}") from None


def digests(function: UserFunction | None) -> dict[str, str]:
    return dict(function.project.archive.watched) if function and function.project else {}


def spare_modules(function: UserFunction | None) -> tuple[str, ...]:
    return function.project.archive.spare if function and function.project else ()


FilesKey = Annotated[
    list[Annotated[str, Field(min_length=1)]],
    AfterValidator(_note_files),
    Field(exclude=True, description="Data files or folders that go with your function, relative to the spec."),
]
UserFunctionKey = Annotated[
    UserFunction,
    PlainValidator(_parse),
    PlainSerializer(lambda function: function.label),
    WithJsonSchema({"type": "string", "pattern": r"\.py:\w+$"}),
]
