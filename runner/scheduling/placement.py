"""The choice of engine, checked before anything starts."""

import contextlib
import os
from dataclasses import dataclass

from cluster import connection
from cluster.engine import Engine, InlineEngine
from cluster.ray_engine import RayEngine
from runner.errors import InputError, shown, suggestion, warn
from runner.spec.cautions import NO_EFFECT


@dataclass(frozen=True)
class Placement:
    """Where the work runs."""

    engine: str = "ray"
    workers: int | None = None
    address: str | None = None

    def open(self) -> contextlib.AbstractContextManager[Engine]:
        """Checks the choice; entering the result starts the engine."""
        if self.engine not in ("ray", "inline"):
            raise InputError(f"engine: found {shown(self.engine)}. {suggestion(self.engine, ('ray', 'inline'))}")
        if self.workers is not None and (type(self.workers) is not int or self.workers < 1):
            raise InputError(f"workers: found {shown(self.workers)}; must be a whole number of at least 1")
        if self.engine == "inline":
            if self.address:
                raise InputError(
                    "address: the inline engine runs in this process. Use the ray engine to join a cluster"
                )
            if (self.workers or 1) > 1:
                warn(f"workers {NO_EFFECT}: the inline engine runs in this one process. It is for the ray engine")
            return InlineEngine()
        address = self.address or os.environ.get("RAY_ADDRESS") or None
        if address and address.startswith("http"):
            raise InputError(
                f"address: {address} is a cluster's dashboard. Use `stopline submit`, or give its HOST:6379"
            )
        if address in (None, "local") and (self.workers or 0) > max(4 * connection.usable_cores(), 16):
            raise InputError(f"workers: found {self.workers}, but this machine has {connection.usable_cores()} cores")
        return RayEngine(self.workers, address)
