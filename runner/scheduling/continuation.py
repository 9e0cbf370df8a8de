"""Whether a study may go on with a stored run, and the run's manifest if it does."""

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cluster import connection
from runner.errors import InputError
from runner.results import manifest
from runner.results.folder import Folder
from runner.results.run import StoredRun
from runner.spec import extension
from runner.spec.extension import Spec
from runner.spec.numbering import Numbering
from runner.spec.portable import portable
from runner.spec.study import Study

_MOST_NAMED = 10


@dataclass(frozen=True)
class Continuation:
    record: dict[str, Any]
    outdated_methods: set[str]  # whose checkpoints were made by other settings or code
    begins_again: bool = False  # nothing had finished, and the old trials are not all among the new


def plan(study: Study, folder: Folder, record: dict[str, Any], finished: set[int], allow_changes: bool) -> Continuation:
    """Raises an `InputError` if the `finished` trials are not those that this study would give."""
    old = _spec(
        manifest.given_spec(record), manifest.filled_spec(folder, record), Path(record["spec_folder"]), record["files"]
    )
    stages = record.get("stages", [])
    found = extension.compare(old, stages, _spec(study.source.data, study.filled, study.source.folder, study.files))
    if found.losses and not finished:
        return Continuation(manifest.new(study, folder), set(), begins_again=True)

    before = Numbering(old.given, stages)
    settled, settled_problems = before.methods_of(finished), before.problems_of(finished)
    altered, outdated = list(found.losses), set()
    for key, change in found.changes.items():
        owner, problem = _owner(key, "methods", study.method_names), _owner(key, "problems", study.sweep.problems)
        affected = {owner} if owner else set(before.present["methods"])
        outdated |= affected
        if affected & settled and (not problem or problem in settled_problems):
            altered.append(change)
    if altered:
        raise InputError(
            f"{folder.location}: this spec would alter trials that have finished: {_listed(altered)}. A run can only "
            "gain macroreplications, methods, sweep values and a suite's problems. Restore these keys, or choose "
            "another output folder"
        )

    now = manifest.describing(study, folder, found.stages)
    changes = [
        *_changed_code(record, now),
        *_changed_files(record, now, study, Numbering(study.source.data, found.stages)),
    ]
    if changes and not allow_changes:
        raise InputError(
            f"{folder.location}: since this run began, {_listed(changes)}. The remaining trials might not "
            "match the finished ones. Start a new run, or go on with --allow-changes"
        )
    if changes:
        outdated = set(study.method_names)
        now["changes"] = [*record.get("changes", []), *changes]
    return Continuation(record | now, outdated)


def _owner(key: str, table: str, names: Iterable[str | None]) -> str | None:
    return max((name for name in names if name and key.startswith(f"{table}.{name}.")), key=len, default=None)


def _spec(given: dict[str, Any], filled: dict[str, Any], home: Path, files: dict[str, str]) -> Spec:
    """A job names by a relative path the file that the user named by an absolute one, and that is no change."""
    return Spec(portable(given, home, files), portable(filled, home, files))


def is_quicker_here(study: Study, folder: Folder, record: dict[str, Any]) -> bool:
    """Whether the trials that are left would end before a local Ray had started, to judge by their like."""
    if (
        study.files or record["callables"] or study.outline.timeout or "resources" in study.source.data
    ):  # these want a process of their own
        return False
    try:
        done = StoredRun(folder.location).trials.query("status == 'ok'")
    except InputError:  # the folder is damaged
        return False
    numbering = Numbering(study.source.data, record["stages"])
    setups, each = numbering.setups_for(done["trial"]), study.outline.macroreplications
    counts, seconds = (np.bincount(setups, weights, study.size // each) for weights in (None, done["seconds"]))
    return bool(counts.all() and (seconds / counts) @ (each - counts) < connection.START_SECONDS)


def _listed(changes: list[str]) -> str:
    more = f"; and {len(changes) - _MOST_NAMED:,} more" if len(changes) > _MOST_NAMED else ""
    return "; ".join(changes[:_MOST_NAMED]) + more


def _changed_code(before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    old, new = before["versions"], after["versions"]
    if before["code"] != after["code"]:
        yield f"Stopline's code has changed (it was {old['stopline']}, and is {new['stopline']})"
    for package in manifest.NUMERICAL:
        if old[package] != new[package]:
            yield f"{package} has changed from {old[package]} to {new[package]}"
    for name, digest in before.get("callables", {}).items():
        if after["callables"].get(name, digest) != digest:
            yield f"the function {name} has changed"


def _changed_files(before: dict[str, Any], after: dict[str, Any], study: Study, numbering: Numbering) -> list[str]:
    """A file goes by its name and content, since the way to it changes when a project moves."""

    def missing_from(files: dict[str, str], others: dict[str, str]) -> set[str]:
        known = {(os.path.basename(path), digest) for path, digest in others.items()}
        return {path for path, digest in files.items() if (os.path.basename(path), digest) not in known}

    gone, added = missing_from(before["files"], after["files"]), missing_from(after["files"], before["files"])
    if added and numbering.earlier and after["trials"] > before["trials"]:  # new trials may bring files of their own
        old = set(numbering.setups_of(numbering.earlier[-1]).tolist())
        setups = itertools.compress(study.setups(), (position in old for position in itertools.count()))
        added &= {path for setup in setups for path in study.files_of(setup)}
    return [f"{path} has changed" for path in sorted(gone | added)]
