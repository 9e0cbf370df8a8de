"""Where the files of a stored run's spec are now. The project may have been moved or copied since."""

import os
from pathlib import Path
from typing import Any


def recorded(spec_folder: Path, run_folder: str) -> dict[str, str]:
    """For the manifest: the spec's folder, and the way to it from a run's folder on the same disk."""
    places = {"spec_folder": str(spec_folder)}
    if "://" not in run_folder and Path(run_folder).absolute().anchor == spec_folder.anchor:
        places["spec_folder_from_run"] = Path(os.path.relpath(spec_folder, run_folder)).as_posix()
    return places


def spec_folder(record: dict[str, Any], run_folder: str) -> Path:
    """Of the likely places, the first that holds most of the files. Their content is checked before a run goes on."""
    places = [Path(record["spec_folder"])]
    if "://" not in run_folder:
        run = Path(os.path.abspath(run_folder))
        if "spec_folder_from_run" in record and record["files"]:
            places.insert(0, Path(os.path.normpath(run / record["spec_folder_from_run"])))
        places += [run, *run.parents]
    return max([*places, Path.cwd()], key=lambda place: sum(os.path.isfile(place / name) for name in record["files"]))
