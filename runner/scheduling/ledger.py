"""What the driver knows of the trials that are under way, from their reports."""

import time
from dataclasses import dataclass, field

from runner.results.checkpoints import Checkpoints
from runner.scheduling.trial import Report
from runner.trial.context import Arrays, Records
from runner.trial.outcome import Checkpoint

SAVE_SECONDS = 2.0
"""Between two writes of a trial's checkpoints. Reports come more often, and wait here, safe from a worker's death."""


@dataclass
class _Account:
    position: int  # in the journal, of the first unsaved entry
    saved_at: float
    unsaved: list[Arrays] = field(default_factory=list)
    records: Records = field(default_factory=Records)


class Ledger:
    def __init__(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints
        self._accounts: dict[int, _Account] = {}

    def enter(self, report: Report) -> bool:
        """Whether the trial has made progress."""
        now = time.monotonic()
        account = self._accounts.setdefault(report.trial, _Account(report.position, now - report.seconds))
        if not account.unsaved:
            account.position = report.position
        account.unsaved += report.entries
        account.records.catch_up(report.records)
        if now >= account.saved_at + SAVE_SECONDS:
            self._save(report.trial)
        return bool(report.entries)

    def _save(self, trial: int) -> None:
        account = self._accounts.get(trial)
        if account and account.unsaved:
            self._checkpoints.save(Checkpoint(trial, account.position, account.unsaved))
            account.unsaved, account.saved_at = [], time.monotonic()

    def past(self, trial: int) -> list[Arrays]:
        self._save(trial)
        return self._checkpoints.past(trial)

    def settle(self, trial: int, failed: bool) -> Records | None:
        """What a trial that has ended had reported. One that failed can go on from there."""
        if failed:
            self._save(trial)
        account = self._accounts.pop(trial, None)
        return account.records if account else None

    def save_all(self) -> None:
        for trial in self._accounts:
            self._save(trial)
