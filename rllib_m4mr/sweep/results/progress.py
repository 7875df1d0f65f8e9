"""Progress on the console: a live table on a terminal, and plain lines in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from rich.console import Console
from rich.live import Live

from rllib_m4mr.sweep.record import SweepRecord, TrialRecord
from rllib_m4mr.sweep.results.tables import score_format, trials_table

# In a log, a trial gets a line as it enters each of this many equal parts of its budget.
LOGGED_STAGES = 4


def print_plain(console: Console, text: str) -> None:
    """Prints `text` with no markup and no wrapping, so that a path or a token can be copied."""
    console.print(text, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextmanager
def progress_display(console: Console, record: SweepRecord) -> Iterator[Callable[[], None]]:
    """Shows the trials' progress until the block ends.

    Args:
        console: Where to show it. A terminal gets a live table, and anything else gets lines.
        record: The sweep's record, which the caller changes in place.

    Yields:
        The function to call whenever `record` has changed.
    """
    if console.is_interactive:
        # Drawn only on a change: four times a second, a long table would keep the driver busy.
        with Live(console=console, transient=True, auto_refresh=False) as live:

            def redraw() -> None:
                table = trials_table(record)
                visible = replace(table, rows=table.rows[: console.height])
                live.update(visible.as_rich_table(), refresh=True)

            redraw()
            yield redraw
        return
    last_logged = {trial.name: _logged_state(trial) for trial in record.trials}

    def log_changes() -> None:
        for trial in record.trials:
            state = _logged_state(trial)
            if state != last_logged[trial.name]:
                last_logged[trial.name] = state
                print_plain(console, _format_line(trial, score_format(record.objective)))

    yield log_changes


def _logged_state(trial: TrialRecord) -> tuple[str, str | None, int]:
    """Returns the parts of a trial's state whose change deserves a line."""
    stage = min(int(trial.progress * LOGGED_STAGES), LOGGED_STAGES - 1)
    return trial.status, trial.error, stage


def _format_line(trial: TrialRecord, number_format: str) -> str:
    line = f"{trial.name} {trial.status}: {trial.steps:,} steps ({trial.progress:.0%})"
    if trial.best_validation_score is not None:
        line += f", best validation score {trial.best_validation_score:{number_format}}"
    if trial.error:
        line += f". {trial.error}"
    return line
