"""What the lab's tests share."""

import signal
import subprocess
import sys

from rllib_m4mr.lab.sandbox import missing_requirements
from support.needs import need

M4MR = [sys.executable, "-m", "rllib_m4mr"]


def need_lab():
    missing = missing_requirements()
    need(not missing, " ".join(missing))


def run_m4mr(*arguments, status=0):
    result = subprocess.run([*M4MR, *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return result


def start_lab(*arguments, **options):
    """It hears Ctrl-C even if the tests run in the background, where that is ignored."""
    return subprocess.Popen(
        [*M4MR, "lab", *map(str, arguments)],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )


def faults(report):
    """Each receiver's lost and duplicated packets."""
    return {node: (got["lost"], got["duplicated"]) for node, got in report["receivers"].items()}


def assert_perfect(report, receivers, at_least=500):
    assert report["sent"] >= at_least
    assert faults(report) == dict.fromkeys(receivers, (0, 0))
    assert all(got["received"] == report["sent"] for got in report["receivers"].values())
    assert not any(report["others"].values())
