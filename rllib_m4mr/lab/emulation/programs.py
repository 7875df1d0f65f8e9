"""Runs the system's programs, never through a shell, and waits for what they do."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from rllib_m4mr.lab.plan import LabError

TIMEOUT_S = 60
PATIENCE_S = 30


def run(*command: str | Path) -> str:
    words = [str(word) for word in command]
    try:
        result = subprocess.run(words, capture_output=True, text=True, timeout=TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LabError(f"`{' '.join(words)}` failed: {error}") from error
    if result.returncode:
        raise LabError(f"`{' '.join(words)}` failed: {result.stderr.strip()}")
    return result.stdout


def happens(condition: Callable[[], object], within_s: float = PATIENCE_S) -> bool:
    deadline = time.monotonic() + within_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def wait_for(what: str, condition: Callable[[], object], within_s: float = PATIENCE_S) -> None:
    if not happens(condition, within_s):
        raise LabError(f"Waited {within_s:.0f} s in vain for {what}.")
