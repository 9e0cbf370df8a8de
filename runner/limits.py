"""The sizes above which input is refused at once."""

from cluster.machine import memory
from runner.errors import Fault

SPEC_BYTES = 16 << 20
SPEC_LEVELS = 32
DATA_BYTES = 256 << 20  # of `files`, which every worker holds in memory
DATA_FILES = 10_000
ASSETS = 1_000
FACTORS = 50  # of a user's model: each is a feature of every fit
DRAWS = 2_000
DATES = 10_000
RIGHTS = 1_000
STEPS = 100_000
TRIALS = 1_000_000
ROWS = 1_000_000
PATHS = 10**11


def check_memory(needed: float, key: str, what: str) -> None:
    if needed > 1 << 28 and needed > memory() / 2:
        raise Fault(
            key,
            f"{what} would need {needed / 2**30:,.1f} GB of memory, and the limit is half of this machine's "
            f"{memory() / 2**30:.0f} GB. Use a smaller value",
        )
