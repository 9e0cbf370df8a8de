"""What may end a contract before its holder does, or keep it from beginning; one kind to a module."""

from tasks.options.barriers.barrier import Barrier
from tasks.options.barriers.knock_in import KnockIn
from tasks.options.barriers.knock_out import KnockOut, RebatedKnockOut

BARRIERS: tuple[type[Barrier], ...] = (KnockIn, RebatedKnockOut, KnockOut, Barrier)
"""A contract has the first that applies to it."""
