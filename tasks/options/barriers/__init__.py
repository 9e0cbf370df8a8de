"""What may end a contract before its holder does, one kind to a module."""

from tasks.options.barriers.barrier import Barrier
from tasks.options.barriers.knock_out import KnockOut

BARRIERS: tuple[type[Barrier], ...] = (KnockOut, Barrier)
"""A contract has the first that applies to it."""
