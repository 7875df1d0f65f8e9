"""The tutorial's commands work as written, and its packets follow the policy's tree.

Two steps are left out. The tests' own environment stands in for the install, and a short training
run for the sweep, which has tests of its own.
"""

import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from rllib_m4mr.collectors.topologies.paper_network import LINKS
from rllib_m4mr.lab.emulation.programs import wait_until
from support.paths import ROOT
from support.stock_network import isolated, mn_command
from support.web import request

PAGE = (ROOT / "docs/tutorial.md").read_text()
PROMPT = "mininet> "
RECEIVERS = ("2", "4", "11")
# Only a hang takes this long.
TIMEOUT_S = 150


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.S | re.M)


class Terminal:
    """A running program that can be typed at, and whose output so far can be read."""

    def __init__(self, command, transcript):
        self._transcript = transcript
        with transcript.open("w") as output:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                text=True,
                # A test run in the background would pass on that Ctrl-C is ignored.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def output(self):
        return self._transcript.read_text()

    def wait_for(self, text, count=1):
        """Wait until the output holds `text` that many times."""

        def is_printed():
            return self.output.count(text) >= count

        wait_until(lambda: is_printed() or self.process.poll() is not None, TIMEOUT_S)
        assert is_printed(), self.output

    def enter(self, line):
        """Type a line at Mininet's prompt, and return what it prints before the next prompt."""
        before = self.output
        print(line, file=self.process.stdin, flush=True)
        self.wait_for(PROMPT, before.count(PROMPT) + 1)
        return self.output.removeprefix(before)


def wait_for_receivers(text):
    """Wait until every receiver has written `text` to its file."""
    files = [Path(f"runs/h{node}.txt") for node in RECEIVERS]
    for file in files:
        assert wait_until(lambda file=file: file.exists() and text in file.read_text(), TIMEOUT_S)


@pytest.fixture
def trained_policy(request, monkeypatch):
    """The path of a trained policy. It is trained outside the namespaces, and passed in."""
    if "M4MR_TUTORIAL_POLICY" not in os.environ:
        policy = request.getfixturevalue("trained_run") / "policy.m4mr"
        monkeypatch.setenv("M4MR_TUTORIAL_POLICY", str(policy))
    return os.environ["M4MR_TUTORIAL_POLICY"]


@pytest.mark.lab
@pytest.mark.ray
@isolated
def test_packets_follow_the_trained_policys_tree(tmp_path, monkeypatch, trained_policy):
    _install, sweep, route, start_controller, start_mininet = blocks("sh")
    *listen, send, show_reports, leave = re.findall(rf"^{PROMPT}(.*)", PAGE, re.M)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    shutil.copytree(ROOT / "examples", "examples")
    best = Path(re.search(r"--out ([\w/]+)", sweep)[1], "best")
    best.mkdir(parents=True)
    shutil.copy(trained_policy, best)

    routes = subprocess.check_output(["sh", "-ec", route], text=True)
    (policy_row,) = [row for row in routes.splitlines() if " policy " in row]
    tree = re.findall(r" (\d+)>(\d+)(?= |$)", policy_row)

    controller = Terminal(["sh", "-c", f"exec env {start_controller}"], tmp_path / "controller.log")
    controller.wait_for("http://127.0.0.1:8080/")
    mininet = Terminal(mn_command(start_mininet.removeprefix("sudo mn")), tmp_path / "mininet.log")
    mininet.wait_for(PROMPT)
    controller.wait_for("Ready")
    _, status = request(8080, "GET", "/api/status")
    assert (status["method"], status["warnings"]) == ("policy", [])

    for line in listen:
        mininet.enter(line)
    wait_for_receivers("Server listening")
    carried = re.findall(r"(\w+) -> (\w+)", mininet.enter(send))
    expected = [(f"s{parent}", f"s{child}") for parent, child in tree]
    expected += [(f"s{node}", f"h{node}") for node in RECEIVERS]
    assert sorted(carried) == sorted(expected), mininet.output
    wait_for_receivers("%")
    assert mininet.enter(show_reports).count("(0%)") == len(RECEIVERS), mininet.output

    mininet.process.communicate(leave + "\n", TIMEOUT_S)
    controller.process.send_signal(signal.SIGINT)
    controller.process.communicate(timeout=TIMEOUT_S)
    assert "Traceback" not in controller.output + mininet.output


def test_the_page_shows_the_config_that_it_runs():
    (shown,) = blocks("yaml")
    assert yaml.safe_load(shown) == yaml.safe_load((ROOT / "examples/tutorial.yaml").read_text())


def test_the_mininet_topology_is_the_papers():
    neighbours = runpy.run_path(ROOT / "examples/paper_mininet.py")["NEIGHBOURS"]
    assert {(str(u), str(v)) for u in neighbours for v in neighbours[u]} == set(LINKS)
