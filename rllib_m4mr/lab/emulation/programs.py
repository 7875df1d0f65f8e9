"""Runs the system's programs, never through a shell, and waits for their effects."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from rllib_m4mr.lab.plan import LabError

COMMAND_TIMEOUT_S = 60
DEFAULT_WAIT_S = 30
POLL_INTERVAL_S = 0.05


def run_program(*command: str | Path) -> str:
    """Runs a program to its end.

    Args:
        *command: The program and its arguments.

    Returns:
        What it printed on standard output.

    Raises:
        LabError: If it can't start, fails, or takes longer than `COMMAND_TIMEOUT_S`.
    """
    words = [str(word) for word in command]
    try:
        result = subprocess.run(words, capture_output=True, text=True, timeout=COMMAND_TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LabError(f"`{' '.join(words)}` failed: {error}") from error
    if result.returncode != 0:
        raise LabError(f"`{' '.join(words)}` failed: {result.stderr.strip()}")
    return result.stdout


def wait_until(condition: Callable[[], object], within_s: float = DEFAULT_WAIT_S) -> bool:
    """Polls a condition until it holds or the time is up.

    Args:
        condition: Returns a true value once the wait is over.
        within_s: The longest to wait.

    Returns:
        Whether it held in time.
    """
    deadline = time.monotonic() + within_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_INTERVAL_S)
    return True


def wait_or_raise(
    what: str, condition: Callable[[], object], within_s: float = DEFAULT_WAIT_S
) -> None:
    """Polls a condition that must come to hold.

    Args:
        what: What is awaited, for the error's message.
        condition: Returns a true value once the wait is over.
        within_s: The longest to wait.

    Raises:
        LabError: If the time runs out.
    """
    if not wait_until(condition, within_s):
        raise LabError(f"Waited {within_s:.0f} s in vain for {what}.")
