"""The choice of engine, checked before anything starts."""

import contextlib
import os
from dataclasses import dataclass

from cluster import connection
from cluster.engine import Engine, UnmeetableError
from cluster.inline import InlineEngine
from cluster.ray_engine import RayEngine
from runner.checks.cautions import NO_EFFECT
from runner.errors import InputError, shown, suggestion, warn
from runner.spec.resources import Resources
from runner.spec.study import Study


@dataclass(frozen=True)
class Placement:
    """Where the work runs."""

    engine: str = "ray"
    workers: int | None = None
    address: str | None = None

    def check(self) -> None:
        if self.engine not in ("ray", "inline"):
            raise InputError(f"engine: found {shown(self.engine)}. {suggestion(self.engine, ('ray', 'inline'))}")
        if self.workers is not None and (type(self.workers) is not int or self.workers < 1):
            raise InputError(f"workers: found {shown(self.workers)}; must be a whole number of at least 1")
        if self.engine == "inline":
            if self.address:
                raise InputError(
                    "address: the inline engine runs in this process. Use the ray engine to join a cluster"
                )
            return
        address = self._address()
        if address and address.startswith("http"):
            raise InputError(
                f"address: {address} is a cluster's dashboard. Use `stopline submit`, or give its HOST:6379"
            )
        if address in (None, "local") and (self.workers or 0) > max(4 * connection.usable_cores(), 16):
            raise InputError(f"workers: found {self.workers}, but this machine has {connection.usable_cores()} cores")

    def _address(self) -> str | None:
        return self.address or os.environ.get("RAY_ADDRESS") or None

    def open(self, study: Study) -> contextlib.AbstractContextManager[Engine]:
        """Checks the choice; entering the result starts the engine."""
        self.check()
        resources, address = study.outline.resources, self._address()
        if self.engine == "inline":
            reason = "the inline engine runs in this one process. It is for the ray engine"
            if (self.workers or 1) > 1:
                warn(f"workers {NO_EFFECT}: {reason}")
            for caution in resources.idle(reason, *Resources.model_fields):
                if caution.asked:
                    warn(str(caution.inside("resources")))
            return InlineEngine()
        engine = _CheckedRay(self.workers, address, resources.needs())
        if engine.is_private and resources.cpus > (cores := connection.usable_cores()):
            raise InputError(f"resources.cpus: found {resources.cpus}, but this machine has {cores} cores")
        return engine


class _CheckedRay(RayEngine):
    """Only a Ray that has started can tell what GPUs and memory it offers."""

    def __enter__(self) -> RayEngine:
        try:
            return super().__enter__()
        except UnmeetableError as error:
            raise InputError(f"resources: {error}") from None
