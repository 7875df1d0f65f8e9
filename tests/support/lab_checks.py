"""Helpers and assertions that the lab's tests share. They run outside its namespaces."""

import signal
import subprocess
import sys

from rllib_m4mr.lab.sandbox import missing_requirements
from support.needs import need

M4MR = [sys.executable, "-m", "rllib_m4mr"]


def need_lab():
    """Skips the test if the lab can't run on this machine."""
    missing = missing_requirements()
    need(not missing, " ".join(missing))


def run_m4mr(*arguments, status=0):
    """Runs `m4mr` in a new process, checks its exit status, and returns the finished process."""
    result = subprocess.run([*M4MR, *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return result


def start_lab(*arguments, **options):
    """Starts `m4mr lab`. It obeys Ctrl-C even if the tests run in the background and ignore it."""
    return subprocess.Popen(
        [*M4MR, "lab", *map(str, arguments)],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    )


def lost_and_duplicated(report):
    """Returns each receiver's numbers of lost and duplicated packets."""
    return {
        node: (counts["lost"], counts["duplicated"]) for node, counts in report["receivers"].items()
    }


def assert_perfect(report, receivers, at_least=500):
    """Asserts that these receivers got each of `at_least` packets once, and other hosts none."""
    assert report["sent"] >= at_least
    assert lost_and_duplicated(report) == dict.fromkeys(receivers, (0, 0))
    assert all(counts["received"] == report["sent"] for counts in report["receivers"].values())
    assert not any(report["others"].values())
