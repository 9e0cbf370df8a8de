"""What a trial leaves to be stored: its checkpoints while it runs, and its rows when it ends."""

from dataclasses import dataclass, field
from typing import Any

from runner.trial.context import Arrays, Rows


@dataclass(frozen=True)
class Checkpoint:
    trial: int
    position: int  # of the first of these steps in the trial's journal
    steps: list[Arrays]


@dataclass(frozen=True)
class Outcome:
    row: dict[str, Any]  # of `trials`
    datasets: dict[str, Rows] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
