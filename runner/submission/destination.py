"""Where a job's results go, and whether a run is there already."""

import os
import re
from dataclasses import dataclass

from runner.errors import InputError
from runner.results import manifest
from runner.results.folder import open_folder
from runner.scheduling import driver
from runner.spec.study import Study
from runner.submission import probe


@dataclass(frozen=True)
class Destination:
    output: str | None
    wait: bool = False
    resume: bool = False
    carry_on: bool = False
    allow_changes: bool = False

    @property
    def there(self) -> str | None:
        """Where the job writes, if not among the head's logs."""
        return self.output if self.output and self.output.startswith(("s3://", "/")) else None

    @property
    def here(self) -> str | None:
        """The folder on this machine that holds the results in the end."""
        if self.wait and self.output and not self.output.startswith("s3://"):
            return os.path.expanduser(self.output)
        return None

    @property
    def continues(self) -> bool:
        return self.resume or self.carry_on

    @property
    def has_run_here(self) -> bool:
        return self.here is not None and os.path.isfile(os.path.join(self.here, manifest.MANIFEST))

    def check(self, study: Study | None) -> None:
        """All that can be known without the cluster. A study that cannot be loaded here is checked there."""
        self._check_flags()
        if self.here is None:
            return
        folder = open_folder(self.here)
        if self.continues and self.has_run_here:
            # A run that was made with the cluster's packages can be judged in full only there.
            made_with = manifest.read(folder)["versions"]
            foreign = any(made_with[name] != probe.version(name) for name in manifest.NUMERICAL)
            if study:
                driver.check_extension(study, self.here, self.allow_changes or foreign)
        elif self.resume and not self.there:
            manifest.read(folder)
        else:
            driver.check_free(folder)
        with folder.exclusive():  # it can be written, and nobody else is writing it
            pass

    def _check_flags(self) -> None:
        if self.output is not None and not (self.there or self.here):
            raise InputError(
                f"--output: found {self.output!r}; must be an s3:// address or an absolute path on the cluster, or "
                "with --wait a folder here. Without it the head keeps the results, for `stopline fetch`"
            )
        if self.output and re.search(r"^s3://([^/]*@|.*\?)", self.output):
            raise InputError(
                "--output: an s3:// address takes no keys or options; the cluster uses its own AWS settings"
            )
        if self.resume and self.carry_on:
            raise InputError("Give --resume or --continue, not both")
        if self.continues and not self.output:
            raise InputError(f"{'--resume' if self.resume else '--continue'} needs the --output of the run")
        if self.allow_changes and not self.continues:
            raise InputError("--allow-changes is for a run that goes on: give --continue or --resume too")
