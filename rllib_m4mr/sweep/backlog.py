"""Storing trials' reports without letting the disk hold the trials up.

A trial waits until the driver has taken its report, and most of the driver's work is writing
checkpoints. So writing gets only a share of the driver's time. With few trials, that is enough to
store each report as it comes. With many, or on a slow disk, reports wait in memory, and a trial's
newer checkpoint replaces its unwritten one. Its history still gets every report.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from rllib_m4mr.sweep.folder import SweepFolder, TrialReport
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint

# The most of the driver's time that goes to storing the reports of trials that are still running.
STORING_SHARE = 1 / 3


class _Unstored(NamedTuple):
    trial: TrialRecord
    reports: list[TrialReport]
    checkpoint: Checkpoint
    is_last: bool


class ReportBacklog:
    """The reports that have reached the driver, but not yet the sweep's folder.

    Each method that stores raises `InputError` if the folder can't be written.

    Args:
        folder: The sweep's folder.
        on_change: Called after each change to it. Its time counts as storing.
    """

    def __init__(self, folder: SweepFolder, on_change: Callable[[], None]) -> None:
        self._folder = folder
        self._on_change = on_change
        self._unstored: dict[str, _Unstored] = {}  # By the trial's name, the longest waiting first.
        self._rest_until = 0.0

    def add(
        self, trial: TrialRecord, report: TrialReport, checkpoint: Checkpoint, is_last: bool
    ) -> None:
        """Takes a report. A trial's last is stored at once, and any other when there is time.

        Args:
            trial: The trial that reported.
            report: Its metrics.
            checkpoint: Its state at the time of the report.
            is_last: Whether the trial ends here.
        """
        earlier = self._unstored[trial.name].reports if trial.name in self._unstored else []
        self._unstored[trial.name] = _Unstored(trial, [*earlier, report], checkpoint, is_last)
        if is_last:
            self.store(trial)

    def store_if_rested(self) -> None:
        """Stores the trial that has waited longest, unless storing has had its share of time."""
        if self._unstored and time.monotonic() >= self._rest_until:
            self.store(next(iter(self._unstored.values())).trial)

    def store(self, trial: TrialRecord) -> None:
        """Stores now whatever `trial` has waiting."""
        if trial.name not in self._unstored:
            return
        started = time.monotonic()
        self._folder.add_reports(*self._unstored.pop(trial.name))
        self._on_change()
        self._rest_until = started + (time.monotonic() - started) / STORING_SHARE

    def store_all(self) -> None:
        """Stores everything now, without calling `on_change`."""
        while self._unstored:
            _, unstored = self._unstored.popitem()
            self._folder.add_reports(*unstored)
