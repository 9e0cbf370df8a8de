"""What a job needs of its cluster, and what pip must add: Stopline's own dependencies, and the user's."""

import contextlib
import hashlib
import importlib.metadata
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name
from packaging.version import InvalidVersion, Version

from cluster.jobs import WORKING_FOLDER
from runner import limits, text
from runner.errors import InputError

ROOT = Path(__file__).parents[2]
_OLDEST_PYTHON = "3.11"
_NOT_INSTALLED = ("ray", "matplotlib")  # a cluster's Ray cannot be replaced, and a job draws nothing

Versions = Mapping[str, str | None]


def dependencies() -> dict[str, Requirement]:
    """A checkout's `pyproject.toml` comes first, since the metadata of an editable install goes stale."""
    project = {}
    with contextlib.suppress(OSError, ValueError, KeyError):
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = project["dependencies"] if project.get("name") == "stopline" else importlib.metadata.requires("stopline")
    required = [Requirement(line) for line in lines or ()]
    return {each.name: each for each in required if "extra" not in str(each.marker)}


def _is_below(found: str | None, oldest: str) -> bool:
    try:
        return found is not None and Version(found).release < Version(oldest).release
    except InvalidVersion:  # somebody's own build, which may well do
        return False


def _oldest(requirement: Requirement) -> str:
    return next((bound.version for bound in requirement.specifier if bound.operator == ">="), "0")


def obstacles(theirs: Versions) -> list[str]:
    """What is too old on the cluster, and beyond pip to mend."""
    oldest = {"python": _OLDEST_PYTHON, "ray": _oldest(dependencies()["ray"])}
    return [
        f"{name.capitalize()} is {theirs[name]} on the cluster, and Stopline needs {least} or later"
        for name, least in oldest.items()
        if _is_below(theirs[name], least)
    ]


def same_python(ours: Versions, theirs: Versions) -> bool:
    """Patch releases do not differ in any way that matters here."""
    return str(ours["python"]).split(".")[:2] == str(theirs["python"]).split(".")[:2]


def lacking(ours: Versions, theirs: Versions, system: str, chosen: set[str]) -> dict[str, str]:
    """Lines for pip. Our own version gives our bits, but may not exist for another Python."""
    python = str(theirs["python"])
    there = {"sys_platform": system, "python_full_version": python, "python_version": python.rpartition(".")[0]}
    return {
        name: f"{name}=={ours[name]}" if ours[name] and same_python(ours, theirs) else str(needed)
        for name, needed in dependencies().items()
        if name not in _NOT_INSTALLED
        and canonicalize_name(name) not in chosen
        and (needed.marker is None or needed.marker.evaluate(there))
        and (theirs[name] is None or _is_below(theirs[name], _oldest(needed)))
    }


@dataclass
class Extras:
    """What `--pip` asks for."""

    lines: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    wheels: dict[str, Path] = field(default_factory=dict)  # by their place in the job's package

    def add(self, entry: str, within: tuple[Path, ...] = ()) -> None:
        """`within` are the requirements files that led to this entry."""
        included = re.fullmatch(r"(?:-r|--requirement)[ =]*(.+)", entry)
        path = (within[-1].parent if within else Path()) / Path(included[1] if included else entry).expanduser()
        is_local = "://" not in entry
        if is_local and (included or entry.endswith((".txt", ".in"))):
            self._add_file(path.resolve(), within)
        elif is_local and entry.endswith(".whl"):
            self._add_wheel(path)
        elif re.match(r"[\w+]+://", entry) or (within and entry.startswith("-") and not _names_a_path(entry)):
            self.lines.append(entry)  # an address, or one of pip's options
        else:
            self._add_package(entry, f"{within[-1]}" if within else "--pip")

    def _add_file(self, path: Path, within: tuple[Path, ...]) -> None:
        if path in within:
            raise InputError(f"--pip: {path} includes itself")
        content = text.decode(text.read_bytes(path, limits.SPEC_BYTES), path)
        for line in re.sub(r"\\\r?\n", " ", content).splitlines():
            if entry := re.sub(r"(^|\s)#.*", "", line).strip():
                self.add(entry, (*within, path))

    def _add_wheel(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"--pip: {path}: no such file")
        # Ray reuses an environment whose lines are the same, so a wheel that is built again must change its line.
        place = f"wheels/{hashlib.sha256(path.read_bytes()).hexdigest()[:16]}/{path.name}"
        self.wheels[place] = path
        self.lines.append(f"{WORKING_FOLDER}/{place}")
        self.names.add(canonicalize_name(path.name.partition("-")[0]))

    def _add_package(self, entry: str, source: str) -> None:
        try:
            self.names.add(canonicalize_name(Requirement(entry.partition(" --hash")[0]).name))
        except InvalidRequirement:
            found = re.sub(r"//[^/]*@", "//", entry)  # an address may hold a password
            raise InputError(
                f"{source}: found {found!r}; must be a package, as in 'simpy>=4', a .whl file or a requirements .txt"
            ) from None
        self.lines.append(entry)


def _names_a_path(option: str) -> bool:
    """One that the cluster would not have."""
    return option.startswith(("-e", "--editable", "-c", "--constraint")) and "://" not in option


def extras(entries: Iterable[str]) -> Extras:
    found = Extras()
    for entry in entries:
        found.add(entry.strip())
    return found
