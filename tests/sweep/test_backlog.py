"""Reports are stored within a share of the driver's time, by a clock that the test keeps."""

from types import SimpleNamespace

import numpy as np
import pytest

from rllib_m4mr.sweep import backlog
from rllib_m4mr.sweep.record import TrialRecord
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint

WRITE_S = 0.03
ROUNDS = 20


@pytest.mark.parametrize(("trial_count", "each_is_written"), [(4, True), (100, False)])
def test_no_report_is_lost_and_the_disk_keeps_to_its_share(
    trial_count, each_is_written, monkeypatch
):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(backlog, "time", clock)
    trials = [TrialRecord(name=f"trial-{number}", settings={}) for number in range(trial_count)]
    histories = {trial.name: [] for trial in trials}
    checkpoints = {trial.name: [] for trial in trials}

    def add_reports(trial, reports, checkpoint, is_last):
        clock.now += WRITE_S
        histories[trial.name] += reports
        checkpoints[trial.name].append(checkpoint)
        assert checkpoint == reports[-1]

    waiting = backlog.ReportBacklog(SimpleNamespace(add_reports=add_reports), lambda: None)
    for number in range(ROUNDS):  # Every trial reports once a second.
        for trial in trials:
            clock.now += 1 / trial_count
            waiting.add(trial, number, number, is_last=False)
            waiting.store_if_rested()
    counts = [len(written) for written in checkpoints.values()]
    assert (min(counts) == ROUNDS) == each_is_written
    assert min(counts) >= max(2, max(counts) - 1)  # They take turns.
    assert sum(counts) * WRITE_S <= clock.now / 3 + WRITE_S

    waiting.add(trials[0], ROUNDS, ROUNDS, is_last=True)
    assert histories.pop(trials[0].name) == list(range(ROUNDS + 1))
    waiting.store_all()
    assert all(history == list(range(ROUNDS)) for history in histories.values())


def test_printing_a_result_does_not_print_its_checkpoints_arrays():
    """Tune prints each result for its debugging messages, even when they are off."""
    assert "array" not in repr(Checkpoint(None, None, None, {"weights": np.zeros(3)}))
