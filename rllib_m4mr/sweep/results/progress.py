"""Progress on the console: a live table on a terminal, and plain lines in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live

from rllib_m4mr.sweep.record import SweepRecord, TrialRecord
from rllib_m4mr.sweep.results.tables import trials_table

LINES_PER_TRIAL = 4


def say(console: Console, text: str) -> None:
    """Prints text as it is, and unbroken, so that a path or a token can be copied."""
    console.print(text, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextmanager
def showing_progress(console: Console, record: SweepRecord) -> Iterator[Callable[[], None]]:
    """Yields the function to call whenever `record` has changed."""
    if console.is_interactive:
        with Live(trials_table(record).for_console(), console=console, transient=True) as live:
            yield lambda: live.update(trials_table(record).for_console())
        return
    logged = {trial.name: _stage(trial) for trial in record.trials}

    def log_changes() -> None:
        for trial in record.trials:
            if logged[trial.name] != _stage(trial):
                logged[trial.name] = _stage(trial)
                say(console, _line(trial))

    yield log_changes


def _stage(trial: TrialRecord) -> tuple[str, str | None, int]:
    return (
        trial.status,
        trial.error,
        min(int(trial.progress * LINES_PER_TRIAL), LINES_PER_TRIAL - 1),
    )


def _line(trial: TrialRecord) -> str:
    line = f"{trial.name} {trial.status}: {trial.steps:,} steps ({trial.progress:.0%})"
    if trial.best_validation_score is not None:
        line += f", best validation score {trial.best_validation_score:.4f}"
    return f"{line}. {trial.error}" if trial.error else line
