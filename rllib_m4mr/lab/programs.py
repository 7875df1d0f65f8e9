"""Runs the system's programs, never through a shell."""

import subprocess
from pathlib import Path

from rllib_m4mr.lab.plan import LabError

TIMEOUT_S = 60


def run(*command: str | Path) -> str:
    words = [str(word) for word in command]
    try:
        result = subprocess.run(words, capture_output=True, text=True, timeout=TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LabError(f"`{' '.join(words)}` failed: {error}") from error
    if result.returncode:
        raise LabError(f"`{' '.join(words)}` failed: {result.stderr.strip()}")
    return result.stdout
